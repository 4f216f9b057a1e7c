"""``neurochorus compare``."""

from pathlib import Path
from typing import Annotated

import typer

from neurochorus.dsp.errors import InputError


def command(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="A table: file,person,condition.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")],
) -> None:
    """Contrast every measure between the conditions of a study."""
    from neurochorus.drivers.files import read_table

    rows = read_table(study, required=["file", "person", "condition"]).rows
    raise InputError(f"{study} has {len(rows)} rows, but this version only checks it: {out} is not written.")
