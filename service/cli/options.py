"""Options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:  # the drivers load numba, and a command must first get ready for Ctrl-C
    from neurochorus.drivers.lsl import Scope


class ScopeName(StrEnum):
    machine = "machine"
    link = "link"
    site = "site"


LslScope = Annotated[
    ScopeName | None,
    typer.Option(
        "--lsl-scope",
        help="How far LSL looks: this machine, the local network, or the whole site. "
        "Without it, the file in LSLAPICFG holds, or else site.",
        show_default=False,
    ),
]
LslPeers = Annotated[
    list[str] | None,
    typer.Option(
        "--lsl-peer",
        metavar="HOST",
        help="A host to ask for streams directly, where multicast does not reach it. Repeat it for each.",
        show_default=False,
    ),
]
LslSession = Annotated[
    str | None,
    typer.Option(
        "--lsl-session",
        metavar="NAME",
        help="Only programs in the same LSL session see each other. Vendors' programs are in `default`.",
        show_default=False,
    ),
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")]
ConfigFile = Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML configuration file.")]
Rate = Annotated[float | None, typer.Option(metavar="HZ", help="The rate, for files that lack it.")]
Channels = Annotated[
    str | None, typer.Option(metavar="NAMES", help="Electrode names for files that lack them: Fp1,Fp2,...")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in DIR.")]


def names(text: str | None) -> list[str] | None:
    """The names in a list such as ``Fz,Cz`` or ``"Fz Cz"``. Between commas, a name may be empty."""
    if text is None:
        return None
    return [name.strip() for name in text.split(",")] if "," in text else text.split()


def printable(text: str) -> str:
    """Somebody else's text, with nothing left in it that could steer a terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def scope_of(name: ScopeName | None) -> "Scope | None":
    return name.value if name else None
