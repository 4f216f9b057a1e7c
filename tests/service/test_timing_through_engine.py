"""Bad stamps and clocks, from the senders' events to the engine's messages."""

from functools import cache

import mne
import numpy as np
import pytest

from neurochorus.drivers.events import Column, Opened, StreamInfo
from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.drivers.timing import tablet_trace
from neurochorus.service.engine import Engine, EngineSettings
from support.data import recordings
from support.timing import Link, passes

pytestmark = pytest.mark.slow

EPOCH = 1.79e9
SECONDS = 40
TIMES = np.arange(SECONDS * 128) / 128


def opened(uid, labels, rate=128.0):
    columns = tuple(Column(label, "" if label == "Counter" else "microvolts") for label in labels)
    return Opened(StreamInfo(uid, uid, rate, columns, source_id=uid, device_id=uid))


def run(headsets, step=0.25, settings=None):
    """Messages by kind, each with the time at which it came. ``headsets`` holds (Opened, its events)."""
    engine, messages = Engine(settings), {}
    engine.process([first for first, _ in headsets], 0.0)
    for now, due in passes([event for _, events in headsets for event in events], step, linger=step):
        for message in engine.process(due, now):
            messages.setdefault(message["kind"], []).append(message | {"now": now})
    engine.close()
    return messages


@cache
def flicker():
    raws = [mne.io.read_raw_edf(path, preload=True, verbose="error") for path in recordings("flicker/*.edf")]
    return raws[0].ch_names, [raw.resample(2048, verbose="error").get_data() * 1e6 for raw in raws]


def flicker_isc(link, counter=False):
    """Mean ISC and mean head count. Each headset samples the same signal by its own crystal."""
    (labels, people), headsets = flicker(), []
    for seed, eeg in enumerate(people):
        trace = tablet_trace(209, seed=seed)
        index = np.arange(209 * 128) if link == "clean" else trace.index
        taken = index / 128 if link == "clean" else trace.true_times
        samples = np.array([np.interp(taken * 2048, np.arange(len(channel)), channel) for channel in eeg])
        samples = np.vstack([samples, index % 128]) if counter else samples
        uid = f"p{seed}"
        if link == "clean":
            events = Link(offset=0, delay=0).events(taken, taken, 32, samples, uid)
        else:
            wifi = Link(offset=1e4 * (seed - 2.5), drift=2e-5 * (seed - 2), delay=0.003, seed=seed)
            events = wifi.events(trace.arrivals, trace.stamps, 4, samples, uid)
        headsets.append((opened(uid, labels + ["Counter"] * counter), events))
    profile = [
        {"name": "counted", "match": {"labels": "Counter"}, "counter": "Counter", "counter_modulus": 128}
    ]
    messages = run(headsets, 0.5, EngineSettings(profile=profile))
    assert {d["profile"] for d in messages["status"][-1]["devices"].values()} == {
        "counted" if counter else "generic"
    }
    windows = [message for message in messages["isc"] if 30 < message["t"] < 208]
    assert len(windows) > 170
    # A window without a value counts as none, so leaving people out cannot flatter the result.
    return np.mean([m["isc"][0] if m["isc"] else 0 for m in windows]), np.mean([m["n"] for m in windows])


@pytest.fixture(scope="module")
def clean_isc():
    isc, n = flicker_isc("clean")
    assert isc > 0.06
    return isc, n


@pytest.mark.parametrize("counter", [True, False])
def test_flicker_through_the_tablet_trace_keeps_its_isc(clean_isc, counter):
    isc, n = flicker_isc("tablet", counter)
    print(f"ISC {isc:.4f} of {n:.2f} people; clean {clean_isc[0]:.4f} of {clean_isc[1]:.2f}")
    assert isc >= 0.9 * clean_isc[0]
    assert n >= 0.85 * clean_isc[1]


@cache
def room():
    simulated = SimulatedRoom(4, seed=1, strength=1.0)
    return list(simulated.people[0].labels), simulated.eeg(0, SECONDS)


def room_with(link, kept=slice(None), stamps=None, declared=128.0):
    """Three sound headsets, and one called "odd" behind ``link``."""
    labels, eeg = room()
    headsets = [
        (opened(f"p{i}", labels), Link(seed=i).events(TIMES, TIMES, 16, eeg[i], f"p{i}")) for i in range(3)
    ]
    stamps = TIMES[kept] if stamps is None else stamps
    return run(
        [
            *headsets,
            (opened("odd", labels, declared), link.events(TIMES[kept], stamps, 16, eeg[3][:, kept], "odd")),
        ],
        0.125,
    )


@pytest.fixture(scope="module")
def sound():
    return room_with(Link())


def odd(messages, kind, field, start=0.0, stop=SECONDS - 1):
    return [
        m["devices"]["odd"][field] for m in messages[kind] if start <= m["t"] < stop and "odd" in m["devices"]
    ]


def assert_in_step(messages, sound, start):
    """The odd headset is counted in ISC from ``start`` on, and correlates as it does on a sound link."""
    assert set(odd(messages, "status", "state", start)) == {"streaming"}
    own, expected = (odd(each, "isc", "window", start) for each in (messages, sound))
    assert None not in own
    assert np.mean(expected) > 0.15
    assert np.mean(own) == pytest.approx(np.mean(expected), rel=0.1)


@pytest.mark.parametrize("shift", [EPOCH, 30.0])
def test_stamps_on_another_clock_are_counted_in_isc(sound, shift):
    messages = room_with(Link(stamp_shift=shift))
    assert_in_step(messages, sound, 20)
    assert any("LSL clock" in note for note in odd(messages, "status", "notes")[-1])
    assert all(m["t"] <= m["now"] + 0.01 for kind in ("lzc", "isc") for m in messages[kind])


def test_a_tablet_that_slept_comes_back_in_step(sound):
    messages = room_with(Link(jumps={20: 8}, cuts={12: 20}, probe_phase=1.9), (TIMES < 12) | (TIMES >= 20))
    assert "silent" in odd(messages, "status", "state", 12, 15.01)
    assert not any(odd(messages, "lzc", "lzc", 12.5, 20.5)), "nothing was measured while it slept"
    assert_in_step(messages, sound, 28)


def test_a_backlog_is_measured_at_its_true_times(sound):
    messages = room_with(Link(cuts={12: 20}))
    lzc, expected = (np.array(odd(each, "lzc", "lzc", 10, 25), float) for each in (messages, sound))
    assert np.corrcoef(lzc, expected)[0, 1] > 0.9 > np.corrcoef(lzc[3:], expected[:-3])[0, 1]
    assert_in_step(messages, sound, 28)


def test_without_probes_a_person_is_counted_in_the_slow_bands_until_they_come(sound):
    messages = room_with(Link(probes=(20, np.inf)))
    assert set(odd(messages, "status", "state", 3.2, 20)) == {"streaming"}
    notes = " ".join(odd(messages, "status", "notes", 10)[0])
    assert "time probes" in notes and "ISC counts it below about 5 Hz" in notes
    assert all(odd(messages, "lzc", "lzc", 5, 20))
    assert {m["n"] for m in messages["isc"] if 12 < m["t"] < 19} == {4}
    assert_in_step(messages, sound, 28)


@pytest.mark.parametrize("declared", [0.0, 256.0])
def test_a_false_rate_is_named_and_then_replaced(sound, declared):
    counted_back = np.tile(np.arange(15, -1, -1), len(TIMES) // 16) * (1 / declared if declared else 0)
    messages = room_with(Link(), stamps=np.repeat(TIMES[15::16], 16) - counted_back, declared=declared)
    assert "wrong_rate" in odd(messages, "status", "state", 0, 3)
    assert not any(odd(messages, "lzc", "lzc", 0, 5)), "nothing is measured at the false rate"
    assert odd(messages, "status", "rate")[-1] == 128
    assert_in_step(messages, sound, 20)
