"""XDF files in which each sample's value is the true time at which it was taken."""

import tracemalloc

import numpy as np
import pytest
import pyxdf

from neurochorus.drivers.files import read
from neurochorus.drivers.profiles import Profile
from neurochorus.drivers.timing import StreamClock
from neurochorus.dsp.errors import InputError
from support.files import DTYPES, Xdf, play

RATE = 100
BEGIN = 5000.0  # on the recorder's clock
UNIX = 1.75e9


def lesson(senders, seconds=20, header="", offsets=True):
    """``senders`` maps a name to (its stamp, its LSL clock) as functions of true time; None while off."""
    xdf = Xdf(header)
    for number, name in enumerate(senders):
        xdf.stream(number, name, ["Cz", "Pz"], RATE, form="double64", host=name.split("-")[0])
    for half in range(2 * seconds):
        times = half / 2 + np.arange(RATE // 2) / RATE
        for number, (stamp, clock) in enumerate(senders.values()):
            if stamp(times[0]) is None:
                continue
            xdf.samples(number, [stamp(time) for time in times], np.c_[times, times])
            if offsets and half % 4 == 3:
                now = times[-1] + 0.01
                xdf.offset(number, clock(now), BEGIN + now - clock(now))
        if half % 10 == 9:
            xdf.boundary()
    return xdf


def on_clock(function):
    return function, function


HERE = on_clock(lambda t: BEGIN + t)


def opened(tmp_path, data, **options):
    path = tmp_path / "lesson.xdf"
    path.write_bytes(data if isinstance(data, bytes) else data.close())
    return read(path, **options)


def error(recording, headset):
    got = play(recording, headset)
    return np.abs(got.times - got.eeg[0]).max()


def test_hosts_with_their_own_clocks_stay_in_their_true_relation(tmp_path):
    late = on_clock(lambda t: 9e5 + t * (1 + 80e-6) if t >= 3 else None)
    recording = opened(tmp_path, lesson({"a": HERE, "b": late}))
    assert max(error(recording, 0), error(recording, 1)) < 2e-4
    assert (recording.warnings, recording.duration) == ((), pytest.approx(20, abs=1e-3))
    assert play(recording, 1).stamps[0] == late[0](3.0)


@pytest.mark.parametrize(
    "clock",
    [
        lambda t: 700 + t if t < 8 else None if t < 21 else t - 20,
        lambda t: 2 + t if t < 8 else None if t < 21 else t - 20,
        lambda t: 700 + t if t < 9 else None if t < 21 else 688 + t,
        lambda t: 700 + t if t < 8 else None if t < 21 else 9e6 + t,
    ],
    ids=["reboot", "reboot with the same stamps again", "sleep", "jump ahead"],
)
def test_a_clock_reset_is_followed(tmp_path, clock):
    def stamp(t):
        return clock(t) if clock(t) is not None else clock(t - 0.011) and clock(t - 0.011) + 0.011

    recording = opened(tmp_path, lesson({"a": HERE, "b": (clock, stamp)}, seconds=30))
    assert error(recording, 1) < 1e-6
    assert recording.warnings == ()


def test_the_stream_clock_places_a_file_s_samples_without_waiting(tmp_path):
    recording = opened(tmp_path, lesson({"a": on_clock(lambda t: 31 + t * (1 - 50e-6))}))
    info = recording.headsets[0].info
    clock = StreamClock(info, RATE, None)
    for _, events in recording.events(start=10.0):
        for event in events:
            if hasattr(event, "offset"):
                clock.add_offset(event)
            elif hasattr(event, "samples"):
                placed = clock.update(event.stamps, None, event.arrival)
                np.testing.assert_allclose(placed.times, 10 + event.samples[0], atol=1e-3)
    assert clock.report(30.0).source == "lsl"


def test_without_offsets_stamps_are_taken_as_they_are(tmp_path):
    late = on_clock(lambda t: BEGIN + t if t >= 2 else None)
    recording = opened(tmp_path, lesson({"a-1": HERE, "a-2": late}, offsets=False))
    assert max(error(recording, 0), error(recording, 1)) < 1e-9
    assert len(play(recording).offsets) == 10


def test_unix_stamps_from_one_computer_keep_their_relation(tmp_path):
    first, second = (lambda t: UNIX + t), (lambda t: UNIX + t if t >= 1.5 else None)
    recording = opened(tmp_path, lesson({"a-1": (first, HERE[1]), "a-2": (second, HERE[1])}))
    assert max(error(recording, 0), error(recording, 1)) < 1e-6
    assert (recording.started, recording.warnings) == (pytest.approx(UNIX, abs=1e-6), ())
    assert {offset.round_trip for offset in play(recording, 1).offsets} == {0}


@pytest.mark.parametrize("offsets", [True, False])
def test_a_clock_that_cannot_be_related_is_placed_roughly_and_says_so(tmp_path, offsets):
    recording = opened(tmp_path, lesson({"a": HERE, "b": (lambda t: UNIX + t, HERE[1])}, offsets=offsets))
    assert error(recording, 1) < 0.6
    assert min(offset.round_trip for offset in play(recording, 1).offsets) >= 1
    assert max(offset.round_trip for offset in play(recording, 0).offsets) == 0
    assert any("'b': Its clock cannot be related" in warning for warning in recording.warnings)


def test_our_own_header_places_unix_stamps_exactly(tmp_path):
    header = f"<neurochorus><version>1</version><epoch>{UNIX - BEGIN}</epoch></neurochorus>"
    recording = opened(tmp_path, lesson({"a-1": HERE, "a-2": (lambda t: UNIX + t, HERE[1])}, header=header))
    assert error(recording, 1) < 1e-6
    assert (recording.started, recording.warnings) == (pytest.approx(UNIX, abs=1e-6), ())
    with pytest.raises(InputError, match=r"version 2.*Upgrade"):
        opened(tmp_path, lesson({"a": HERE}, 1, header.replace(">1<", ">2<")))


@pytest.mark.parametrize("probed", [True, False])
def test_recorded_arrivals_place_a_foreign_clock_as_it_was_placed_live(tmp_path, probed):
    def stamp(t):
        return UNIX + t * (1 + 60e-6)

    senders = {"a": HERE, "b": (stamp, lambda t: 77 + t if probed else np.nan)}
    xdf = lesson(senders).stream(9, "Arrivals", ["stream", "stamp"], 0, "Arrivals", "double64")
    times = np.arange(20.0)
    delays = 0.001 + 0.2 * (times % 3 != 1)
    xdf.samples(9, BEGIN + times + delays, np.c_[np.ones(20), stamp(times)])
    recording = opened(tmp_path, xdf)
    assert error(recording, 1) < 0.003 and recording.warnings == ()
    assert {offset.round_trip > 0.05 for offset in play(recording, 1).offsets} == {not probed}
    assert [stream.info.name for stream in recording.streams] == ["a", "b"]


@pytest.mark.parametrize("garbage", [np.nan, np.inf, 1e300, 0.0, 9e8])
@pytest.mark.parametrize("at", [0.0, 7.0, 19.99])
def test_a_garbage_stamp_moves_nothing_else(tmp_path, garbage, at):
    sender = (lambda t: garbage if abs(t - at) < 1e-6 else BEGIN + t), HERE[1]
    recording = opened(tmp_path, lesson({"a": HERE, "b": sender}))
    got = play(recording, 1)
    good = np.abs(got.eeg[0] - at) > 1e-6
    np.testing.assert_allclose(got.times[good], got.eeg[0, good], atol=1e-6)
    assert (good.sum(), recording.duration) == (1999, pytest.approx(20))


def test_stamps_that_restart_without_an_offset_are_not_piled_up(tmp_path):
    recording = opened(tmp_path, lesson({"a": on_clock(lambda t: 900 + t if t < 10 else t)}, offsets=False))
    got = play(recording)
    assert (np.diff(got.times) > 0).all() and got.offsets[-1].round_trip > 0
    assert "stamps jump" in recording.warnings[0]


@pytest.mark.parametrize("form", DTYPES)
def test_every_format_and_stamps_left_out(tmp_path, form):
    xdf = Xdf().stream(1, "a", ["Cz", "Pz"], RATE, form=form)
    values = np.arange(-60, 60).reshape(60, 2)
    xdf.samples(1, [3.0, *[None] * 19], values[:20])
    xdf.samples(1, [*[None] * 20, 3.5, *[None] * 19], values[20:])
    got = play(opened(tmp_path, xdf))
    (expected,), _ = pyxdf.load_xdf(
        tmp_path / "lesson.xdf", dejitter_timestamps=False, synchronize_clocks=False
    )
    np.testing.assert_array_equal(got.eeg, values.T)
    np.testing.assert_allclose(got.stamps, expected["time_stamps"])


def test_markers_from_streams_and_columns(tmp_path):
    xdf = lesson({"a": HERE}).stream(7, "PsychoPy", ["m"], 0, "Markers", "string")
    xdf.stream(8, "box", ["m"], 0, "Markers", "int32", host="a").stream(
        9, "c", ["Cz", "Trigger"], RATE, host="a"
    )
    xdf.offset(7, 40.0, BEGIN - 30)
    xdf.samples(7, [29.0, 34.5], [["before"], ["Film ▶"]])
    xdf.samples(8, [BEGIN + 6, BEGIN + 7], [[3], [3]])
    xdf.samples(9, BEGIN + 8 + np.arange(4) / RATE, [[1, 0], [1, 5], [1, 5], [1, 0]])
    recording = opened(tmp_path, xdf)
    expected = [(-1, "before"), (4.5, "Film ▶"), (6, "3"), (7, "3"), (8.01, "5")]
    assert list(recording.markers) == [(pytest.approx(time), label) for time, label in expected]
    texts = {stream.info.name for stream in recording.streams if stream.info.format == "string"}
    assert texts == {"PsychoPy", "box", "Markers"}


def test_a_file_cut_anywhere_gives_its_whole_samples(tmp_path):
    xdf = lesson({"a": HERE}, seconds=3)
    whole, last_chunk = b"".join(xdf.parts), len(xdf.parts[-1])
    for lost in [0, 1, 25, 26, *range(last_chunk - 42, last_chunk + 3)]:
        for tail in (b"", bytes(64))[: 1 + (lost == last_chunk)]:
            recording = opened(tmp_path, whole[: len(whole) - lost] + tail)
            n_samples = 300 - min(-(-lost // 25), 50) - (lost > last_chunk)
            np.testing.assert_allclose(play(recording).eeg[0], np.arange(n_samples) / RATE)
            assert "cut short" in recording.warnings[0]


def test_reading_resumes_after_damage(tmp_path):
    xdf = lesson({"a": HERE})
    xdf.parts[18] = b"\xee" * len(xdf.parts[18])
    recording = opened(tmp_path, xdf)
    times = play(recording).eeg[0]
    assert "damaged between" in recording.warnings[0]
    assert np.isin(np.round(times[[0, -1]], 2), [0, 19.99]).all() and 1500 < len(times) < 2000


def test_one_bad_stream_does_not_harm_the_others(tmp_path):
    xdf = lesson({"a": HERE}).stream(5, "b<", ["Cz"], RATE).stream(6, "c", ["Cz"], RATE, host="a", count=3)
    xdf.stream(7, "d", ["Cz"], RATE).stream(8, "e", [], RATE, host="a", count=300)
    xdf.samples(5, [BEGIN], [[1]])
    xdf.samples(6, [BEGIN], [[1, 2, 3]])
    xdf.samples(8, [BEGIN], [np.zeros(300)])
    recording = opened(tmp_path, xdf)
    assert [stream.info.name for stream in recording.headsets] == ["a", "c"] and error(recording, 0) < 1e-9
    for said in ("Stream 5 is left out", "describes 1 of 3 columns", "'d' has no samples", "limit is 256"):
        assert said in " ".join(recording.warnings)


def test_options_go_to_the_streams_that_lack_them(tmp_path):
    xdf = (
        lesson({"a": HERE}, 2)
        .stream(5, "b", [], 0, host="a", count=2)
        .stream(6, "c", [], RATE, "Odd", count=1)
    )
    xdf.samples(5, [BEGIN], [[1, 2]])
    xdf.samples(6, [BEGIN], [[1]])
    profiles = [Profile(name="odd", match={"type": "Odd"}, columns=["Oz"])]
    recording = opened(tmp_path, xdf, rate=250, channels=["C3", "C4"], profiles=profiles)
    found = [play(recording, number, profiles) for number in range(3)]
    assert [(got.labels, got.info.rate) for got in found] == [("Cz Pz", RATE), ("C3 C4", 250), ("Oz", RATE)]


def test_a_headset_that_reconnected_is_one_person(tmp_path):
    xdf = Xdf().stream(1, "a", ["Cz"], RATE).stream(2, "a", ["Cz"], RATE)
    xdf.samples(1, [1.0, 1.01], [[1], [2]])
    xdf.samples(2, [4.0, 4.01], [[1], [2]])
    assert [stream.info.device_id for stream in opened(tmp_path, xdf).headsets] == ["lesson", "lesson"]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_file(tmp_path):
    xdf = Xdf().stream(1, "a", [], RATE, count=250)
    xdf.samples(1, [0.0], np.zeros((1, 250)))
    xdf.samples(1, [None] * RATE, np.zeros((RATE, 250)))
    xdf.parts += xdf.parts[-1:] * 400
    play(opened(tmp_path, lesson({"a": HERE}, 1)))  # so that imports are not counted
    (tmp_path / "long.xdf").write_bytes(xdf.close())
    tracemalloc.start()
    try:
        recording = read(tmp_path / "long.xdf")
        n = sum(len(getattr(event, "stamps", ())) for _, events in recording.events() for event in events)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert n == 40_101 and peak < (tmp_path / "long.xdf").stat().st_size / 5
