"""The ``neurochorus`` command. Each sub-command is the function ``command`` in the module of its name."""

import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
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
        from importlib import metadata

        typer.echo(f"neurochorus {metadata.version('neurochorus')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Real-time measures for EEG recorded from groups. Start with: neurochorus demo"""


def _build(names: Sequence[str] = COMMANDS) -> typer.Typer:
    """With one name, it is that command alone."""
    # The help is plain text, since loading Rich and its Markdown parser would double its time.
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    if len(names) > 1:
        app.callback()(_options)
    for name in names:
        command = import_module(f"{__name__}.{name}").command
        app.command(name, short_help=command.__doc__.partition("\n")[0])(command)  # or it is cut to one line
    return app


def main() -> None:
    if sys.argv[1:2] in (["serve"], ["demo"]):  # until they set their own handlers, there is nothing to save
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: os._exit(0))
    try:
        if sys.argv[1:] and sys.argv[1] in COMMANDS:  # loading only the command asked for is quicker
            name = sys.argv.pop(1)  # on Windows, Typer expands wildcards only in sys.argv
            _build([name])(prog_name=f"neurochorus {name}")
        else:
            _build()(prog_name="neurochorus")
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
