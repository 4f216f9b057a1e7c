import json
import re
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import pytest
from pydantic import ValidationError

from neurochorus.drivers.electrodes import positions
from neurochorus.drivers.simulator import Mix, SimulatedRoom
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates.maps import unit_maps
from neurochorus.dsp.signal import Conditioner, condition
from neurochorus.service.core.background import Background
from neurochorus.service.core.montage import Montage
from neurochorus.service.measures import base
from neurochorus.service.measures.headset import Headset, Wearer
from neurochorus.service.measures.microstates import Microstates, MicrostateSettings
from neurochorus.service.measures.schema import any_message
from support.data import recording
from support.engine import drive, load, make_engine, run_arrays
from support.microstates import CAP, CYTON, EPOC, agreement, alpha_with_states, as_numbers, canonical

# Maps that a fit can only find in the data: the canonical ones, bent.
BENT = unit_maps(canonical(CAP) + 0.12 * np.random.default_rng(0).standard_normal((4, len(CAP))))


def bent(labels):
    return unit_maps(BENT[:, [CAP.index(label) for label in labels]])


class Room:
    def __init__(self, background=None, **settings):
        self.people, self.signals, self.now = [], {}, 0.0
        self.measure = Microstates(MicrostateSettings(**settings))
        self.measure.start(base.Room(lambda: self.people, {}, background or Background(False, ""), False))

    def join(self, name, labels=CAP, rate=128.0, maps=canonical, named=True, gain=1.0):
        """Returns the samples, which may be spoilt before they are run, and the true states."""
        sites = positions(labels) if named else None
        self.people.append(
            Headset(name, Montage(labels, sites), Conditioner(len(labels), rate, sites), Wearer())
        )
        samples, truth = alpha_with_states(maps(labels), 40, rate, seed=len(self.people))
        self.signals[name] = samples * gain
        return self.signals[name], truth

    def run(self, until, chunk_s=0.25):
        """Each person's values by time."""
        values = {person.id: {} for person in self.people}
        while self.now < until - 1e-9:
            start, self.now = self.now, min(self.now + chunk_s, until)
            for person in self.people:
                self._push(person, round(start * person.signal.rate), round(self.now * person.signal.rate))
            for message in self.measure.step(self.people):
                any_message().validate_python(message | {"room": "lab"})
                for name, value in message["devices"].items():
                    values[name][message["t"]] = value
        return values

    def _push(self, person, start, stop):
        while start < stop:
            times = np.arange(start, stop) / person.signal.rate
            samples = self.signals[person.id][:, start:stop].copy()
            start += condition([person.signal], [(samples, times, np.zeros(len(times), np.int64))])[0]


def letters(values):
    return "".join(value["labels"] for value in values.values())


@pytest.mark.parametrize("rate", [128.0, 250.0, 500.0])
def test_every_sample_gets_its_true_letter_from_the_first_seconds_on(rate):
    room = Room()
    _, truth = room.join("a", rate=rate)
    values = room.run(12)["a"]
    assert list(values)[:119] == [tick / 10 for tick in range(1, 120)]
    text = letters(values)
    assert len(text) == pytest.approx(max(values) * rate, abs=rate / 128)
    assert "-" not in text[int(rate) :]
    share, delay = agreement(as_numbers(text), truth, rate)
    assert share > 0.9
    assert delay == pytest.approx(room.measure.describe()["delay_ms"] / 1000 + 0.025, abs=0.012)

    assert {values[t]["reason"] for t in values if values[t]["coverage"] is None} == {"starting"}
    assert all(values[t]["coverage"] for t in values if t >= 2)
    assert [t for t in values if "statistics" in values[t]][:3] == [2.0, 3.0, 4.0]
    last_5_s = letters({t: values[t] for t in values if t <= 11})[-int(5 * rate) :]
    for letter in "ABCD":
        assert values[11.0]["coverage"][letter] == pytest.approx(last_5_s.count(letter) / 5 / rate, abs=1e-4)
        edges = len(re.findall(f"(?<=[^{letter}]){letter}", last_5_s))
        edges += len(re.findall(f"{letter}(?=[^{letter}])", last_5_s))
        steps = (last_5_s[1:].count(letter) + last_5_s[:-1].count(letter)) / 2
        duration_ms = 1000 * steps / rate / (edges / 2)
        assert values[11.0]["statistics"]["duration_ms"][letter] == pytest.approx(duration_ms, abs=0.06)
    assert sum(values[11.0]["statistics"]["gev"].values()) > 0.9


def test_chunks_do_not_matter():
    def run(chunk_s):
        room = Room()
        room.join("a", rate=500.0)[0][:, 1500:1600] = np.nan
        return room.run(6, chunk_s)

    assert run(0.006) == run(0.1) == run(1.7)


def test_bad_signal_gives_dashes_and_then_no_coverage():
    room = Room()
    room.join("a")[0][:, 6 * 128 : 12 * 128] = 17.0
    values = room.run(20)["a"]
    assert set(letters({t: value for t, value in values.items() if 6.3 < t <= 12})) == {"-"}
    assert values[7.0]["coverage"]
    assert values[10.0] == {"labels": "-" * 12, "coverage": None, "reason": "flat"}
    assert sum(values[17.0]["coverage"].values()) == pytest.approx(1, abs=1e-3)


def test_labels_from_before_a_long_silence_are_forgotten():
    room = Room()
    room.join("a")
    room.run(8)
    room.now = 30.0
    values = room.run(34)["a"]
    assert len(letters(values)) == 4 * 128
    assert values[30.5]["coverage"] is None
    assert values[33.0]["coverage"]


def test_a_montage_that_cannot_serve_gets_a_reason():
    room = Room()
    room.join("four", CYTON[:4])
    room.join("unnamed", named=False)
    room.join("eight", CYTON)
    values = room.run(3)
    assert letters(values["four"]) == letters(values["unnamed"]) == "-" * 384
    assert "need 8 channels; this headset has 4" in values["four"][3.0]["reason"]
    assert "electrode names" in values["unnamed"][3.0]["reason"]
    assert values["eight"][3.0]["coverage"]


def test_separability_is_reported_for_each_montage():
    room = Room()
    room.join("epoc", EPOC)
    room.join("cap")
    described = room.measure.describe()
    epoc, cap = described["montages"]
    assert (epoc["devices"], epoc["separability"]["pair"]) == (["epoc"], "CD")
    assert "C and D correlate 0.9" in epoc["separability"]["note"]
    assert cap["separability"]["note"] is None
    assert "different electrodes" in described["notes"][0]
    json.dumps(described, allow_nan=False)


def test_maps_are_fitted_on_the_electrodes_that_the_room_shares(tmp_path):
    room = Room()
    room.join("cap", maps=bent, rate=250.0)
    room.join("epoc", EPOC, maps=bent, gain=0.3)
    room.join("four", CYTON[:4])
    room.run(2)
    room.measure.fit(4, 20)
    room.run(12)
    assert room.measure.describe()["fit"]["progress"] == pytest.approx(0.5, abs=0.02)
    assert room.measure.describe()["source"] == "default"
    room.run(23)
    described = room.measure.describe()
    assert (described["source"], described["fit"]["state"]) == ("fitted", "done")
    assert described["origin"]["people"] == 2
    for montage in described["montages"][:2]:
        assert montage["channels"] == list(EPOC)
        assert np.all(np.sum(np.array(list(montage["maps"].values())) * bent(EPOC), axis=1) > 0.99)

    (tmp_path / "maps.json").write_text(json.dumps(room.measure.export()))
    later = Room(maps=tmp_path / "maps.json")
    _, truth = later.join("cap", maps=bent)
    later.join("cyton", CYTON)
    values = later.run(10)
    assert agreement(as_numbers(letters(values["cap"])), truth, 128)[0] > 0.9
    assert "the maps have 4 of this headset's electrodes" in values["cyton"][10.0]["reason"]
    later.measure.use_default()
    assert later.run(13)["cyton"][13.0]["coverage"]

    other = Room()
    other.join("cyton", CYTON)
    with pytest.raises(InputError, match="suit no headset"):
        other.measure.load(room.measure.export())
    assert other.measure.describe()["source"] == "default"


def test_labels_go_on_while_the_fit_waits_in_the_background():
    release = Event()
    with ThreadPoolExecutor(1) as background:
        background.submit(release.wait, 200)
        room = Room(background)
        room.join("a", maps=bent)
        room.measure.fit(5, 10)
        values = room.run(13)["a"]
        state = room.measure.describe()["fit"]["state"]
        release.set()
    assert state == "fitting"
    assert list(values[13.0]["coverage"]) == list("ABCD")
    after = room.run(16)["a"]
    assert list(after[16.0]["coverage"]) == list("ABCDE")
    assert len(letters(values) + letters(after)) == 16 * 128


def test_a_fit_without_good_signal_fails_and_changes_nothing():
    room = Room()
    room.join("a", gain=0.0)
    room.measure.fit(4, 10)
    room.run(11)
    described = room.measure.describe()
    assert (described["source"], described["fit"]["state"]) == ("default", "failed")
    assert "too little good signal" in described["fit"]["reason"]


def test_a_fit_outlasts_one_headset_but_not_all():
    room = Room()
    room.join("stays", maps=bent)
    room.join("leaves", maps=bent)
    room.measure.fit(4, 10)
    room.run(1)
    room.people.pop()
    room.run(11)
    assert room.measure.describe()["origin"]["people"] == 1
    room.measure.fit(4, 10)
    room.people.pop()
    described = room.measure.describe()
    assert (described["source"], described["fit"]["state"]) == ("fitted", "failed")
    assert "left" in described["fit"]["reason"]


def test_a_real_headset_that_is_not_on_a_head_gets_no_letters():
    output = run_arrays({"a": load(recording("formats/emotiv-testbench-no-contact.edf"))})
    values = output.values("microstates", "a")
    assert set(letters(values)) == {"-"}
    assert values[max(values)]["reason"] == "off_head"


def test_requests_that_cannot_succeed_are_refused_at_once():
    room = Room()
    with pytest.raises(InputError, match="No headset"):
        room.measure.fit()
    with pytest.raises(InputError, match="default maps are in use"):
        room.measure.export()
    room.join("epoc", EPOC)
    for arguments in [(1, 60), (13, 60), (4.5, 60), (4, 5), (4, float("nan")), (4, "60")]:
        with pytest.raises(InputError, match=r"n_states is|duration_s is"):
            room.measure.fit(*arguments)
    room.join("cyton", CYTON)
    with pytest.raises(InputError, match="only 4 electrodes in common"):
        room.measure.fit()
    with pytest.raises(ValidationError, match="band"):
        MicrostateSettings(band=(20, 2))


def test_the_engine_recovers_the_simulators_states():
    room = SimulatedRoom(1, mix=Mix(background=2, alpha=0, theta=0, shared=0, blink=0))
    output = drive(make_engine(), room, 20)
    (device,) = output.status
    values = output.values("microstates", device)
    labels = as_numbers(letters(values))
    truth = room.people[0].brain.microstates(max(values) - np.arange(len(labels), 0, -1) / 128)
    assert agreement(labels, truth, 128)[0] > 0.75
