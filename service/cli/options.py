"""Options that several commands share."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:  # the drivers load numba, and a command must first get ready for Ctrl-C
    from neurochorus.drivers.lsl import Scope
    from neurochorus.service.config import Config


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
ConfigFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A TOML file of settings. Options override it.")
]
Rate = Annotated[float | None, typer.Option(metavar="HZ", help="The rate, for files that lack it.")]
Channels = Annotated[
    str | None, typer.Option(metavar="NAMES", help="Electrode names for files that lack them: Fp1,Fp2,...")
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE.py", help="A file with a measure of your own. Repeat it for each.", show_default=False
    ),
]


def settings_from(
    config: Path | None, plugins: Sequence[Path] | None, options: Mapping[str, tuple[str, Any]] | None = None
) -> "Config":
    """The plug-ins come first, since the configuration can have tables for them."""
    from neurochorus.service.config import load_config

    load_plugins(plugins)
    return load_config(config, options)


def load_plugins(paths: Sequence[Path] | None) -> None:
    from neurochorus.service.measures.registry import load_plugin

    for path in paths or ():
        load_plugin(path)


def names(text: str | None) -> list[str] | None:
    """The names in a list such as ``Fz,Cz`` or ``"Fz Cz"``. Between commas, a name may be empty."""
    if text is None:
        return None
    return [name.strip() for name in text.split(",")] if "," in text else text.split()


def scope_of(name: ScopeName | None) -> "Scope | None":
    return name.value if name else None
