"""The service with a simulated room beside it."""

import os
import secrets
import sys
import threading
import webbrowser
from pathlib import Path
from typing import Any, NamedTuple

from neurochorus.dsp.errors import InputError
from neurochorus.service.config import Config, MqttSettings, ServerSettings, load_config
from neurochorus.service.core.network import listen
from neurochorus.service.feedback.settings import LoopSettings
from neurochorus.service.server.child import ChildProcess
from neurochorus.service.server.foreground import say
from neurochorus.service.server.service import Service
from neurochorus.service.server.source import LslSource

_LEARNER = "sim-01"
_BASELINE_S = 10.0


class _Preset(NamedTuple):
    scenario: str
    people: int
    page: str
    description: str


_PRESETS = {
    "classroom": _Preset("classroom", 9, "/classroom", "a class whose shared attention rises and falls"),
    "film": _Preset("film", 9, "/film", "a class that responds to a generated film"),
    "neurofeedback": _Preset(
        "feedback", 2, f"/participant#device={_LEARNER}", f"{_LEARNER} learns to raise alpha from its rewards"
    ),
    "workload": _Preset("workload", 3, "/workload", "trainees whose workload follows a flight's events"),
}


class Demo:
    def __init__(
        self, use: str, people: int | None, port: int | None, mqtt_port: int | None, data_dir: Path | None
    ) -> None:
        self._use, self._preset = use, _PRESETS[use]
        session = f"demo-{secrets.token_hex(8)}"  # keeps the demo and real LSL streams apart
        config = _config(use, session, port, _free_mqtt_port() if mqtt_port is None else mqtt_port, data_dir)
        self.service = Service(config, LslSource(config.lsl), use)
        people = people or self._preset.people
        arguments = ["simulate", "--people", str(people), "--scenario", self._preset.scenario]
        arguments += ["--lsl-scope", "machine", "--lsl-session", session]
        arguments += ["--learn-from", f"{self.service.url.replace('http', 'ws', 1)}/ws"]
        env = dict(os.environ)
        if self.service.access.needed:
            env["NEUROCHORUS_TOKEN"] = self.service.access.issue("operator").token
        self._simulator = ChildProcess(
            "simulator", "neurochorus.service.cli.child", {"arguments": arguments}, env
        )

    def show(self) -> None:
        """Start the simulated people. A scenario begins at once, so the service must be ready for it."""
        self.service.children.append(self._simulator)
        self._simulator.start()
        say(f"Showing {self._preset.description}: {self.service.url}{self._preset.page}")
        say(f"Also try: neurochorus demo --use {' or '.join(use for use in _PRESETS if use != self._use)}")

    def open_page(self) -> None:
        """The page may come before the service is ready: it shows how far a first start is."""
        if _has_display():
            url = self.service.url + ("/" if self._use == "classroom" else self._preset.page)
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()


def _config(use: str, session: str, port: int | None, mqtt_port: int, data_dir: Path | None) -> Config:
    options: dict[str, tuple[str, Any]] = {
        "--room": ("room", "demo"),
        "--port": ("server.port", port),
        "--mqtt-port": ("mqtt.port", mqtt_port),
        "--data-dir": ("server.data_dir", data_dir or ServerSettings().data_dir / "demo"),
        "--lsl-scope": ("lsl.scope", "machine"),
        "--lsl-session": ("lsl.session", session),
    }
    if use == "neurofeedback":
        loop = LoopSettings(device=_LEARNER, measure="alpha", baseline_s=_BASELINE_S)
        options["--use"] = ("feedback", [loop])
    elif use == "workload":
        options["--use"] = ("baseline_s", _BASELINE_S)
    return load_config(None, options)


def _free_mqtt_port() -> int:
    """The usual port, or 0 for any if a broker has it, as an installed Mosquitto does."""
    usual = MqttSettings()
    try:
        listen(usual.host, usual.port, "--mqtt-port", "--mqtt-host").close()
    except InputError:
        say(f"Port {usual.port} is in use, so the demo's broker takes another. --mqtt-port chooses it.")
        return 0
    return usual.port


def _has_display() -> bool:
    """Without a display, ``webbrowser`` would take over the terminal with a text browser."""
    named = any(os.environ.get(name) for name in ("BROWSER", "DISPLAY", "WAYLAND_DISPLAY"))
    return named or sys.platform in ("win32", "darwin")
