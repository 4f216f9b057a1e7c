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
    baseline: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="The start of each person's first row is their baseline, and is not scored.",
        ),
    ] = None,
    personal: Annotated[
        bool,
        typer.Option(
            "--personal", help="A model for each person, scored on their last row of each condition."
        ),
    ] = False,
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="covariance (the default), or svm for Comsa's machine, as --wpli implies."
        ),
    ] = None,
    wpli: Wpli = False,
    permutations: Permutations = 200,
    seed: Seed = 0,
    model_version: Annotated[
        int | None,
        typer.Option(metavar="N", help="1 trains as the first release did."),
    ] = None,
) -> None:
    """Train a classifier of two states, and score it on what it has not seen."""
    from neurochorus.service.offline.train.report import finding
    from neurochorus.service.offline.train.run import train

    keywords: dict[str, Any] = shared.keywords() | {
        "baseline": baseline,
        "personal": personal,
        "method": method,
        "wpli": wpli,
        "seed": seed,
        "model_version": model_version,
    }
    with progress_bar("Training") as progress:
        scores = train(study, out, permutations=permutations, progress=progress, **keywords).scores
    tell(
        scores["warnings"],
        [
            finding(scores),
            *scores["cautions"],
            f"Results and {'the models' if personal else 'model.json'} are in {out}",
        ],
    )
