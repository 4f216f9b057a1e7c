"""``neurochorus train``."""

from typing import Annotated, Any

import typer

from neurochorus.service.cli.on_files import (
    Out,
    Permutations,
    Seed,
    StudyOptions,
    StudyTable,
    Wpli,
    tell,
    with_shared_options,
)
from neurochorus.service.cli.progress import progress_bar


@with_shared_options
def command(
    shared: StudyOptions,
    study: StudyTable,
    out: Out,
    wpli: Wpli = False,
    permutations: Permutations = 200,
    seed: Seed = 0,
    model_version: Annotated[
        int | None,
        typer.Option(metavar="N", help="Train with the features of this version of the model file."),
    ] = None,
) -> None:
    """Train a classifier of two states, and score it on people whom it has not seen."""
    from neurochorus.service.offline.train.report import finding
    from neurochorus.service.offline.train.run import train

    keywords: dict[str, Any] = shared.keywords() | {
        "wpli": wpli,
        "seed": seed,
        "model_version": model_version,
    }
    with progress_bar("Training") as progress:
        scores = train(study, out, permutations=permutations, progress=progress, **keywords).scores
    tell(scores["warnings"], [finding(scores), *scores["cautions"], f"Results and model.json are in {out}"])
