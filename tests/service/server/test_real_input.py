"""The main job on real EEG: five people who watched the same flicker, live."""

import json
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import ExitStack

import numpy as np
import pytest

from support.data import recordings
from support.engine import ONLY_ISC, load, run_arrays
from support.processes import running, wait_for
from support.service import launched, serve, system_tool, unshared

pytestmark = pytest.mark.slow

SECONDS = 45
# Over so short a time, personal filters depend on the second at which each stream was found.
CLASSIC = '[isc]\nmethod = "classic"'
CLOCKS_AHEAD_S = (5000, 12_345, 777, 90_000, 3600)

# `replay` for one file, but starting when it is told to, so that five processes are in step.
SENDER = """
import sys, time
from neurochorus.drivers.events import Opened
from neurochorus.drivers.files import read
from neurochorus.drivers.lsl import local_clock
from neurochorus.drivers.lsl.outlets import Publisher
from neurochorus.drivers.lsl.playback import schedule

recording = read(sys.argv[1])
publisher = Publisher(len(recording.streams))
publisher.publish([Opened(stream.info) for stream in recording.streams])
start = float(input())
readings = [(local_clock(), time.time(), local_clock()) for _ in range(20)]
before, unix, _ = min(readings, key=lambda reading: reading[2] - reading[0])
for due, events in schedule([recording], start - unix + before, False):
    time.sleep(max(due - local_clock(), 0))
    publisher.publish(events)
"""


def watch(stack, service, folder):
    """A WebSocket, and the file into which ``mosquitto_sub`` prints."""
    printed = folder / f"{service.mqtt_port}.jsonl"
    command = [
        system_tool("mosquitto_sub"),
        "-h",
        "127.0.0.1",
        "-p",
        service.mqtt_port,
        "-t",
        f"{service.topic}/+",
    ]
    stack.enter_context(running(command, stdout=stack.enter_context(printed.open("wb"))))
    wait_for(printed.read_text, "mosquitto_sub to subscribe")
    return stack.enter_context(service.socket()), printed


def send_with_other_clocks(stack, service, files):
    senders = [
        stack.enter_context(
            running(
                [*unshared("--time", "--monotonic", str(ahead)), sys.executable, "-c", SENDER, file],
                env=service.env,
                stdin=subprocess.PIPE,
                text=True,
            )
        )
        for file, ahead in zip(files, CLOCKS_AHEAD_S, strict=True)
    ]
    with service.socket("kinds=status") as socket:
        socket.first("status", lambda message: len(message["devices"]) == len(files), timeout=200)
    start = time.time() + 0.5
    for sender in senders:
        print(start, file=sender.stdin, flush=True)


def lesson(socket):
    messages = socket.until(lambda message: message["kind"] == "lzc", timeout=200)
    end = messages[-1]["t"] + SECONDS - 2
    return messages + socket.until(
        lambda message: message["kind"] == "isc" and message["t"] >= end, timeout=200
    )


def check_measures(messages, expected_isc):
    isc = [message for message in messages if message["kind"] == "isc" and message["isc"]]
    assert len(isc) >= 20 and max(message["n"] for message in isc) == 5
    mean = np.mean([message["isc"][0] for message in isc])
    assert mean == pytest.approx(expected_isc, abs=0.02) and mean > 0.05
    lzc, labels = defaultdict(list), defaultdict(str)
    for message in messages:
        for id, values in message.get("devices", {}).items():
            lzc[id] += filter(None, [values.get("lzc")])
            labels[id] += values.get("labels", "")
    assert sorted(lzc) == [f"person-{n}" for n in range(1, 6)]
    assert all(len(lzc[id]) > 100 and set(labels[id]) >= set("ABCD") for id in lzc)


def test_flicker_gives_its_isc_live_also_when_each_senders_clock_is_far_off(tmp_path):
    files = recordings("flicker/*.edf")
    with ExitStack() as stack:
        replayed, shifted = services = [
            stack.enter_context(serve(tmp_path, config=CLASSIC)) for _ in range(2)
        ]
        watched = [watch(stack, service, tmp_path) for service in services]
        stack.enter_context(launched(tmp_path, "replay", *files, env=replayed.env))
        send_with_other_clocks(stack, shifted, files)
        people = {file.stem: load(file) for file in files}
        cut = {
            id: (eeg[:, : int(SECONDS * rate)], rate, labels) for id, (eeg, rate, labels) in people.items()
        }
        expected = np.nanmean(run_arrays(cut, isc={"method": "classic"}, **ONLY_ISC).isc()[1])
        for socket, printed in watched:
            shown = lesson(socket)
            check_measures(shown, expected)
            last = f'"t":{shown[-1]["t"]}'
            wait_for(lambda: last in printed.read_text(), "mosquitto_sub")  # noqa: B023
            on_bus = [json.loads(line) for line in printed.read_text().split("\n")[:-1]]
            check_measures([message for message in on_bus if message["t"] <= shown[-1]["t"]], expected)
    status = [message for message in shown if message["kind"] == "status"][-1]
    offsets = [device["clock"]["offset_s"] for _, device in sorted(status["devices"].items())]
    assert offsets == pytest.approx([-ahead for ahead in CLOCKS_AHEAD_S], abs=0.05)
