"""``neurochorus viewings``."""

from neurochorus.service.cli.on_files import Out, StudyOptions, StudyTable, tell, with_shared_options
from neurochorus.service.cli.progress import progress_bar


@with_shared_options
def command(shared: StudyOptions, study: StudyTable, out: Out) -> None:
    """Follow ISC and inter-viewing correlation through a stimulus, and test them between conditions."""
    from neurochorus.service.offline.viewings.report import findings
    from neurochorus.service.offline.viewings.run import compare_viewings

    with progress_bar("Reading the viewings") as progress:
        found = compare_viewings(study, out, progress=progress, **shared.keywords())
    tell(found["warnings"], [*findings(found), f"Results are in {out}. Start with report.html."])
