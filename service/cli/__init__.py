"""The ``neurochorus`` command. Each sub-command is the function ``command`` in the module of its name."""

import os
import signal
import sys
from importlib import import_module, metadata
from typing import Annotated

import typer

from neurochorus.dsp.errors import InputError

COMMANDS = (
    "demo",
    "serve",
    "simulate",
    "replay",
    "bridge",
    "doctor",
    "analyze",
    "export",
    "microstates",
    "compare",
    "train",
    "audience",
    "viewings",
    "sources",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"neurochorus {metadata.version('neurochorus')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Real-time measures for EEG recorded from groups. Start with: neurochorus demo"""


def _build(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_options)
    # Importing only the command asked for keeps its start quick.
    for name in [name for name in arguments[:1] if name in COMMANDS] or COMMANDS:
        app.command(name)(import_module(f"{__name__}.{name}").command)
    return app


def main() -> None:
    if sys.argv[1:2] in (["serve"], ["demo"]):  # until they set their own handlers, there is nothing to save
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: os._exit(0))
    try:
        _build(sys.argv[1:])(prog_name="neurochorus")
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
