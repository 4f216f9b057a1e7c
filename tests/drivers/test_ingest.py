"""The tablet trace through the frames of /ws/ingest, in simulated time."""

import numpy as np
import pytest

from neurochorus.drivers.events import Opened
from neurochorus.drivers.ingest import PING_S, Description, IngestStream
from neurochorus.drivers.timing import tablet_trace
from support.engine import make_engine


def delays(rng, n):
    """As the trace's own."""
    return rng.gamma(1.5, 0.006, n) + (rng.random(n) < 0.01) * rng.uniform(0.05, 0.2, n)


def errors_ms(seed, offset, drift, counted=True, seconds=120):
    """Of each sample's time on the service's clock, after the first 30 s, with nothing taken off."""
    trace, rng = tablet_trace(seconds, seed=seed), np.random.default_rng(seed)
    stream = IngestStream(Description(source_id="a", channels=("Cz",), rate=128).info())
    ends, pings = range(3, len(trace.index), 4), np.arange(0, seconds, PING_S)
    answered = pings + delays(rng, len(pings))
    sent = [(trace.arrivals[end], end) for end in ends] + [(t, -1 - n) for n, t in enumerate(answered)]
    sent.sort()
    arrivals = np.maximum.accumulate(np.array([t for t, _ in sent]) + delays(rng, len(sent)))  # one queue
    engine, found, n_pings = make_engine(**{k: {"enabled": False} for k in ("isc", "lzc", "bands")}), [], 0
    engine.add_tap(lambda _, eeg, times, missing: found.append(np.vstack([eeg, times])[:, missing >= 0]))
    engine.process([Opened(stream.info)], 0.0)
    for (t, what), now in zip(sent, arrivals.tolist(), strict=True):
        while n_pings < len(pings) and pings[n_pings] <= now:
            n_pings = stream.ping(float(pings[n_pings]))["ping"]
        frame = {"t": float(offset + t * (1 + drift))}
        if what < 0:
            event = stream.add_pong(frame | {"pong": -what}, now)
        else:
            index = trace.index[what - 3 : what + 1]
            stream.add_samples(frame | {"n": int(index[0]) if counted else None, "samples": index[:, None]})
            event = stream.take(now)
        engine.process([event] if event else [], now)
    index, times = np.hstack(found)
    return 1e3 * (times - index / trace.true_rate)[times > 30], len(index) / len(trace.index)


@pytest.mark.parametrize(
    ("seed", "offset", "drift", "counted"), [(1, 5 * 3600, 1e-4, True), (2, 1.8e9, -1e-4, False)]
)
def test_95_per_cent_of_samples_lie_within_2_ms(seed, offset, drift, counted):
    errors, kept = errors_ms(seed, offset, drift, counted)
    assert kept > 0.98
    errors = errors[np.isfinite(errors)]
    assert abs(np.median(errors)) < 3  # mostly the radio's least delay, which no clock can see
    assert np.quantile(np.abs(errors - np.median(errors)), 0.95) < 2
