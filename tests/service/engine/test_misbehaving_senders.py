"""Senders whose mistakes look like good EEG. Each must give the right value, or none and the reason."""

from dataclasses import replace

import numpy as np
import pytest

from neurochorus.drivers.events import Chunk, ClockOffset, Column, Opened, StreamInfo
from neurochorus.service.engine import EngineSettings
from neurochorus.service.server.doctor import Doctor
from support.engine import drive, make_engine
from support.scripts import LABELS, pink

RATE, SECONDS, ONSET = 250, 16, 6
BANDS_ONLY = {kind: {"enabled": False} for kind in ("isc", "lzc", "microstates")}


def eeg(channels=8, rate=RATE, step=None):
    """(samples, channels); ``step`` is the amplifier's resolution."""
    rng, n = np.random.default_rng(1), SECONDS * rate
    x = 8 * (rng.normal(size=(channels, 3)) @ pink(rng, 3, n, rate) + pink(rng, channels, n, rate)).T
    return np.round(x / step) * step if step else x


def pushes(x, size=10, rate=RATE):
    """Each one's time, samples, and last stamp."""
    return [(stop / rate, x[stop - size : stop], stop / rate) for stop in range(size, len(x) + 1, size)]


class Sender:
    def __init__(self, sent, rate=RATE, unit="uV", labels=LABELS, **info):
        width = sent[0][1].shape[1]
        columns = tuple(Column(label, unit) for label in labels[:width]) or (Column(),) * width
        self.info = replace(StreamInfo("a", "a", rate, columns, source_id="a", local=True), **info)
        self._events = [(0, Opened(self.info))]
        self._events += [(t + 0.6, ClockOffset("a", 0.0, 1e-4, t + 0.6)) for t in range(0, SECONDS, 2)]
        for t, x, stamp in sent:
            self._events.append((t, Chunk("a", x.T, stamp - np.arange(len(x))[::-1] / rate, t + 1e-3)))
        self._events.sort(key=lambda timed: timed[0])

    def events(self, until):
        due = sum(t < until for t, _ in self._events)
        events, self._events = self._events[:due], self._events[due:]
        return [event for _, event in events]


def run(sent, settings=None, **sender):
    return drive(make_engine(**BANDS_ONLY, **settings or {}), Sender(sent, **sender), SECONDS, step=0.25)


def bands(output, start=ONSET + 3):
    rows = [each for t, each in output.values("bands", "a").items() if start <= t < SECONDS - 1]
    return np.array([[row[band] for band in ("theta", "alpha", "beta", "gamma")] for row in rows], float)


def twice(x, size, later):
    return [
        (t + n * later, part, stamp + n * later)
        for t, part, stamp in pushes(x, size)
        for n in range(1 + (t > ONSET))
    ]


def overlapping(x, extra):
    return [(t, x[max(round(t * RATE) - 10 - extra, 0) : round(t * RATE)], t) for t, _, _ in pushes(x)]


@pytest.mark.parametrize("x", [eeg(), eeg(4, step=0.488)], ids=["fine", "coarse"])
@pytest.mark.parametrize(
    ("send", "options"),
    [(twice, (10, 0)), (twice, (1, 0)), (twice, (25, 0.01)), (overlapping, (1,)), (overlapping, (240,))],
)
def test_samples_that_are_sent_again_are_dropped(x, send, options):
    output = run(send(x, *options))
    np.testing.assert_allclose(bands(output), bands(run(pushes(x))), rtol=0.02)
    assert output.status["a"]["state"] == "streaming"
    assert any("twice" in note for note in output.status["a"]["notes"])


def stuck(x, seconds):
    n, first = round(seconds * RATE), ONSET * RATE
    x[first:] = np.resize(x[first - n : first], x[first:].shape)
    return pushes(x)


def scrambled(x, size):
    return [(t, part.T.reshape(part.shape), t) for t, part, _ in pushes(x, size)]


def bridged(x, noise=0.0):
    gains, rng = np.linspace(1, 1.2, 8), np.random.default_rng(0)
    x[ONSET * RATE :] = (x[:, :1] * gains + rng.normal(0, noise, x.shape))[ONSET * RATE :]
    return pushes(x)


WORTHLESS = {
    "a stuck second": (lambda: stuck(eeg(), 1), "repeating", "repeats"),
    "a stuck packet": (lambda: stuck(eeg(), 0.04), "repeating", "repeats"),
    "five stuck seconds": (lambda: stuck(eeg(4, step=0.488), 5), "repeating", "repeats"),
    "scrambled in tens": (lambda: scrambled(eeg(), 10), "scrambled", "channel by channel"),
    "scrambled in fours": (lambda: scrambled(eeg(), 4), "scrambled", "channel by channel"),
    "scrambled in fifties": (lambda: scrambled(eeg(), 50), "scrambled", "channel by channel"),
    "copies": (lambda: bridged(eeg()), "bridged", "the same signal"),
    "a bridge of gel": (lambda: bridged(eeg(), 0.2), "bridged", "the same signal"),
    "scaled twice": (lambda: pushes(eeg() * 0.02235), "tiny", "unit"),
    "volts called microvolts": (lambda: pushes(eeg() * 1e-6), "flat", "unit"),
}


@pytest.mark.parametrize("case", WORTHLESS)
def test_a_worthless_signal_gives_null_and_the_reason_and_doctor_agrees(case):
    send, reason, words = WORTHLESS[case]
    output = run(send())
    assert len(bands(output)) > 20 and np.isnan(bands(output)).all()
    assert output.values("bands", "a")[SECONDS - 1]["reason"] == reason
    assert output.status["a"]["state"] == "poor_signal" and words in output.status["a"]["reason"]
    doctor, sender = Doctor(EngineSettings()), Sender(send())
    for now in np.arange(0, SECONDS, 0.25):
        doctor.add(sender.events(now), now)
    (finding,) = doctor.findings(now)
    assert finding.verdict == "not usable" and words in finding.problems[0]


@pytest.mark.parametrize(("channels", "hz", "lag"), [(4, 5, 0), (4, 10, 1), (8, 6, 0.3), (8, 50, 0)])
def test_a_strong_rhythm_on_every_channel_is_no_mistake(channels, hz, lag):
    t = np.arange(SECONDS * RATE)[:, None] / RATE
    noise = np.random.default_rng(0).normal(0, 1.5, (len(t), channels))
    rhythm = 20 * np.sin(2 * np.pi * hz * t + lag * np.arange(channels))
    assert np.isfinite(bands(run(pushes(rhythm + noise + eeg(channels) * (hz == 50))), 3)).all()


def test_the_checks_can_be_turned_off_for_a_signal_generator():
    assert np.isfinite(bands(run(stuck(eeg(1).repeat(8, 1), 1), {"quality": {"sender_faults": False}}))).all()


@pytest.mark.parametrize("offset", [40, 4200])
def test_packets_of_zeros_on_some_electrodes_count_as_lost(offset):
    filled, holed = (eeg(4, step=0.488) + offset for _ in range(2))
    for channel, start in [(c, first + 500 * c) for c in (0, 2) for first in range(600, 2900, 170)]:
        holed[start : start + 12, channel] = np.nan
        filled[start : start + 12, channel] = 0
    found, expected = (bands(run(pushes(x)), 3) for x in (filled, holed))
    np.testing.assert_allclose(found.mean(axis=0), expected.mean(axis=0), rtol=0.02)


def test_packets_that_hold_the_last_value_on_half_the_electrodes_count_as_lost():
    x = eeg(4)
    for start in range(ONSET * RATE, len(x), 60):
        x[start : start + 12, :2] = x[start - 1, :2]
    assert run(pushes(x)).values("bands", "a")[SECONDS - 1]["reason"] == "loss"


@pytest.mark.parametrize("rate", [128, 500])
def test_a_coarse_signal_near_zero_has_no_filler_or_repeats(rate):
    sent = pushes(eeg(2, rate, step=2.0), rate=rate)
    plain = run(sent, {"quality": {"sender_faults": False}}, rate=rate)
    np.testing.assert_allclose(bands(run(sent, rate=rate), 3), bands(plain, 3), rtol=0.02)


def with_other_columns(x):
    motion = np.random.default_rng(2).normal([0, 1, 0.1, 0, 0, 0], [0.003] * 3 + [0.6] * 3, (len(x), 6))
    return pushes(np.column_stack([x, motion, np.full(len(x), 87), np.arange(len(x))]), 5)


@pytest.mark.parametrize(
    ("send", "info"),
    [
        (with_other_columns, {"name": "Unicorn", "labels": ()}),
        (pushes, {"type": "signal", "labels": ()}),
        (pushes, {"type": "ExG", "labels": ()}),
        (pushes, {"type": "RAW_EEG", "columns": tuple(Column(label, "uV", "RAW_EEG") for label in LABELS)}),
    ],
)
def test_eeg_is_found_under_other_types_and_among_other_columns(send, info):
    np.testing.assert_allclose(bands(run(send(eeg()), **info)), bands(run(pushes(eeg()))), rtol=0.02)


def test_an_unknown_bridge_is_told_which_columns_to_leave_out():
    reason = run(with_other_columns(eeg()), labels=()).status["a"]["reason"]
    assert "If channels 9, 10, 11, 12, 13, 14, 15, 16 are not EEG" in reason


def test_a_signal_stream_that_is_named_as_something_else_is_no_person():
    assert not run(pushes(eeg()), type="ExG", name="Explore_ECG", labels=()).status


@pytest.mark.parametrize(
    ("sent", "words"),
    [
        ([push for n, push in enumerate(pushes(eeg(), 5)) if n % 25 != 24], "4% of its samples are lost"),
        ([(t / 0.88, x, t / 0.88) for t, x, _ in pushes(eeg())], "12% more slowly"),
        ([(t / 0.88, x, t) for t, x, _ in pushes(eeg())], "12% more slowly"),
    ],
    ids=["loss", "slow", "slow, and stamped by counting"],
)
def test_what_biases_band_power_is_noted(sent, words):
    assert any(words in note and "biases" in note for note in run(sent).status["a"]["notes"])


def test_no_sample_from_after_a_dropout_is_used_before_it():
    x, rng = eeg(), np.random.default_rng(0)
    late = [(t + (d := rng.gamma(1.5, 0.003)), part, t + d) for t, part, _ in pushes(x) if not 8 < t < 10]
    times, alpha = run(late).series("bands", "a", "alpha")
    assert np.isfinite(alpha[(times > 5) & (times <= 8)]).all()
    assert np.isnan(alpha[(times > 8.15) & (times < 11.5)]).all()


def test_100_hz_gives_the_same_bands_and_mains_that_aliases_gives_none():
    fine, t = eeg(rate=500), np.arange(SECONDS * 100)[:, None] / 100
    x = np.fft.irfft(np.fft.rfft(fine, axis=0)[: len(t) // 2 + 1], axis=0) / 5
    expected = bands(run(pushes(fine, 20, 500), rate=500)).mean(axis=0)
    for hum in (0, 30 * np.cos(2 * np.pi * 50.02 * t)):
        found = bands(run(pushes(x + hum, 4, 100), rate=100)).mean(axis=0)
        np.testing.assert_allclose(found, expected, rtol=0.05)
    assert "hum" in run(pushes(x + 10 * np.cos(2 * np.pi * 60 * t), 4, 100), rate=100).status["a"]["reason"]
