"""``neurochorus viewings``."""

import typer

from neurochorus.service.cli import study_options as option
from neurochorus.service.cli.options import Channels, ConfigFile, Out, Overwrite, Rate, names, printable
from neurochorus.service.cli.progress import progress_bar


def command(
    study: option.StudyTable,
    out: Out,
    config: ConfigFile = None,
    condition: option.Conditions = None,
    marker: option.Markers = None,
    span: option.MarkerSpan = None,
    rate: Rate = None,
    channels: Channels = None,
    overwrite: Overwrite = False,
) -> None:
    """Follow ISC and inter-viewing correlation through a stimulus, and test them between conditions."""
    from neurochorus.service.config import load_config
    from neurochorus.service.viewings.report import findings
    from neurochorus.service.viewings.run import compare_viewings

    with progress_bar("Reading the viewings") as progress:
        found = compare_viewings(
            study,
            out,
            settings=load_config(config),
            conditions=condition or (),
            markers=marker or (),
            span=span,
            rate=rate,
            channels=names(channels),
            overwrite=overwrite,
            progress=progress,
        )
    for warning in found["warnings"]:
        typer.echo(f"Warning: {printable(warning)}", err=True)
    for line in [*findings(found), f"Results are in {out}. Start with report.html."]:
        typer.echo(printable(line))
