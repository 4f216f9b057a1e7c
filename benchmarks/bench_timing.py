"""Error of sample times on the tablet trace, beside raw stamps and a line fit like liblsl's; and the cost."""

import time
from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from neurochorus.drivers.events import ClockOffset, StreamInfo
from neurochorus.drivers.timing import RateMeter, SampleClock, StreamClock, TabletTrace, tablet_trace, warm_up

SEEDS = 20
RATE = 128.0


def error_ms(times: np.ndarray, trace: TabletTrace) -> float:
    """95th percentile of the error after 30 s, less its median."""
    error = (times - trace.true_times)[trace.true_times > 30]
    return 1e3 * float(np.percentile(np.abs(error - np.median(error)), 95))


def count_fit(trace: TabletTrace) -> np.ndarray:
    """liblsl's dejitter: causal least squares of stamp against samples received, with a half-life of 90 s."""
    x = np.arange(len(trace.stamps)) / RATE
    y = trace.stamps - x
    w, wx, wy, wxx, wxy = lfilter(
        [1], [1, -(0.5 ** (1 / (90 * RATE)))], [np.ones_like(x), x, y, x * x, x * y]
    )
    slope = (wxy - wx * wy / w) / (wxx - wx * wx / w + 1e-9)
    return x + wy / w + slope * (x - wx / w)


METHODS: list[tuple[str, Callable[[TabletTrace], np.ndarray], tuple[float, float] | None]] = [
    ("raw stamps", lambda trace: trace.stamps, None),
    ("count-based line fit, like liblsl's", count_fit, None),
    (
        "SampleClock, counter",
        lambda trace: SampleClock(RATE, 128).update(trace.stamps, trace.counter),
        (1, 3),
    ),
    ("SampleClock, no counter", lambda trace: SampleClock(RATE).update(trace.stamps), (2, 15)),
]


def print_errors() -> None:
    traces = [tablet_trace(seed=seed) for seed in range(SEEDS)]
    print(f"{f'95th-percentile error, ms, {SEEDS} seeds':40}{'median':>9}{'worst':>9}")
    for name, method, targets in METHODS:
        errors = [error_ms(method(trace), trace) for trace in traces]
        median, worst = float(np.median(errors)), max(errors)
        verdict = ""
        if targets:
            met = median <= targets[0] and worst <= targets[1]
            verdict = f"  (targets {targets[0]} and {targets[1]}, {'met' if met else 'MISSED'})"
        print(f"{name:40}{median:9.2f}{worst:9.2f}{verdict}")


def print_costs() -> None:
    trace = tablet_trace()
    chunks = list(
        zip(
            trace.stamps.reshape(-1, 4),
            trace.counter.reshape(-1, 4),
            trace.arrivals[::4].tolist(),
            strict=True,
        )
    )
    samples, meter = SampleClock(RATE, 128), RateMeter(RATE)
    stream = StreamClock(StreamInfo("a", "a", RATE, ()), RATE, 128)
    stream.add_offset(ClockOffset("a", 0.0, 0.001, 0.0))
    updates: dict[str, Callable[..., object]] = {
        "SampleClock": lambda stamps, counter, _: samples.update(stamps, counter),
        "StreamClock": stream.update,
        "RateMeter": meter.update,
    }
    for name, update in updates.items():
        start = time.process_time()
        for chunk in chunks:
            update(*chunk)
        print(f"{name}.update, 4 samples: {1e6 * (time.process_time() - start) / len(chunks):.1f} us")


if __name__ == "__main__":
    warm_up()
    print_errors()
    print_costs()
