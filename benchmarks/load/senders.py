"""Headsets on real LSL that note when they push each chunk."""

import selectors
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection

import numpy as np
import orjson

from benchmarks.load.clients import bare_socket

RATE, CHUNK = 128, 4
_LOOP_S = 30
_TEXT, _CLOSE, _PING, _PONG = 1, 8, 9, 10


class WebOutlet:
    """Like an LSL outlet, on /ws/ingest. It has no library and no thread, so that 400 cost little."""

    sent_away = False

    def __init__(self, port: int, name: str, channels: list[str], clock: Callable[[], float]) -> None:
        self.socket, self._clock, self._n = bare_socket(port, path="/ws/ingest"), clock, 0
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._unread = self.socket.recv(4096).partition(b"\r\n\r\n")[2]
        self._send(orjson.dumps({"source_id": name, "channels": channels, "rate": RATE}))

    def push_chunk(self, rows: np.ndarray, stamp: float) -> None:
        self._send(
            orjson.dumps({"t": stamp, "n": self._n, "samples": rows}, option=orjson.OPT_SERIALIZE_NUMPY)
        )
        self._n += len(rows)

    def answer(self) -> None:
        """The service's frames are all shorter than 126 bytes."""
        with suppress(ConnectionError):
            self._unread += self.socket.recv(4096)
        while len(self._unread) >= 2 and len(self._unread) >= (end := 2 + self._unread[1]):
            kind, payload, self._unread = self._unread[0] & 15, self._unread[2:end], self._unread[end:]
            if kind == _CLOSE:
                self.sent_away = True
            elif kind == _PING:
                self._send(payload, _PONG)
            elif ping := orjson.loads(payload).get("ping"):
                self._send(orjson.dumps({"pong": ping, "t": self._clock()}))

    def _send(self, payload: bytes, kind: int = _TEXT) -> None:
        size = bytes([128 + len(payload)]) if len(payload) < 126 else b"\xfe" + len(payload).to_bytes(2)
        if not self.sent_away:
            with suppress(ConnectionError):
                self.socket.sendall(bytes([128 + kind]) + size + bytes(4) + payload)  # a mask of zeros


def send(
    n: int,
    pipe: Connection,
    names: list[str] | None = None,
    ingest_port: int = 0,
    on_web: float = 0.0,
    chunk: int = CHUNK,
) -> None:
    """Push until told to stop; then report each chunk's last stamp and its push: Unix, (chunks, n).

    The share ``on_web`` of the headsets go to ``ingest_port``, and not to LSL.
    """
    import pylsl

    from neurochorus.drivers.lsl.descriptors import raise_descriptor_limit
    from neurochorus.drivers.simulator import EPOC, SimulatedRoom

    raise_descriptor_limit()
    eeg = SimulatedRoom(n, seed=n, strength=0.5).eeg(0, _LOOP_S).transpose(0, 2, 1)
    chunks = np.ascontiguousarray(eeg, np.float32).reshape(n, -1, chunk, len(EPOC))
    outlets, pinged, period_s = [], selectors.DefaultSelector(), chunk / RATE
    for name in names or [f"load-{index:03}" for index in range(n)]:
        if (len(outlets) + 1) * on_web // 1 > len(outlets) * on_web:
            outlets.append(WebOutlet(ingest_port, name, list(EPOC), pylsl.local_clock))
            pinged.register(outlets[-1].socket, selectors.EVENT_READ, outlets[-1])
            continue
        info = pylsl.StreamInfo(name, "EEG", len(EPOC), RATE, "float32", name)
        info.set_channel_labels(list(EPOC))
        info.set_channel_units("microvolts")
        outlets.append(pylsl.StreamOutlet(info))
    # Real headsets are not in step, so the pushes are spread over the period.
    phases = np.sort(np.random.default_rng(0).uniform(0, period_s, n)).tolist()
    start, epoch, pushes = pylsl.local_clock(), time.time() - pylsl.local_clock(), []
    pipe.send("ready")
    while not pipe.poll():
        turn, row = len(pushes), []
        for outlet, own, phase in zip(outlets, chunks, phases, strict=True):
            stamp = start + turn * period_s + phase
            while (wait := stamp - pylsl.local_clock()) > 0:
                _pause(max(wait, 0.001), pinged)
            row.append(time.time())
            outlet.push_chunk(own[turn % len(own)], stamp)
        pushes.append(np.array(row))
        _pause(0, pinged)
    stamps = epoch + start + np.arange(len(pushes))[:, None] * period_s + phases
    pipe.send((stamps, np.array(pushes)))


def _pause(seconds: float, pinged: selectors.BaseSelector) -> None:
    """It ends early to answer a ping."""
    if not pinged.get_map():
        return time.sleep(seconds)
    for key, _ in pinged.select(seconds):
        key.data.answer()
        if key.data.sent_away:
            pinged.unregister(key.fileobj)
    return None
