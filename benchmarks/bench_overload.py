"""Ever more senders on /ws/ingest, while the service records and one person has feedback. About ten minutes.

``python -m benchmarks.bench_overload 400x16`` runs only 400 senders, with frames of 16 samples.
"""

import sys
import time
from collections import Counter
from functools import partial
from pathlib import Path

import httpx
import numpy as np

from benchmarks.bench_load import SETTLING_S, latencies, measure
from benchmarks.load import clients, senders
from benchmarks.load.stage import part, private_folder, service
from neurochorus.drivers.events import Chunk
from neurochorus.drivers.files import read
from support.processes import wait_for

CASES = ("200x16", "400x16", "100x4", "200x4", "400x4")
MEASURED_S = 20


def lost_in(recording: Path) -> tuple[int, int]:
    """Samples held, and missing between them, by each sender's counter."""
    counts: dict[str, list[np.ndarray]] = {}
    for _, events in read(recording).events(chunk_s=600):
        for event in events:
            if isinstance(event, Chunk) and len(event.samples) > 1:
                counts.setdefault(event.uid, []).append(event.samples[-1])
    counters = [np.concatenate(each) for each in counts.values()]
    return sum(map(len, counters)), round(sum(np.ptp(each) + 1 - len(each) for each in counters))


def run_case(n: int, chunk: int) -> None:
    with private_folder() as folder, service(folder) as running:
        api = httpx.Client(base_url=f"http://127.0.0.1:{running.port}/api", timeout=60, trust_env=False)
        api.post("/recordings", json={}).raise_for_status()
        with part(partial(senders.send, ingest_port=running.port, on_web=1, chunk=chunk), n) as sending:
            sending.receive()
            wait_for(lambda: "load-000" in running.status()["devices"], "the first headset", timeout=180)
            loop = {"device": "load-000", "measure": "alpha", "baseline_s": 5}
            wait_for(lambda: api.post("/feedback", json=loop).status_code != 503, "the loop", timeout=180)
            time.sleep(6 * SETTLING_S)  # overload takes its steps one by one
            with (
                part(clients.over_websocket, running.port) as dashboard,
                part(clients.of_feedback, running.port) as trainee,
            ):
                run = measure("", running.pid, MEASURED_S, {"LZc": dashboard, "feedback": trainee})
            status = running.status()
            api.post("/recordings/stop").raise_for_status()
            stamps, pushes = sending.result()
        print(
            f"{n} senders, frames of {chunk}: {run.cpu:.0%} of a core, {run.megabytes:.0f} MB; "
            f"{'' if status['overloaded'] else 'not '}overloaded; "
            f"{dict(Counter(each['state'] for each in status['devices'].values()))}"
        )
        for way, people in (("LZc", n), ("feedback", 1)):
            delays, share = latencies(run, way, stamps[:, :people], pushes)
            median, p95 = np.quantile(delays, [0.5, 0.95])
            print(f"  {way}: {share:.1%} of windows; median {median:.0f} ms, 95 % {p95:.0f} ms")
        print(
            "  recorded: {:,} samples, {} missing".format(*lost_in(next(folder.rglob("*.xdf")))), flush=True
        )


if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        run_case(*map(int, case.split("x")))
