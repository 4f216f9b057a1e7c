"""``neurochorus demo``."""

from enum import StrEnum
from typing import Annotated

import typer

from neurochorus.service.cli.options import Plugins, load_plugins
from neurochorus.service.cli.serve import DataDir, MqttPort, Port


class Use(StrEnum):
    classroom = "classroom"
    film = "film"
    neurofeedback = "neurofeedback"
    workload = "workload"


def command(
    use: Annotated[Use, typer.Option(help="Which use to show.")] = Use.classroom,
    people: Annotated[
        int | None, typer.Option(min=1, max=200, help="How many to simulate.", show_default="9, or 2 or 3")
    ] = None,
    port: Port = None,
    mqtt_port: MqttPort = None,
    data_dir: DataDir = None,
    plugin: Plugins = None,
    browser: Annotated[bool, typer.Option(help="Open the page, where there is a browser.")] = True,
) -> None:
    """Show a simulated class, through real LSL that stays on this computer."""
    from neurochorus.service.server import foreground

    foreground.prepare()
    from neurochorus.service.server.demo import Demo

    load_plugins(plugin)
    demo = Demo(use.value, people, port, mqtt_port, data_dir)
    foreground.run(demo.service, demo.show, demo.open_page if browser else lambda: None)
