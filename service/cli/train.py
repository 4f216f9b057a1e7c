"""``neurochorus train``."""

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
    wpli: option.Wpli = False,
    permutations: option.Permutations = 200,
    seed: option.Seed = 0,
    rate: Rate = None,
    channels: Channels = None,
    overwrite: Overwrite = False,
) -> None:
    """Train a classifier of two states, and score it on people whom it has not seen."""
    from neurochorus.service.config import load_config
    from neurochorus.service.study.classifier.report import finding
    from neurochorus.service.study.classifier.run import train

    with progress_bar("Training") as progress:
        scores = train(
            study,
            out,
            settings=load_config(config),
            conditions=condition or (),
            markers=marker or (),
            span=span,
            wpli=wpli,
            permutations=permutations,
            seed=seed,
            rate=rate,
            channels=names(channels),
            overwrite=overwrite,
            progress=progress,
        ).scores
    for warning in scores["warnings"]:
        typer.echo(f"Warning: {printable(warning)}", err=True)
    for line in [finding(scores), *scores["cautions"], f"Results and model.json are in {out}"]:
        typer.echo(printable(line))
