"""The options that the commands on a study table share."""

from pathlib import Path
from typing import Annotated

import typer

StudyTable = Annotated[
    Path,
    typer.Argument(
        metavar="STUDY", help="A table: file,person,condition, and optionally start,stop,device,stimulus."
    ),
]
Conditions = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME",
        help="A condition to use; repeat it, the reference first. By default all, in the table's order.",
    ),
]
Markers = Annotated[
    list[str] | None,
    typer.Option(
        metavar="PATTERN",
        help="Take a condition from the markers with this label or HED tag; repeat it, the reference first.",
    ),
]
MarkerSpan = Annotated[
    tuple[float, float] | None,
    typer.Option(metavar="FROM TO", help="Seconds from each marker. By default, until the next marker."),
]
Wpli = Annotated[bool, typer.Option("--wpli", help="Add wPLI, by band and region.")]
Permutations = Annotated[int, typer.Option(metavar="N", help="At most this many; all, if there are fewer.")]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same results.")]
