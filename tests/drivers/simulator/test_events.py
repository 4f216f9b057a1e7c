"""The simulator's events: however time is cut, from every sender, and with every fault."""

from collections import defaultdict

import numpy as np
import pytest

from neurochorus.drivers.events import Chunk, ClockOffset, Closed, Opened, Refused, TextChunk
from neurochorus.drivers.profiles import NotEeg, recognise
from neurochorus.drivers.simulator import FAULTS, SENDERS, Fault, Seat, SimulatedRoom
from neurochorus.drivers.simulator.scenarios import SCENARIOS


def collect(room, cuts):
    """For each stream: its samples, its stamps, and its other events."""
    streams, is_open = defaultdict(lambda: ([], [], [])), set()
    for until in cuts:
        before = room.now
        for event in room.events(until):
            assert (event.uid in is_open) != isinstance(event, Opened | Refused)
            is_open ^= {event.uid} if isinstance(event, Opened | Refused | Closed) else set()
            assert before <= getattr(event, "arrival", before) <= until
            samples, stamps, others = streams[event.uid]
            if isinstance(event, Chunk):
                samples.append(event.samples)
                stamps.append(event.stamps)
            else:
                others.append(event.samples if isinstance(event, TextChunk) else event)
    return {
        uid: (np.hstack(samples or [[]]), np.hstack(stamps or [[]]), others)
        for uid, (samples, stamps, others) in streams.items()
    }


def troubled_room():
    names = list(SENDERS)
    return SimulatedRoom(
        [
            Seat(names[index % len(names)], sides=True, drift_ppm=70, faults=[Fault(kind, 7.3, 12.1)])
            for index, kind in enumerate(FAULTS)
        ]
    )


def test_nothing_depends_on_how_time_is_cut():
    at_once = collect(troubled_room(), [40.0])
    cuts = np.sort(np.r_[np.random.default_rng(0).uniform(0, 40, 150), 7.3, 7.3, 19.4, 40.0])
    np.testing.assert_equal(collect(troubled_room(), cuts.tolist()), at_once)


@pytest.mark.parametrize("kind", FAULTS)
def test_a_change_made_while_running_equals_one_planned_and_leaves_a_mark(kind):
    def change(room):
        room.people[0].inject(Fault(kind, 6.0, 10.0))

    planned, running = SimulatedRoom(1), SimulatedRoom(1)
    change(planned)

    def cuts():
        yield 6.0 - 1e-9
        change(running)
        yield 25.0

    expected = collect(planned, [25.0])
    np.testing.assert_equal(collect(running, cuts()), expected)
    faulty = SimulatedRoom(1)
    change(faulty)
    with pytest.raises(AssertionError):
        np.testing.assert_equal(collect(SimulatedRoom(1), [15.0]), collect(faulty, [15.0]))


@pytest.mark.parametrize("sender", SENDERS)
def test_a_profile_gets_the_persons_microvolts_back_from_each_sender(sender):
    room = SimulatedRoom(1, sender=sender, sides=True)
    person, streams = room.people[0], collect(room, [4.0])
    layout = recognise(person.info)
    samples, stamps, _ = streams.pop(person.info.uid)
    eeg, counter = layout.split(samples)
    assert len(stamps) == pytest.approx(4 * person.rate, abs=32)
    if layout.named:
        assert layout.labels == person.labels
    error = eeg - person.eeg(0, 4)[:, : len(stamps)]
    assert abs(error - np.median(error)).max() < 0.3  # half a count
    if counter is not None:
        np.testing.assert_array_equal(counter, np.arange(len(stamps)) % layout.counter_modulus(person.rate))
    assert len(streams) == len(SENDERS[sender].sides)
    for _, _, (opened, *_) in streams.values():
        with pytest.raises(NotEeg):
            recognise(opened.info)


def test_stamps_plus_offset_are_the_true_times_also_after_a_sleep():
    room = SimulatedRoom(1, drift_ppm=100, faults=[Fault("sleep", 5, 7)])
    ((_, stamps, others),) = collect(room, [20.0]).values()
    offsets = [event for event in others if isinstance(event, ClockOffset)]
    assert not [offset for offset in offsets if 5 < offset.arrival < 12]
    true = room.people[0].true_times(np.arange(20 * 128))
    before, after = true[true < 5], true[true >= 12]
    assert true[-1] == pytest.approx((len(true) - 1) / 128 * (1 - 1e-4), abs=1e-6)
    np.testing.assert_allclose(stamps[: len(before)] + offsets[0].offset, before, atol=1e-9)
    np.testing.assert_allclose(stamps[len(before) :] + offsets[-1].offset, after, atol=1e-9)


def test_the_tablet_fault_has_the_delays_and_dropouts_of_the_tablet_trace():
    room = SimulatedRoom(
        1, sender="emotivpro-double", rate=128, chunk=4, clock=0, unix=0, faults=[Fault("tablet")]
    )
    ((samples, stamps, _),) = collect(room, [600.0]).values()
    true = samples[0]
    delays = (stamps - true)[3::4]
    assert delays.min() > 0
    assert np.median(delays) == pytest.approx(0.0072, abs=0.001)
    assert 0.005 < np.mean(delays > 0.05) < 0.06
    assert 8 <= np.count_nonzero(np.diff(true) > 4.5 / 128) <= 35


@pytest.mark.parametrize("name", ["classroom", "workload"])
def test_scenarios_send_markers_that_match_what_the_people_do(name):
    room, planned = SimulatedRoom(4), 0.0
    while planned < 300:
        planned = SCENARIOS[name](room, planned)
    markers = [(e.samples[0][0], e.stamps[0]) for e in room.events(300) if isinstance(e, TextChunk)]
    brain = room.people[0].brain
    truth, high, low = {
        "classroom": (brain.shared_strength, "Film begins", "Worksheet"),
        "workload": (brain.workload, "Event/Alarm/Engine-fire", "Event/Routine/Checklist"),
    }[name]
    after = {label: [float(truth(t + 5)) for each, t in markers if each == label] for label in (high, low)}
    assert len(after[high]) >= 2
    assert min(after[high]) >= 0.7
    assert max(after[low]) == 0
