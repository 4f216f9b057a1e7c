import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neurochorus.drivers.events import Chunk, Closed, Column, Opened, StreamInfo
from neurochorus.service.engine.identity import id_for_stream
from neurochorus.service.engine.roster import MOST_DEVICES
from support.engine import Output, make_engine


class Stage:
    """Streams that look the same, and are told apart here by the size of their signal."""

    def __init__(self):
        self.engine, self.now, self.sending = make_engine(), 0, {}
        self._rng = np.random.default_rng(0)

    def open(self, uid, size, host="tablet", source_id="Headset"):
        columns = tuple(Column(label, "uV") for label in ("O1", "O2"))
        info = StreamInfo(uid, "Headset", 128, columns, source_id=source_id, hostname=host, exact=True)
        self.sending[uid] = size
        self.engine.process([Opened(info)], self.now)

    def close(self, uid):
        self.sending.pop(uid, None)
        self.engine.process([Closed(uid, "killed")], self.now)

    def sizes(self, seconds=4):
        """Play on, and tell whose signal came out under each id."""
        output = Output()
        for _ in range(seconds):
            stamps = self.now + np.arange(128) / 128
            self.now += 1
            wave = np.sin(2 * np.pi * 10 * stamps) + 0.05 * self._rng.standard_normal((2, 128))
            chunks = [Chunk(uid, 10 * size * wave, stamps, self.now) for uid, size in self.sending.items()]
            output.add(self.engine.process(chunks, self.now))
        return {
            device: {round(np.sqrt(alpha / 50)) for alpha in alphas if not np.isnan(alpha)}
            for device in self.engine.device_ids
            if len(alphas := output.series("bands", device, "alpha")[1])
        }


@pytest.fixture
def twins():
    stage = Stage()
    stage.open("a", 1)
    stage.open("b", 2)
    assert stage.sizes() == {"Headset": {1}, "Headset-2": {2}}
    return stage


def test_a_twin_never_continues_under_the_other_id_and_a_restart_gets_its_id_back(twins):
    twins.close("a")
    assert twins.sizes() == {"Headset-2": {2}}
    twins.open("a again", 1)
    assert twins.sizes() == {"Headset": {1}, "Headset-2": {2}}


def test_when_both_twins_restart_neither_id_is_guessed(twins):
    twins.close("a")
    twins.close("b")
    twins.open("b again", 2)
    twins.open("a again", 1)
    assert twins.sizes() == {"Headset-3": {2}, "Headset-4": {1}}


def test_twins_whose_link_is_restored_keep_their_ids(twins):
    twins.close("a")
    twins.close("b")
    twins.open("b", 2)
    twins.open("a", 1)
    assert twins.sizes() == {"Headset": {1}, "Headset-2": {2}}


def test_a_restart_that_is_seen_before_the_old_stream_ends_gets_its_id_back(twins):
    del twins.sending["a"]
    twins.open("a again", 1)
    twins.sizes(2)
    twins.close("a")
    assert twins.sizes() == {"Headset": {1}, "Headset-2": {2}}


def test_a_twin_does_not_take_the_id_of_a_silent_headset(twins):
    del twins.sending["a"]
    twins.open("c", 3)
    assert twins.sizes(12) == {"Headset-2": {2}, "Headset-3": {3}}


@pytest.mark.parametrize(
    ("difference", "id_"), [({"host": "another"}, "Headset-3"), ({"source_id": "another"}, "another")]
)
def test_another_headset_does_not_take_the_id_of_a_lost_one(twins, difference, id_):
    twins.close("a")
    twins.open("c", 3, **difference)
    assert twins.sizes() == {"Headset-2": {2}, id_: {3}}


@pytest.mark.slow
def test_the_number_of_devices_is_bounded():
    stage = Stage()
    for i in range(3 * MOST_DEVICES):
        stage.open(str(i), 1, source_id=f"id-{i}")
        if i < 2 * MOST_DEVICES - 1:
            stage.close(str(i))
    (status,) = [message for message in stage.engine.process([], 1) if message["kind"] == "status"]
    assert len(status["devices"]) == 2 * MOST_DEVICES
    assert [f"limit of {MOST_DEVICES}" in stream["reason"] for stream in status["ignored"]] == [True]


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.text() | st.sampled_from(["../..", "a/+/#", "NUL", "com1.txt", "$SYS", "-1", "x" * 999]))
def test_ids_are_safe_in_topics_and_file_names(name):
    id_ = id_for_stream(name)
    assert re.fullmatch(r"\w[\w.-]{0,80}", id_, re.ASCII)
    assert ".." not in id_
    assert id_.split(".")[0].upper() not in ("NUL", "COM1")


def test_a_restart_beside_a_silent_outlet_keeps_its_id_unless_that_one_sends_again():
    stage = Stage()
    stage.open("a", 1)
    stage.sizes()
    del stage.sending["a"]
    stage.sizes(3)
    stage.open("a again", 2)
    assert stage.sizes(3) == {"Headset": {2}}
    stage.sending["a"] = 1
    assert stage.sizes() == {"Headset": {1}, "Headset-2": {2}}
