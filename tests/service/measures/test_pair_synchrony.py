"""Synchrony between pairs: its values, its chance level, and who may see it."""

import numpy as np
import orjson
import pytest
from scipy.ndimage import gaussian_filter1d

from neurochorus.dsp.connectivity import pair_synchrony
from neurochorus.service import analyze
from neurochorus.service.config import LslOutputSettings
from neurochorus.service.measures.schema import any_message
from neurochorus.service.outputs.batch import Batch
from neurochorus.service.outputs.privacy import Privacy
from neurochorus.service.outputs.samples import SampleMaker
from neurochorus.service.outputs.topics import Topics
from neurochorus.service.server.web.subscription import Subscription, View
from support.analysis import RATE, Report, write_edf
from support.engine import Arrays, drive, make_engine, run_arrays

SITES = ("F3", "F4", "O1", "O2")
OTHERS_OFF = {kind: {"enabled": False} for kind in ("isc", "lzc", "bands", "microstates")}
ON = OTHERS_OFF | {"pair_synchrony": {"enabled": True}}


def rhythm(rng, *shape, width=2):
    return gaussian_filter1d(rng.standard_normal((*shape, 2)), width, axis=-2, mode="wrap") @ [1, 1j]


def room(seconds):
    """Ann and Bo share an alpha rhythm, a quarter of a cycle apart. Cy shares nothing."""
    rng, n = np.random.default_rng(0), seconds * RATE
    shared, own = 30 * rhythm(rng, 2, n, width=10) * np.exp(20j * np.pi * np.arange(n) / RATE)
    signals = {"ann": shared.real, "bo": shared.imag, "cy": own.real}
    return {name: (each + rng.normal(0, 8, (4, n)), RATE, SITES) for name, each in signals.items()}


@pytest.fixture(scope="module")
def messages():
    people = room(20)
    people |= {"copy": people["cy"], "off": (np.zeros((4, 20 * RATE)), RATE, SITES)}
    return run_arrays(people, **ON)["pair_synchrony"]


def test_the_values_are_those_of_the_definitions():
    signals = rhythm(np.random.default_rng(0), 2, 3, 200)
    found, (a, b) = pair_synchrony(signals), signals
    cross = a * b.conj()
    expected = {
        "envelope": [np.corrcoef(np.abs(x), np.abs(y))[0, 1] for x, y in zip(a, b, strict=True)],
        "plv": np.abs(np.exp(1j * np.angle(cross)).mean(axis=1)),
        "imaginary_coherence": np.abs(cross.sum(axis=1).imag) / np.linalg.norm(signals, axis=2).prod(axis=0),
    }
    for name, values in expected.items():
        assert found[name].mean == found[name].pairs[1, 0] == pytest.approx(np.mean(values), abs=1e-5)


def test_unrelated_people_with_gaps_pass_chance_one_time_in_twenty():
    rng, passed = np.random.default_rng(0), []
    for seed in range(200):
        signals = rhythm(rng, 3, 2, 200)
        signals[0, :, 50:80] = signals[1, 0] = np.nan
        found = pair_synchrony(signals, seed).values()
        passed += [(each.p < 0.05, each.pairs[0, 2] > each.pair_chance[0, 2]) for each in found]
    assert np.mean(passed, axis=0) == pytest.approx([0.05, 0.05], abs=0.025)


def test_the_coupled_pair_stands_out_in_its_band_and_copies_and_bad_signal_do_not_count(messages):
    assert [message["t"] for message in messages][-3:] == [16, 18, 20]
    message = messages[-1]
    any_message().validate_json(orjson.dumps(message))
    assert message["pairs"]["ids"] == ["ann", "bo", "cy"]
    assert message["devices"]["copy"]["reason"].startswith("duplicate") and "off" in message["devices"]
    for name, bands in message["pairs"]["measures"].items():
        value, chance = (np.array(bands["alpha"][key], float) for key in ("value", "chance"))
        assert value[0, 1] > chance[0, 1] and value[0, 1] > 2 * max(value[0, 2], bands["beta"]["value"][0][1])
        assert message["synchrony"][name]["alpha"]["value"] == pytest.approx(np.nanmean(value), abs=1e-3)


def test_only_the_operator_gets_the_matrix(messages):
    message = messages[-1]
    assert "pairs" in View("operator", None, Subscription()).select(message, Privacy())
    others = [View(*who, Subscription()) for who in (("viewer", None), ("participant", "ann"))]
    seen = [view.select(message, Privacy()) for view in others]
    seen += [orjson.loads(payload) for _, payload, _ in Topics("main", True).route(Batch([message]))]
    assert len(seen) > 3 and all("pairs" not in each and each["synchrony"] for each in seen)
    ((device, sample),) = SampleMaker(None).of(message)
    assert device is None and len(sample) == 1 + 3 * 3 * 2
    assert sample["plv_alpha"] == message["synchrony"]["plv"]["alpha"]["value"]
    assert "pair_synchrony" in LslOutputSettings().sent_kinds


def test_it_is_off_until_asked_for():
    engine, source = make_engine(**OTHERS_OFF), Arrays(room(24))
    assert not drive(engine, source, 16)["pair_synchrony"]
    engine.pair_synchrony.on = True
    assert drive(engine, source, 19, 16)["pair_synchrony"][-1]["n"] == 3
    engine.pair_synchrony.on = False
    assert not drive(engine, source, 24, 19)["pair_synchrony"]


def test_analyze_gives_each_pairs_mean(tmp_path):
    files = [write_edf(tmp_path / f"{name}.edf", eeg, SITES) for name, (eeg, *_) in room(30).items()]
    table = analyze(files, tmp_path / "out", settings=ON).table("pair_synchrony_pairs")
    coupled = (table["band"] == "alpha") & (table["first"] == "ann") & (table["second"] == "bo")
    assert table["above_chance"][coupled].min() > 0.9 and table["above_chance"][~coupled].mean() < 0.15
    assert "ann and bo" in Report(tmp_path / "out/report.html").text
