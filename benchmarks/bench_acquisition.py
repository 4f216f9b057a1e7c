"""The cost of one poll of many LSL streams, beside pylsl's ``pull_chunk`` into preallocated buffers."""

import statistics
import subprocess
import sys
import time
import uuid
from collections.abc import Callable

import numpy as np

from neurochorus.drivers.events import Opened
from neurochorus.drivers.lsl import Acquisition, configure
from neurochorus.drivers.lsl.library import load_pylsl

POLL_S, SECONDS = 0.005, 4.0


def cpu_each(poll: Callable[[], object]) -> float:
    poll()
    times, end = [], time.monotonic() + SECONDS
    while time.monotonic() < end:
        time.sleep(POLL_S)
        start = time.thread_time()
        poll()
        times.append(time.thread_time() - start)
    return statistics.fmean(times)


def ours(n: int) -> float:
    with Acquisition() as acquisition:
        opened = 0
        while opened < n:
            opened += sum(isinstance(event, Opened) for event in acquisition.poll())
            time.sleep(POLL_S)
        return cpu_each(acquisition.poll)


def with_pylsl(n: int) -> float:
    pylsl = load_pylsl()
    inlets = [pylsl.StreamInlet(info, recover=False) for info in pylsl.resolve_byprop("type", "EEG", n, 60)]
    for inlet in inlets:
        inlet.open_stream(30)
    buffer = np.empty((1024, 14), np.float32)
    return cpu_each(lambda: [inlet.pull_chunk(dest_obj=buffer, as_numpy=True) for inlet in inlets])


def main() -> None:
    session = uuid.uuid4().hex
    configure("machine", session=session)
    for n in (30, 200):
        options = [
            "--people",
            str(n),
            "--lsl-scope",
            "machine",
            "--lsl-session",
            session,
            "--stop-with-stdin",
        ]
        command = [sys.executable, "-m", "neurochorus.service.cli", "simulate", *options]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL):
            own, peer = ours(n), with_pylsl(n)
        print(f"poll of {n} streams: {own * 1e3:.3f} ms; pylsl: {peer * 1e3:.3f} ms; {peer / own:.1f}x")


if __name__ == "__main__":
    main()
