"""Prometheus metrics. They hold no names and no measures of people."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import get_args

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from neurochorus.service.core.messages import DeviceState, Message
from neurochorus.service.engine import Engine
from neurochorus.service.outputs.batch import Batch, Output
from neurochorus.service.server.engine_thread import EngineThread

_TIMED = ("lzc", "isc", "feedback")
_PUBLISHED_LABELS = {"peoplestore": "remembering"}  # label values are public, and outlive class names
_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5)


class Metrics(Collector, Output):
    """Counts the published messages. ``page`` may be called from any thread."""

    def __init__(self, engine: Engine, thread: EngineThread, clients: Callable[[], Sequence[object]]) -> None:
        self._engine, self._thread, self._clients = engine, thread, clients
        self._status: Message = {"devices": {}}
        self._published: Counter[str] = Counter()
        self._registry = CollectorRegistry()
        latency = Histogram(
            "neurochorus_latency_seconds",
            "From the end of a window to its publication, the headset's chunking and link included",
            ["kind"],
            buckets=_BUCKETS,
            registry=self._registry,
        )
        self._latency = {kind: latency.labels(kind) for kind in _TIMED}
        ProcessCollector(registry=self._registry)
        self._registry.register(self)

    def publish(self, messages: Batch) -> None:
        t = self._thread.t + time.perf_counter() - self._thread.pass_began
        for message in messages:
            kind = message["kind"]
            self._published[kind] += 1
            if kind in self._latency:
                self._latency[kind].observe(max(t - message["t"], 0.0))
            elif kind == "status":
                self._status = message

    def page(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        devices = self._status["devices"]
        states = Counter(dict.fromkeys(get_args(DeviceState), 0))
        states.update(device["state"] for device in devices.values())
        clocks = {id_: device["clock"] for id_, device in devices.items() if device["clock"]}
        loss = {id_: clock["loss"] for id_, clock in clocks.items()}
        drops = {type(output).__name__.lower(): output.dropped for output in self._thread.outputs}
        drops = {_PUBLISHED_LABELS.get(name, name): dropped for name, dropped in drops.items()}
        counter, gauge = CounterMetricFamily, GaugeMetricFamily
        yield _labelled(gauge, "devices", "Headsets in each state", "state", states)
        yield _labelled(gauge, "sample_loss_ratio", "Share of recent samples lost", "device", loss)
        yield _labelled(counter, "messages", "Messages published", "kind", dict(self._published))
        yield _labelled(counter, "queue_drops", "Given up to keep a queue bounded", "output", drops)
        yield _labelled(counter, "kernel_seconds", "Time in each stage", "stage", dict(self._engine.seconds))
        yield counter(
            "neurochorus_errors", "Faults that the service logged and survived", self._thread.errors
        )
        yield gauge("neurochorus_clients", "Open WebSockets", len(self._clients()))
        overloaded = self._status.get("overloaded", 0)
        yield gauge("neurochorus_overloaded", "1 while windows are thinned or skipped", overloaded)


def _labelled(
    family: type[CounterMetricFamily | GaugeMetricFamily], name: str, help: str, label: str, values: dict
) -> Metric:
    metric = family(f"neurochorus_{name}", help, labels=[label])
    for key, value in values.items():
        metric.add_metric([key], value)
    return metric
