"""End to end through real LSL, against a bare relay on the same streams, in turns. About ten minutes.

Latency runs from the push of the chunk that completes an LZc window to the message's arrival.
``python -m benchmarks.bench_load 30 100`` runs only those sizes.
"""

import sys
import time
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.load import clients, relay, senders
from benchmarks.load.stage import Part, Service, part, private_folder, service, usage
from support.processes import wait_for

MEASURED_S, TURNS = 15, 3
SETTLING_S = 12  # until ISC scores and artifacts are judged
LATENCY_TARGETS, CPU_TARGETS = {30: 1.5, 100: 2.5, 200: 4}, {100: 1.6, 200: 1.6}  # multiples of the relay's


@dataclass
class Run:
    name: str
    start: float
    stop: float
    cpu: float  # share of one core
    megabytes: float
    arrivals: dict[str, list[clients.Arrival]]


def measure(name: str, pid: int, seconds: float, receivers: dict[str, Part]) -> Run:
    time.sleep(3)
    start, before = time.time(), usage(pid)
    time.sleep(seconds)
    stop, after = time.time(), usage(pid)
    time.sleep(1)
    arrivals = {way: receiver.result() for way, receiver in receivers.items()}
    return Run(name, start, stop, (after["cpu"] - before["cpu"]) / (stop - start), after["MB"], arrivals)


def measure_service(name: str, running: Service, seconds: float, with_crowd: bool = False) -> Run:
    with ExitStack() as stack:
        crowd = stack.enter_context(part(clients.crowd, running.port, 44, 5)) if with_crowd else None
        receivers = {
            "WebSocket": stack.enter_context(part(clients.over_websocket, running.port)),
            "MQTT": stack.enter_context(part(clients.over_mqtt, running.mqtt_port)),
        }
        run = measure(name, running.pid, seconds, receivers)
        assert crowd is None or crowd.result() == 44, "the crowd did not stay connected"
        return run


def latencies(run: Run, way: str, stamps: np.ndarray, pushes: np.ndarray) -> tuple[np.ndarray, float]:
    """In milliseconds, and the share of the run's windows that arrived with a value."""
    first, last = np.ceil(run.start * 10), np.floor(run.stop * 10)
    rows = [(when, round(t * 10), int(id_[-3:])) for when, t, ids in run.arrivals[way] for id_ in ids]
    when, tick, index = np.array([row for row in rows if first <= row[1] <= last]).T
    index, period_s = index.astype(int), (stamps[-1, 0] - stamps[0, 0]) / (len(stamps) - 1)
    completing = np.ceil((relay.last_sample_of(tick) - stamps[0, index]) / period_s).astype(int)
    return 1e3 * (when - pushes[completing, index]), len(when) / ((last - first + 1) * stamps.shape[1])


def run_size(n: int, folder: Path, turns: int = TURNS) -> None:
    runs = []
    with part(senders.send, n) as sending:
        sending.receive()
        for turn in range(turns):
            with part(relay.relay, n) as floor, part(clients.over_websocket, floor.receive()) as receiver:
                runs.append(measure("relay", floor.pid, MEASURED_S, {"WebSocket": receiver}))
            with service(folder) as running:
                wait_for(lambda: running.streaming() == n, f"{n} headsets", timeout=180)
                time.sleep(SETTLING_S)
                runs.append(measure_service("neurochorus", running, MEASURED_S))
                if n == 30 and not turn:
                    runs.append(measure_service("with 50 clients", running, MEASURED_S, with_crowd=True))
        report(n, runs, *sending.result())


def report(n: int, runs: list[Run], stamps: np.ndarray, pushes: np.ndarray) -> None:
    print(
        f"{n} headsets (95 % of pushes were within {1e3 * np.quantile(pushes - stamps, 0.95):.1f} ms of time)"
    )
    rows = defaultdict(list)
    for run in runs:
        for way in run.arrivals:
            delays, delivered = latencies(run, way, stamps, pushes)
            rows[run.name, way].append([run.cpu, run.megabytes, *np.quantile(delays, [0.5, 0.95]), delivered])
    cpu, p95 = {}, {}
    for (name, way), turns in rows.items():
        cpu[name], megabytes, median, p95[name, way], delivered = np.median(turns, axis=0)
        each = ", ".join(f"{turn[3]:.1f}" for turn in turns)
        print(
            f"  {name}, {way}: {cpu[name]:.0%} of a core, {megabytes:.0f} MB; median {median:.1f} ms, "
            f"95 % {p95[name, way]:.1f} ms ({each}); {delivered:.2%} of windows"
        )
    for way in ("WebSocket", "MQTT") if n in LATENCY_TARGETS else ():
        ratio = p95["neurochorus", way] / p95["relay", "WebSocket"]
        at_most(f"{way} latency over the relay's", ratio, LATENCY_TARGETS[n])
    at_most("CPU over the relay's", cpu["neurochorus"] / cpu["relay"], CPU_TARGETS.get(n, 3))
    if n == 30:
        ratio = p95["with 50 clients", "WebSocket"] / p95["neurochorus", "WebSocket"]
        at_most("latency with 50 clients over that with one", ratio, 2)


def at_most(what: str, value: float, target: float) -> None:
    print(f"  {what}: {value:.2f} (at most {target:g}, {'met' if value <= target else 'MISSED'})", flush=True)


if __name__ == "__main__":
    for size in map(int, sys.argv[1:] or (30, 100, 200)):
        with private_folder() as scratch:
            run_size(size, scratch)
