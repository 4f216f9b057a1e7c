import contextlib
import json
import os
import signal
import subprocess
import threading

import numpy as np
import pytest
from websockets.sync.server import serve

from neurochorus.drivers.events import Chunk, ClockOffset, Closed, Opened, Refused, TextChunk
from neurochorus.drivers.profiles import NotEeg, recognise
from neurochorus.drivers.simulator import SENDERS, Fault, Seat, SimulatedRoom
from neurochorus.dsp.errors import InputError
from neurochorus.service.server.listener import ServiceListener
from neurochorus.service.server.simulation import parse_faults
from support.listener import listening
from support.processes import NEUROCHORUS, running, wait_for

pytestmark = pytest.mark.slow

# Whenever the listener joins, it meets each fault: those that are events recur.
FAULTS = ["nan:1", "no_probes:2", "no_metadata:3", "broken_metadata:4", "lying_rate:5", "zero_rate:6"]
FAULTS += ["epoch_stamps:7", "tablet:8"]
FAULTS += [f"{kind}@{start}+2" for kind in ("sleep:9", "garbage:10") for start in range(6, 200, 9)]


def simulate(*options, **how):
    return running([*NEUROCHORUS, "simulate", *options], stdout=subprocess.PIPE, **how)


def test_every_sender_reads_back_from_lsl_as_it_is_in_simulated_time():
    options = [part for name in SENDERS for part in ("--sender", name)]
    room = SimulatedRoom([Seat(name, sides=True) for name in SENDERS])
    expected = [event.info for event in room.events(0) if isinstance(event, Opened)]

    def described(info):
        return (info.name, info.type, info.source_id, info.rate, info.format, info.columns, info.manufacturer)

    with simulate("--people", len(SENDERS), *options, "--scenario", "workload"), listening() as heard:

        def flowing():
            return {event.uid for event in list(heard.events) if isinstance(event, Chunk)}

        wait_for(lambda: len(flowing()) == len(expected), "every stream")
        label = wait_for(lambda: heard.of("sim-markers", TextChunk), "a marker")[0].samples[0][0]
    assert label.startswith("Event/")
    infos = [event.info for event in heard.events if isinstance(event, Opened) and event.uid in flowing()]
    assert set(map(described, infos)) == set(map(described, expected))
    assert all(info.simulated for info in infos)
    sizes = []
    for info in infos:
        samples = np.hstack([e.samples for e in heard.events if isinstance(e, Chunk) and e.uid == info.uid])
        with contextlib.suppress(NotEeg):
            eeg = recognise(info).split(samples)[0]
            sizes.append(np.abs(eeg - np.median(eeg)).max())
    assert len(sizes) == len(SENDERS)
    assert 1 < min(sizes) < max(sizes) < 400


def test_faults_over_real_lsl():
    with simulate("--people", 10, *[f"--fault={fault}" for fault in FAULTS]), listening() as heard:
        for number in (1, 2, 4, 5, 6, 7, 8):
            wait_for(lambda: len(heard.stamps(f"sim-{number:02}")) > 512, "samples")  # noqa: B023
        wait_for(lambda: heard.of("sim-03", Refused), "the refusal")
        wait_for(
            lambda: [e for e in heard.of("sim-09", ClockOffset) if e.offset > 1.9], "a jump of the clock"
        )
        wait_for(lambda: len({e.uid for e in heard.of("sim-10", Opened)}) > 1, "a restart")
    assert np.isnan(heard.samples("sim-01")).all()
    assert not heard.of("sim-02", ClockOffset)
    assert not heard.of("sim-03", Opened)
    assert "1 of 14" in heard.of("sim-04", Opened)[0].info.problem
    assert [heard.of(name, Opened)[0].info.rate for name in ("sim-05", "sim-06")] == [64, 0]
    assert heard.stamps("sim-07").min() > 1e9
    assert np.diff(heard.stamps("sim-08")).std() > 0.002
    assert heard.of("sim-10", Closed)


@pytest.mark.parametrize("how", ["SIGINT", "SIGTERM", "stdin"])
def test_it_stops_cleanly(lsl_env, how):
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with simulate("--people", 2, "--stop-with-stdin", env=lsl_env, **pipes) as process:
        assert b"Sending 2" in process.stdout.readline()
        process.stdin.close() if how == "stdin" else os.kill(process.pid, getattr(signal, how))
        assert process.wait(60) == 0
        assert process.stderr.read() == b""


def test_faults_are_read_from_the_command_line():
    assert parse_faults(["nan:2@10+5.5", "new-rate", "tablet:all@3"], 2) == [
        [Fault("new_rate"), Fault("tablet", 3)],
        [Fault("nan", 10, 5.5), Fault("tablet", 3)],
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("fire", "no fault"),
        ("nan:3", "person 3"),
        ("nan:0", "person 0"),
        ("nan+0", "above 0"),
        ("nan@x", "Write"),
    ],
)
def test_a_bad_fault_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_faults([text], 2)


def test_only_the_rewarded_person_learns():
    status = {"kind": "status", "devices": {"Ada": {"source_id": "sim-02"}, "Bo": {"source_id": "sim-01"}}}
    feedback = {"kind": "feedback", "devices": {"Ada": {"reward": True}, "Bo": {"reward": False}}}
    done = threading.Event()

    def service(connection):
        connection.send(json.dumps(status))
        while not done.wait(0.01):
            connection.send(json.dumps(feedback))

    room = SimulatedRoom(2)
    with serve(service, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever).start()
        rewards = ServiceListener(f"ws://127.0.0.1:{server.socket.getsockname()[1]}/ws", room, 0.0)

        def alpha_after_a_second():
            room.events(room.now + 1)
            rewards.update_room()
            return room.people[1].brain.alpha(room.now)

        try:
            wait_for(lambda: alpha_after_a_second() > 1.5, "alpha to grow")
        finally:
            done.set()
            rewards.close()
    assert room.people[0].brain.alpha(room.now) == 1
