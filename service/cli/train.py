"""``neurochorus train``."""

from pathlib import Path
from typing import Annotated

import typer

from neurochorus.dsp.errors import InputError


def command(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="A table: file,person,condition.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")],
) -> None:
    """Train a classifier of two states, and score it on people whom it has not seen."""
    from neurochorus.drivers.files import read_table

    rows = read_table(study, required=["file", "person", "condition"]).rows
    raise InputError(f"{study} has {len(rows)} rows, but this version only checks it: {out} is not written.")
