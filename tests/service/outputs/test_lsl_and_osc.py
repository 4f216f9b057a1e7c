import math
import socket
import threading
import uuid
from contextlib import closing

import numpy as np
import pylsl
import pytest
from pydantic import ValidationError
from pythonosc.osc_message import OscMessage

from neurochorus.drivers.events import Column, StreamInfo
from neurochorus.drivers.profiles import NotEeg, recognise
from neurochorus.service.config import LslOutputSettings, OscOutputSettings
from neurochorus.service.outputs import osc, worker
from neurochorus.service.outputs.lsl import LslOutput
from neurochorus.service.outputs.osc import OscOutput
from support.plugins import define_rms, own_registry
from support.processes import wait_for

EPOCH = 1_800_000_000.0
NAN = math.nan
ISC = {"kind": "isc", "isc": [0.25, 0.125], "chance": 0.0625, "p": 0.5, "n": 5}


def lzc(room, t=1.0, **values):
    return {
        "kind": "lzc",
        "room": room,
        "t": EPOCH + t,
        "devices": {k: {"lzc": v} for k, v in values.items()},
    }


def feedback(reward):
    entry = {"reward": reward, "level": 0.75, "value": 12.0}
    return {"kind": "feedback", "room": "r", "t": EPOCH, "devices": {"a": entry}}


@pytest.fixture
def room():
    return uuid.uuid4().hex


def open_inlet(name):
    (found,) = pylsl.resolve_byprop("name", name, timeout=60)
    inlet = pylsl.StreamInlet(found, recover=False)
    inlet.open_stream(timeout=60)
    return inlet


def pull(inlet, after):
    """The first sample with a stamp later than ``after``."""
    while (found := inlet.pull_sample(timeout=60))[1] <= after:
        pass
    return found


def test_lsl_streams_carry_values_stamps_and_metadata(room):
    group = {**ISC, "room": room, "t": EPOCH + 1, "devices": {}}
    with closing(LslOutput(LslOutputSettings(), lambda: EPOCH)) as output:
        output.publish([group, lzc(room, a=0.5)])
        person, everyone = (
            open_inlet(f"neurochorus/{room}/device/a/lzc"),
            open_inlet(f"neurochorus/{room}/isc"),
        )
        null = {"isc": None, "chance": None, "p": None, "n": 1, "t": EPOCH + 3}
        output.publish(
            [lzc(room, 2.5, a=0.75), lzc(room, 2.75, a=None), {**group, "t": EPOCH + 2}, group | null]
        )
        np.testing.assert_equal([pull(person, 1), pull(person, 1)], [([0.75, NAN], 2.5), ([NAN, NAN], 2.75)])
        np.testing.assert_equal(pull(everyone, 1), ([0.0625, 0.5, 5, 0.25, 0.125], 2))
        np.testing.assert_equal(pull(everyone, 1), ([NAN, NAN, 1, NAN, NAN], 3))
        info = person.info(timeout=60)
        assert everyone.info(timeout=60).get_channel_labels() == ["chance", "p", "n", "isc1", "isc2"]
        del person, everyone
    assert (info.get_channel_labels(), info.get_channel_units()) == (["lzc", "lzc_change"], ["none", "%"])
    assert info.desc().child("neurochorus").child_value("device") == "a"
    columns = tuple(map(Column, info.get_channel_labels()))
    maker = info.desc().child("acquisition").child_value("manufacturer")
    assert (maker, output.dropped) == ("neurochorus", 0)
    with pytest.raises(NotEeg):
        recognise(
            StreamInfo("u", info.name(), info.nominal_srate(), columns, info.type(), manufacturer=maker)
        )


def test_lsl_streams_are_limited_and_a_departed_device_makes_room(room, caplog):
    with closing(LslOutput(LslOutputSettings(max_streams=1), lambda: EPOCH)) as output:
        output.publish([lzc(room, a=0.5, b=0.5)])
        wait_for(lambda: "max_streams is 1" in caplog.text, "the warning")
        output.publish([{"kind": "status", "devices": {"b": {}}}, lzc(room, 2, b=0.5)])
        assert pylsl.resolve_byprop("name", f"neurochorus/{room}/device/b/lzc", timeout=60)


@pytest.fixture
def receiver():
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(60)
        yield receiver


def osc_to(receiver, **settings):
    return closing(OscOutput(OscOutputSettings(port=receiver.getsockname()[1], **settings)))


def receive(receiver, count):
    messages = [OscMessage(receiver.recv(65536)) for _ in range(count)]
    return [(message.address, message.params) for message in messages]


def test_osc_sends_each_kind_and_keeps_the_place_of_a_null(receiver):
    envelope = {"room": "r", "t": EPOCH}
    bands = {"delta": 1, "theta": 2, "alpha": 3, "beta": 4, "gamma": 5, "workload": None, "drowsiness": 7}
    states = [{"labels": "AAB", "coverage": {"A": 0.75, "B": 0.25}}, {"labels": "---", "coverage": None}]
    with osc_to(receiver, devices=["a"]) as output:
        output.publish(
            [
                {**ISC, **envelope, "devices": {"a": {"isc": 0.5, "window": 0.25}, "b": {"isc": 1}}},
                {"kind": "status", **envelope, "devices": {}},
                {"kind": "bands", **envelope, "devices": {"a": {**bands, "change": {"theta": -1}}}},
                *({"kind": "microstates", **envelope, "devices": {"a": entry}} for entry in states),
                {"kind": "marker", **envelope, "label": "Brücke\0x", "source": "page"},
                {
                    "kind": "alert",
                    **envelope,
                    "alert": "headset_lost",
                    "active": True,
                    "device": "a",
                    "text": "T",
                },
            ]
        )
        expected = [
            ("/neurochorus/r/isc", [0.0625, 0.5, 5, 0.25, 0.125]),
            ("/neurochorus/r/device/a/isc", [0.5, 0.25]),
            ("/neurochorus/r/device/a/bands", [1, 2, 3, 4, 5, NAN, 7, NAN, -1, NAN, NAN, NAN, NAN, NAN]),
            ("/neurochorus/r/device/a/microstates", [1, 0.75, 0.25]),
            ("/neurochorus/r/device/a/microstates", [NAN, NAN, NAN]),
            ("/neurochorus/r/marker", ["Brücke x", "page"]),
            ("/neurochorus/r/device/a/alert", ["headset_lost", 1, "T"]),
        ]
        np.testing.assert_equal(receive(receiver, len(expected)), expected)


def test_a_plug_in_goes_out_on_lsl_and_osc_with_its_unit(room, receiver):
    message = {"kind": "rms", "room": room, "t": EPOCH + 1, "devices": {"a": {"rms": 12.5}}}
    with own_registry():
        define_rms()
        with osc_to(receiver) as output:
            output.publish([message])
            assert receive(receiver, 1) == [(f"/neurochorus/{room}/device/a/rms", [12.5])]
        with closing(LslOutput(LslOutputSettings(kinds=["rms"]), lambda: EPOCH)) as output:
            output.publish([message])
            inlet = open_inlet(f"neurochorus/{room}/device/a/rms")
            output.publish([message | {"t": EPOCH + 2}])
            assert pull(inlet, 1) == ([12.5], 2)
            assert inlet.info(timeout=60).get_channel_units() == ["uV"]
            del inlet


def test_names_cannot_change_the_shape_of_an_osc_address():
    assert osc.address("a b/*", "{é}", "lzc") == "/neurochorus/a%20b%2F%2A/device/%7B%C3%A9%7D/lzc"


def test_osc_turns_a_reward_off_when_it_closes(receiver, monkeypatch):
    monkeypatch.setattr(osc, "_STALE_S", math.inf)
    with osc_to(receiver) as output:
        output.publish([feedback(True)])
    np.testing.assert_equal([values for _, values in receive(receiver, 2)], [[1, 0.75, 12], [0, NAN, NAN]])


def test_osc_sends_no_reward_that_has_waited(receiver, monkeypatch):
    monkeypatch.setattr(osc, "_STALE_S", -1.0)
    with osc_to(receiver) as output:
        output.publish([feedback(True)])
        np.testing.assert_equal(receive(receiver, 1)[0][1], [0, NAN, NAN])


def test_a_message_that_cannot_be_sent_is_counted_and_the_next_one_goes(receiver):
    with osc_to(receiver) as output:
        output.publish(
            [{"kind": "marker", "room": "r", "label": "x" * 70_000, "source": ""}, lzc("r", a=0.5)]
        )
        assert receive(receiver, 1)[0][0] == "/neurochorus/r/device/a/lzc"
        assert output.dropped == 1


def test_a_stuck_output_drops_and_counts_its_oldest():
    stuck, free, sent = threading.Event(), threading.Event(), []

    class Slow(worker.ThreadedOutput):
        def _send(self, message, waited_s):
            stuck.set()
            free.wait()
            sent.append(message["t"])

        def _finish(self):
            sent.append("end")

    output = Slow("slow", ["lzc"])
    output.publish([{"kind": "lzc", "t": 0}])
    assert stuck.wait(60)
    output.publish([{"kind": "lzc", "t": t} for t in range(1, worker.CAPACITY + 101)])
    free.set()
    output.close(timeout=60)
    assert (output.dropped, sent) == (100, [0, *range(101, worker.CAPACITY + 101), "end"])


@pytest.mark.parametrize("settings", [LslOutputSettings, OscOutputSettings])
def test_a_kind_that_cannot_be_sent_is_refused(settings):
    with pytest.raises(ValidationError, match="traces"):
        settings(kinds=["traces"])
