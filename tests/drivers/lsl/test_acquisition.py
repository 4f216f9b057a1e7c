"""Against pylsl's own outlets, over real LSL."""

import itertools
import queue
import subprocess
import sys
import time

import numpy as np
import pylsl
import pytest

from neurochorus.drivers.events import (
    Chunk,
    ClockOffset,
    Closed,
    Column,
    Opened,
    Refused,
    StreamInfo,
    TextChunk,
)
from neurochorus.drivers.lsl import Acquisition
from neurochorus.drivers.lsl.faulty import FaultyOutlet
from neurochorus.drivers.lsl.library import local_clock
from neurochorus.drivers.lsl.stream import Stream
from support.listener import listening
from support.processes import running, wait_for

pytestmark = pytest.mark.slow

FORMATS = {"float32": "f4", "double64": "f8", "int8": "i1", "int16": "i2", "int32": "i4", "int64": "i8"}
BEYOND_LIMITS = {
    "wide": (513, 10, "513 columns"),
    "fast": (1, 20000, "20000"),
    "dense": (300, 4096, "values"),
}


def wanted(info):
    if info.name == "breaks the rule":
        raise ZeroDivisionError
    return "not ours" if info.name == "next door" else None


def header(name, columns=2, rate=100, format="float32", labels=(), type="EEG"):
    info = pylsl.StreamInfo(name, type, columns, rate, format, "one id for all")
    channels = info.desc().append_child("channels")
    for label in labels:
        channels.append_child("channel").append_child_value("label", label).append_child_value("unit", "uV")
    return info


@pytest.fixture(scope="module")
def outlets():
    """Made together, so that they are all found in one round of discovery."""
    headers = [header(name, format=name, type="Data") for name in FORMATS]
    headers += [header(name, columns, rate) for name, (columns, rate, _) in BEYOND_LIMITS.items()]
    headers += [header(name) for name in ("next door", "breaks the rule", "quiet", "restarts", "backlog")]
    headers += [header("labelled <&>", labels=["Cz", "\x01é<"]), header("miscounted", 3, labels=["Cz", "Pz"])]
    headers += [header("text", 2, 0, "string", type="Markers")]
    made = {info.name(): pylsl.StreamOutlet(info) for info in headers}
    yield made
    made.clear()


@pytest.fixture(scope="module")
def heard(outlets):
    with listening(wanted=wanted) as heard:
        yield heard


def opened(heard, name, count=1):
    wait_for(lambda: len(heard.of(name, Opened)) >= count, f"{name} to open")
    return heard.of(name, Opened)[count - 1].info


def refused(heard, name, text):
    return wait_for(lambda: [e for e in heard.of(name, Refused) if text in e.reason], f"{name} to be refused")


@pytest.mark.parametrize("format", FORMATS)
def test_samples_and_stamps_arrive_untouched(heard, outlets, format):
    info = opened(heard, format)
    assert (info.format, info.type, info.rate, info.local, info.simulated) == (
        format,
        "Data",
        100,
        True,
        False,
    )
    sent = np.random.default_rng(0).uniform(-100, 100, (300, 2)).astype(FORMATS[format])
    stamps = 1.7e9 + np.random.default_rng(1).random(300)
    for part in np.split(np.arange(300), [1, 5, 100]):
        outlets[format].push_chunk(sent[part], stamps[part].tolist())
    wait_for(lambda: len(heard.stamps(format)) == 300, "the samples")
    assert heard.samples(format).dtype == sent.dtype
    np.testing.assert_array_equal(heard.samples(format), sent.T)
    np.testing.assert_array_equal(heard.stamps(format), stamps)


def test_text_in_any_encoding_arrives(heard, outlets):
    opened(heard, "text")
    outlets["text"].push_sample(["blå\0ben", ""], 5.0)
    outlets["text"].push_sample(["café".encode("cp1252"), "x" * 100_000], 6.0)
    wait_for(lambda: len(heard.stamps("text")) == 2, "the markers")
    samples = [sample for chunk in heard.of("text", TextChunk) for sample in chunk.samples]
    assert samples == [("blå\0ben", ""), ("café", "x" * 65536)]
    assert heard.stamps("text").tolist() == [5.0, 6.0]


def test_labels_are_read_even_where_the_xml_is_not_well_formed(heard):
    info = opened(heard, "labelled <&>")
    assert info.columns == (Column("Cz", "uV"), Column("\x01é<", "uV"))
    assert info.problem == ""
    assert "<label>Cz</label>" in info.xml


def test_a_label_list_of_the_wrong_length_is_not_used(heard):
    info = opened(heard, "miscounted")
    assert info.columns == (Column(),) * 3
    assert "2 of 3 columns" in info.problem


@pytest.mark.parametrize("name", BEYOND_LIMITS)
def test_a_stream_beyond_the_limits_is_refused(heard, outlets, name):
    assert BEYOND_LIMITS[name][2] in refused(heard, name, "the limit is")[0].reason
    assert not outlets[name].have_consumers()


def test_an_unwanted_stream_is_not_subscribed_to_and_leaves_when_it_goes(heard, outlets):
    refused(heard, "next door", "not ours")
    refused(heard, "breaks the rule", "could not be understood")
    assert not outlets["next door"].have_consumers()
    del outlets["next door"]
    wait_for(lambda: "left" in getattr(heard.of("next door")[-1], "reason", ""), "it to go")
    assert not heard.of("next door", Opened)


def test_offsets_are_never_repeated(heard):
    wait_for(lambda: len(heard.of("quiet", ClockOffset)) >= 3, "three time corrections")
    offsets = heard.of("quiet", ClockOffset)
    assert len({(each.offset, each.round_trip) for each in offsets}) == len(offsets)
    for each in offsets:
        assert each.round_trip > 0
        assert abs(each.offset) <= each.round_trip / 2 + 1e-6
        assert each.epoch == pytest.approx(time.time() - local_clock(), abs=5)


def test_a_silent_stream_stays_open_and_loses_and_repeats_nothing(heard, outlets):
    opened(heard, "quiet")
    wait_for(lambda: len(heard.of("quiet", ClockOffset)) >= 5, "a silence in which a spare connection opens")
    for number in range(1, 100):
        outlets["quiet"].push_sample([number, 0], float(number))
        wait_for(lambda: number in heard.stamps("quiet"), "the sample")  # noqa: B023
    assert heard.stamps("quiet").tolist() == list(range(1, 100))
    assert len(heard.of("quiet", Opened)) == 1


def test_a_namesake_never_continues_a_closed_stream(heard, outlets):
    first = opened(heard, "restarts")
    del outlets["restarts"]
    outlets["restarts"] = pylsl.StreamOutlet(header("restarts", rate=200))
    second = opened(heard, "restarts", 2)
    outlets["restarts"].push_sample([1, 2])
    (chunk,) = wait_for(lambda: heard.of("restarts", Chunk), "a sample")
    assert (chunk.uid, second.rate) == (second.uid, 200)
    assert second.uid != first.uid
    last = wait_for(lambda: [e for e in heard.of("restarts", Closed) if e.uid == first.uid], "the end")[-1]
    assert "stopped" in last.reason or "left" in last.reason


def test_a_stream_that_withholds_its_header_holds_up_no_other(heard):
    info = StreamInfo("", "slow", 100, (Column("Cz"),))
    slow = FaultyOutlet(info, local_clock, "withheld")
    try:
        refused(heard, "slow", "does not send its description")
        outlet = pylsl.StreamOutlet(header("prompt"))
        opened(heard, "prompt")
        outlet.push_sample([1, 2])
        wait_for(lambda: heard.of("prompt", Chunk), "a sample")
        assert not heard.of("slow", Opened)
    finally:
        slow.close()


LAST_WORDS = """
import pylsl, sys
headers = [pylsl.StreamInfo(f"ends {kind}", "Markers", 1, 0, kind, kind) for kind in ("string", "int32")]
texts, codes = map(pylsl.StreamOutlet, headers)
sys.stdin.read()
texts.push_sample(["end"])
codes.push_sample([99])
"""


def test_the_last_marker_of_a_script_that_ends_between_two_polls_arrives():
    def polled(kind):
        events.extend(acquisition.poll())
        uids = {event.info.uid for event in events if isinstance(event, Opened)}
        return [e for e in events if isinstance(e, kind) and (kind is Opened or e.uid in uids)]

    events = []
    with (
        Acquisition(lambda info: None if info.name.startswith("ends") else "not ours") as acquisition,
        running([sys.executable, "-c", LAST_WORDS], stdin=subprocess.PIPE) as script,
    ):
        wait_for(lambda: len(polled(Opened)) == 2, "both streams")
        script.communicate()
        wait_for(lambda: len(polled(Closed)) == 2, "their ends")
        assert [chunk.samples for chunk in polled(TextChunk)] == [(("end",),)]
        assert [chunk.samples.tolist() for chunk in polled(Chunk)] == [[[99]]]


def test_a_flood_of_markers_comes_whole_and_a_few_at_each_poll():
    outlet, polls = pylsl.StreamOutlet(header("flood", 1, 0, "string", type="Markers")), []
    with Acquisition(lambda info: None if info.name == "flood" else "not ours") as acquisition:
        wait_for(lambda: any(isinstance(event, Opened) for event in acquisition.poll()), "the stream")
        outlet.push_chunk([[str(number)] for number in range(1000)])

        def all_came():
            polls.append([int(e.samples[0][0]) for e in acquisition.poll() if isinstance(e, TextChunk)])
            return 999 in polls[-1]

        wait_for(all_came, "the markers")
    assert list(itertools.chain(*polls)) == list(range(1000)) and max(map(len, polls)) < 200


class ScriptedInlet:
    def __init__(self, lengths):
        self._lengths, self._numbers = queue.SimpleQueue(), itertools.count()
        for length in lengths:
            self._lengths.put(length)

    def pull(self, available, now):
        stamps = np.array([next(self._numbers) for _ in range(self._lengths.get_nowait())], float)
        return Chunk("uid", np.vstack([stamps, -stamps]), stamps, now)


def read(lengths, then_wait=0.0):
    stream, events = Stream(StreamInfo("uid", "", 128, ()), ScriptedInlet(lengths), 0.0), []
    for _ in lengths:
        stream.read(1, 0.0, events)
    stream.release(then_wait, events)
    for chunk in events:
        np.testing.assert_array_equal(chunk.samples, [chunk.stamps, -chunk.stamps])
    return np.concatenate([chunk.stamps for chunk in events]).tolist()


def test_a_lone_sample_from_a_sender_of_chunks_is_held_in_case_it_is_the_closing_garbage():
    assert read([4] * 10 + [1]) == list(range(40))
    assert read([4] * 10 + [1], then_wait=0.1) == list(range(41))
    assert read([4] * 10 + [1, 3]) == list(range(44))
    assert read([1] * 20) == list(range(20))
