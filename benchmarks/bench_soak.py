"""Thirty minutes of the real service, with headsets and clients coming and going.

``python -m benchmarks.bench_soak MINUTES`` runs for another length.
"""

import sys
import time
from collections import deque
from contextlib import ExitStack
from multiprocessing.connection import Connection

import numpy as np

from benchmarks.load import clients, senders
from benchmarks.load.stage import part, private_folder, service, usage
from support.processes import wait_for

STAYING, PASSING = 24, 6
TURN_S = 30


def passers_by(turn: int, pipe: Connection) -> None:
    """Half of them return under a name that was seen before, and half are new."""
    senders.send(PASSING, pipe, [f"back-{i}" if i % 2 else f"new-{turn}-{i}" for i in range(PASSING)])


def main(minutes: float) -> None:
    samples = []
    with private_folder() as folder, part(senders.send, STAYING), service(folder) as running:
        wait_for(lambda: running.streaming() == STAYING, "the headsets", timeout=180)
        sockets: deque = deque()
        for turn in range(round(60 * minutes / TURN_S)):
            ends = time.monotonic() + TURN_S
            with ExitStack() as stack:
                stack.enter_context(part(passers_by, turn))
                stack.enter_context(part(clients.crowd, running.port, 8, 2))
                wait_for(lambda: running.streaming() == STAYING + PASSING, "the newcomers", timeout=120)
                while time.monotonic() < ends - 3:
                    sockets.append(clients.bare_socket(running.port))
                    if len(sockets) > 3:
                        sockets.popleft().close()
                    time.sleep(1)
                samples.append(usage(running.pid))
            time.sleep(max(ends - time.monotonic(), 0))
        print(f"{len(samples)} turns; {len(running.status()['devices'])} headsets listed at the end")
    for name in ("MB", "threads", "descriptors"):
        fifths = [np.median([sample[name] for sample in fifth]) for fifth in np.array_split(samples, 5)]
        print(f"{name}, median of each fifth: {', '.join(f'{value:.0f}' for value in fifths)}; ", end="")
        print(f"last over second: {fifths[-1] / fifths[1]:.3f}")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 30)
