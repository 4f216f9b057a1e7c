"""Headsets on real LSL that note when they push each chunk."""

import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection

import numpy as np
import orjson
from websockets.sync.client import connect

RATE, CHUNK = 128, 4
PERIOD_S = CHUNK / RATE
_LOOP_S = 30


class WebOutlet:
    """Like an LSL outlet, on /ws/ingest."""

    def __init__(self, port: int, name: str, channels: list[str], clock: Callable[[], float]) -> None:
        self._socket, self._n = connect(f"ws://127.0.0.1:{port}/ws/ingest", proxy=None), 0
        self._send({"source_id": name, "channels": channels, "rate": RATE})
        threading.Thread(target=self._answer, args=(clock,), daemon=True).start()

    def push_chunk(self, rows: np.ndarray, stamp: float) -> None:
        self._send({"t": stamp, "n": self._n, "samples": rows})
        self._n += len(rows)

    def _answer(self, clock: Callable[[], float]) -> None:
        for frame in map(orjson.loads, self._socket):
            if "ping" in frame:
                self._send({"pong": frame["ping"], "t": clock()})

    def _send(self, frame: dict) -> None:
        self._socket.send(orjson.dumps(frame, option=orjson.OPT_SERIALIZE_NUMPY).decode())


def send(n: int, pipe: Connection, names: list[str] | None = None, ingest_port: int = 0) -> None:
    """Push until told to stop; then report each chunk's last stamp and its push: Unix, (chunks, n).

    With ``ingest_port``, every second headset goes there, and not to LSL.
    """
    import pylsl

    from neurochorus.drivers.lsl.descriptors import raise_descriptor_limit
    from neurochorus.drivers.simulator import EPOC, SimulatedRoom

    raise_descriptor_limit()
    eeg = SimulatedRoom(n, seed=n, strength=0.5).eeg(0, _LOOP_S).transpose(0, 2, 1)
    chunks = np.ascontiguousarray(eeg, np.float32).reshape(n, -1, CHUNK, len(EPOC))
    outlets = []
    for name in names or [f"load-{index:03}" for index in range(n)]:
        if ingest_port and len(outlets) % 2:
            outlets.append(WebOutlet(ingest_port, name, list(EPOC), pylsl.local_clock))
            continue
        info = pylsl.StreamInfo(name, "EEG", len(EPOC), RATE, "float32", name)
        info.set_channel_labels(list(EPOC))
        info.set_channel_units("microvolts")
        outlets.append(pylsl.StreamOutlet(info))
    # Real headsets are not in step, so the pushes are spread over the period.
    phases = np.sort(np.random.default_rng(0).uniform(0, PERIOD_S, n)).tolist()
    start, epoch, pushes = pylsl.local_clock(), time.time() - pylsl.local_clock(), []
    pipe.send("ready")
    while not pipe.poll():
        turn, row = len(pushes), []
        for outlet, own, phase in zip(outlets, chunks, phases, strict=True):
            stamp = start + turn * PERIOD_S + phase
            if (wait := stamp - pylsl.local_clock()) > 0:
                time.sleep(max(wait, 0.001))
            row.append(time.time())
            outlet.push_chunk(own[turn % len(own)], stamp)
        pushes.append(np.array(row))
    stamps = epoch + start + np.arange(len(pushes))[:, None] * PERIOD_S + phases
    pipe.send((stamps, np.array(pushes)))
