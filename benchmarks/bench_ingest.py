"""30 senders on /ws/ingest with 30 on LSL, against 60 on LSL, in turn. About four minutes."""

from functools import partial

import numpy as np

from benchmarks.bench_load import at_most, latencies, measure_service
from benchmarks.load import senders
from benchmarks.load.stage import part, private_folder, service
from support.processes import wait_for

HEADSETS, SECONDS, TURNS = 60, 20, 3


def measured(mixed: bool) -> tuple[float, ...]:
    with (
        private_folder() as folder,
        service(folder) as running,
        part(partial(senders.send, ingest_port=running.port, on_web=mixed / 2), HEADSETS) as sending,
    ):
        sending.receive()
        wait_for(lambda: running.streaming() == HEADSETS, "the headsets", timeout=180)
        run = measure_service("", running, SECONDS)
        delays, delivered = latencies(run, "WebSocket", *sending.result())
    return *np.quantile(delays, [0.5, 0.95]), run.cpu, delivered


if __name__ == "__main__":
    lsl, mixed = np.median([[measured(False), measured(True)] for _ in range(TURNS)], axis=0)
    for name, row in (("60 on LSL", lsl), ("30 and 30", mixed)):
        print("{}: median {:.1f} ms, 95 % {:.1f} ms; {:.0%} of a core; {:.2%} of windows".format(name, *row))
    at_most("95 % latency over that of LSL alone", mixed[1] / lsl[1], 1)
