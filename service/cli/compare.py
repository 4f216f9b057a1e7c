"""``neurochorus compare``."""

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
    factor: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN", help="A second factor, within or between people: test the interaction."
        ),
    ] = None,
    same_stimulus: Annotated[
        bool,
        typer.Option(
            "--same-stimulus",
            help="Add ISC: within a condition, all rows begin at one moment of one stimulus.",
        ),
    ] = False,
    wpli: Wpli = False,
    permutations: Permutations = 10_000,
    seed: Seed = 0,
) -> None:
    """Contrast every measure between the conditions of a study."""
    from neurochorus.service.offline.compare.run import compare

    keywords: dict[str, Any] = shared.keywords() | {
        "same_stimulus": same_stimulus,
        "wpli": wpli,
        "factor": factor,
        "seed": seed,
    }
    with progress_bar("Measuring") as progress:
        summary = compare(study, out, permutations=permutations, progress=progress, **keywords).summary
    lines = []
    for contrast in summary["contrasts"]:
        lines.append(contrast["finding"])
        if contrast["left_out"]:
            why = "with values in one condition only" if contrast["paired"] else "since they were in both"
            lines.append(f"  Left out, {why}: {', '.join(contrast['left_out'])}.")
    tell(summary["warnings"], [*lines, *summary.get("interactions", ()), f"Results are in {out}"])
