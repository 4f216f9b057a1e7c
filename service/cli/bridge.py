"""``neurochorus bridge``."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from neurochorus.service.cli.options import LslPeers, LslScope, LslSession, scope_of
from neurochorus.service.cli.stopping import Stop

if TYPE_CHECKING:
    from neurochorus.drivers.routes.route import Route


def _option(help: str, metavar: str, default: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, show_default=default or False)


def command(
    context: typer.Context,
    kind: Annotated[str, typer.Argument(metavar="KIND", help="brainflow, cortex, osc or sbs2.")],
    port: Annotated[int | None, _option("osc, sbs2: the UDP port to listen on.", "PORT", "5000")] = None,
    host: Annotated[
        str | None, _option("osc, sbs2: the address to listen on; 0.0.0.0 is all.", "ADDRESS", "127.0.0.1")
    ] = None,
    layout: Annotated[str | None, _option("sbs2: epoc or emocap.", "NAME", "epoc")] = None,
    url: Annotated[
        str | None, _option("cortex: where EMOTIV Launcher serves it.", "URL", "wss://localhost:6868")
    ] = None,
    ca_file: Annotated[Path | None, _option("cortex: who signed its certificate.", "FILE")] = None,
    board: Annotated[str | None, _option("brainflow: the board's name or number.", "BOARD")] = None,
    serial_port: Annotated[str | None, _option("brainflow: the port of its dongle.", "PORT")] = None,
    serial_number: Annotated[str | None, _option("brainflow: which of several headsets.", "TEXT")] = None,
    mac_address: Annotated[str | None, _option("brainflow: its Bluetooth address.", "ADDRESS")] = None,
    ip_address: Annotated[str | None, _option("brainflow: the address of a Wi-Fi board.", "ADDRESS")] = None,
    ip_port: Annotated[int | None, _option("brainflow: the port that such a board sends to.", "PORT")] = None,
    file: Annotated[Path | None, _option("brainflow: what the board playback_file plays.", "PATH")] = None,
    master_board: Annotated[str | None, _option("brainflow: the board that recorded it.", "BOARD")] = None,
    lsl_scope: LslScope = None,
    lsl_peer: LslPeers = None,
    lsl_session: LslSession = None,
) -> None:
    """Publish headsets that come by BrainFlow, Cortex, OSC or SBS2 as LSL streams."""
    stop = Stop()
    from neurochorus.drivers.lsl import configure
    from neurochorus.service.config import SourceSettings
    from neurochorus.service.core.validation import validated
    from neurochorus.service.server.sources import make_route

    given = {key: value for key in SourceSettings.model_fields if (value := context.params[key]) is not None}
    settings = validated(SourceSettings, given)
    configure(scope_of(lsl_scope), lsl_peer or (), lsl_session)
    with closing(make_route(settings, "--{}")) as route:
        _publish(route, stop)


def _publish(route: "Route", stopped: Stop) -> None:
    from neurochorus.drivers.routes.bridge import Bridge
    from neurochorus.service.core.formatting import count, printable
    from neurochorus.service.server.sources import address_of

    shown = None
    with closing(Bridge()) as bridge:
        route.start(bridge.events.put)
        address = address_of(route)
        typer.echo(f"{f'Listening on {address}. ' if address else ''}Sending over LSL. Ctrl-C stops.")
        while not stopped():
            bridge.step()
            if shown != (shown := (*route.status, route.headsets)):
                state, text, n = shown
                typer.echo(printable(f"{state.capitalize()}, {count(n, 'headset', 'headsets')}. {text}"))
