"""``neurochorus replay``."""

from pathlib import Path
from typing import Annotated

import typer

from neurochorus.service.cli.options import (
    Channels,
    LslPeers,
    LslScope,
    LslSession,
    Plugins,
    Rate,
    names,
    scope_of,
    settings_from,
)
from neurochorus.service.cli.stopping import Stop
from neurochorus.service.core.formatting import printable


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings. They start together.")],
    loop: Annotated[bool, typer.Option("--loop", help="Start again when the longest one ends.")] = False,
    rate: Rate = None,
    channels: Channels = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A configuration file, for its profiles.")
    ] = None,
    plugin: Plugins = None,
    lsl_scope: LslScope = None,
    lsl_peer: LslPeers = None,
    lsl_session: LslSession = None,
) -> None:
    """Send recordings as LSL streams, in real time and with their markers."""
    stop = Stop()
    from neurochorus.drivers.files import read
    from neurochorus.drivers.lsl import configure
    from neurochorus.drivers.lsl.playback import play

    configure(scope_of(lsl_scope), lsl_peer or (), lsl_session)
    profiles = settings_from(config, plugin).profile if config else ()
    recordings = [read(path, rate, names(channels), profiles) for path in files]
    for recording in recordings:
        for warning in recording.warnings:
            typer.echo(f"Warning: {printable(warning)}", err=True)
        counts = f"headsets: {len(recording.headsets)}, markers: {len(recording.markers)}"
        typer.echo(f"{printable(str(recording.path))}: {recording.duration:.0f} s, {counts}")
    typer.echo("Sending over LSL. Ctrl-C stops.")
    play(recordings, loop, stop)
