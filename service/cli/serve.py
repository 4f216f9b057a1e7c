"""``neurochorus serve``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from neurochorus.service.cli.options import ConfigFile, LslPeers, LslScope, Plugins, scope_of, settings_from


def _option(help: str, metavar: str, default: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, show_default=default or False)


Port = Annotated[int | None, _option("Port of the pages and the API; 0 takes a free one.", "PORT", "8000")]
MqttPort = Annotated[int | None, _option("Port of the embedded broker; 0 takes a free one.", "PORT", "1883")]
DataDir = Annotated[Path | None, _option("Where recordings and logs go.", "DIR", "~/neurochorus-data")]


def command(
    port: Port = None,
    host: Annotated[
        str | None, _option("Address to listen on. Any but loopback needs tokens.", "ADDRESS", "127.0.0.1")
    ] = None,
    room: Annotated[str | None, _option("This room's name, in messages and MQTT topics.", "NAME")] = None,
    config: ConfigFile = None,
    plugin: Plugins = None,
    model: Annotated[
        Path | None, _option("A model from `train`, to publish its probability.", "FILE")
    ] = None,
    audience: Annotated[
        Path | None, _option("A file from `audience`, to measure each person's ISC against.", "FILE")
    ] = None,
    data_dir: DataDir = None,
    record: Annotated[bool, typer.Option("--record", help="Record from the start.")] = False,
    mqtt: Annotated[
        str | None, _option("embedded, off, or a broker: mqtt://HOST or mqtts://HOST.", "BROKER", "embedded")
    ] = None,
    mqtt_port: MqttPort = None,
    mqtt_host: Annotated[
        str | None,
        _option("Address of the embedded broker. Any but loopback needs a password.", "ADDRESS", "127.0.0.1"),
    ] = None,
    lsl_scope: LslScope = None,
    lsl_peer: LslPeers = None,
    https: Annotated[
        bool, typer.Option("--https", help="Serve HTTPS with a certificate that is made once, and kept.")
    ] = False,
    certificate: Annotated[Path | None, _option("PEM certificate chain, for HTTPS.", "FILE")] = None,
    key: Annotated[Path | None, _option("PEM private key of the certificate.", "FILE")] = None,
    public_url: Annotated[
        str | None, _option("The address that people use, behind a proxy. It turns tokens on.", "URL")
    ] = None,
    log_json: Annotated[bool, typer.Option("--log-json", help="Log one JSON object a line.")] = False,
) -> None:
    """Find headsets on LSL, and publish their measures to the dashboard and MQTT."""
    from neurochorus.service.server import foreground

    foreground.prepare(log_json)
    from neurochorus.service.server.service import Service
    from neurochorus.service.server.source import LslSource

    options = {
        "--port": ("server.port", port),
        "--host": ("server.host", host),
        "--room": ("room", room),
        "--model": ("state.model", model),
        "--audience": ("isc.audience", audience),
        "--data-dir": ("server.data_dir", data_dir),
        "--record": ("server.record", record or None),
        "--mqtt": ("mqtt.broker", mqtt),
        "--mqtt-port": ("mqtt.port", mqtt_port),
        "--mqtt-host": ("mqtt.host", mqtt_host),
        "--lsl-scope": ("lsl.scope", scope_of(lsl_scope)),
        "--lsl-peer": ("lsl.peers", lsl_peer or None),
        "--https": ("server.https", https or None),
        "--certificate": ("server.certificate", certificate),
        "--key": ("server.key", key),
        "--public-url": ("server.public_url", public_url),
    }
    settings = settings_from(config, plugin, options)
    foreground.run(Service(settings, LslSource(settings.lsl)))
