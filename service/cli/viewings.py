"""``neurochorus viewings``."""

from pathlib import Path
from typing import Annotated

import typer

from neurochorus.service.cli.on_files import (
    Out,
    StimulusColumn,
    StudyOptions,
    StudyTable,
    tell,
    with_shared_options,
)
from neurochorus.service.cli.progress import progress_bar


@with_shared_options
def command(
    shared: StudyOptions,
    study: StudyTable,
    out: Out,
    stimulus: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="A video or a table of a feature, to contrast ISC's slope on. Give one, or one a condition.",
        ),
    ] = None,
    stimulus_column: StimulusColumn = None,
) -> None:
    """Follow ISC and inter-viewing correlation through a stimulus, and test them between conditions."""
    from neurochorus.service.offline.viewings.report import findings
    from neurochorus.service.offline.viewings.run import compare_viewings

    with progress_bar("Reading the viewings") as progress:
        found = compare_viewings(
            study,
            out,
            stimulus=stimulus or (),
            stimulus_column=stimulus_column,
            progress=progress,
            **shared.keywords(),
        )
    tell(found["warnings"], [*findings(found), f"Results are in {out}. Start with report.html."])
