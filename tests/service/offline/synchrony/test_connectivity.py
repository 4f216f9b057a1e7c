"""Connectivity through the engine, and in the results of ``analyze``."""

import numpy as np
import pytest
from pydantic import ValidationError

from neurochorus.drivers.electrodes import positions
from neurochorus.dsp.microstates.maps import default_maps
from neurochorus.service import analyze
from neurochorus.service.measures.schema import any_message
from support.analysis import EPOC, RATE, Report, audience, rows, run_analyze, write_edf
from support.engine import ONLY_ISC, Arrays, drive, make_engine, run_arrays

FRONT, BACK = EPOC.index("F3"), EPOC.index("O2")


def alpha(seconds, seed=0):
    spectrum = np.fft.fft(np.random.default_rng(seed).standard_normal(seconds * RATE))
    signal = np.fft.ifft(spectrum * (np.abs(np.fft.fftfreq(seconds * RATE, 1 / RATE) - 10.5) < 2))
    return signal / signal.real.std()


def coupled(seconds):
    eeg, rhythm = audience(1, seconds)[0], 25 * alpha(seconds)
    eeg[FRONT] += rhythm.real
    eeg[BACK] += rhythm.imag
    return eeg


def pair(value, first, second, measure="wpli"):
    return value[measure]["alpha"]["pairs"][value["channels"].index(first)][value["channels"].index(second)]


def test_it_is_off_until_it_is_asked_for_one_person():
    engine, source = make_engine(), Arrays({name: (coupled(30), RATE, EPOC) for name in "ab"})
    assert not drive(engine, source, 12)["connectivity"]
    engine.connectivity.switch("b", True)
    output = drive(engine, source, 20, 12)
    assert [(m["t"], *m["devices"]) for m in output["connectivity"]] == [(t, "b") for t in range(10, 21, 2)]
    value = any_message().validate_python(output["connectivity"][-1]).model_dump()["devices"]["b"]
    assert pair(value, "F3", "O2") > 0.9 > value["wpli"]["alpha"]["chance"]
    assert pair(value, "F3", "O2", "psi") > 2 * value["psi"]["alpha"]["chance"]
    assert (
        "theta:alpha" in value["psi"] and value["microstates"].keys() <= set("ABCD") and value["microstates"]
    )
    engine.connectivity.switch("b", False)
    assert not drive(engine, source, 26, 20)["connectivity"]


def test_repaired_channels_and_bad_stretches_give_no_number_whatever_the_chunks():
    eeg = coupled(40)
    eeg[BACK] = 0
    eeg[:, 24 * RATE : 30 * RATE] = 0
    outputs = [
        run_arrays({"a": (eeg, RATE, EPOC)}, step, connectivity={"enabled": True}, **ONLY_ISC)
        for step in (0.1, 2)
    ]
    values = outputs[0].values("connectivity", "a")
    assert values == outputs[1].values("connectivity", "a")
    assert pair(values[20], "F3", "O2") is None is pair(values[20], "F3", "O2", "psi")
    assert pair(values[20], "F3", "O1") is not None
    assert values[30] == {"wpli": None, "psi": None, "reason": "flat"}


@pytest.mark.parametrize(
    "settings", [{"bands": {"x": [40, 60]}}, {"across": [["alpha", "theta"]]}, {"across": [["a", "b"]]}]
)
def test_bands_that_cannot_be_measured_are_refused(settings):
    with pytest.raises(ValidationError, match="give"):
        make_engine(connectivity=settings)


def test_analyze_writes_pairs_summaries_and_heads(tmp_path):
    files = [
        write_edf(tmp_path / "a.edf", coupled(41)),
        write_edf(tmp_path / "flat.edf", np.ones((14, 41 * RATE))),
    ]
    assert run_analyze(*files, "--connectivity", "--out", tmp_path / "out").code == 0
    pairs = [
        row
        for row in rows(tmp_path / "out/connectivity_pairs.csv")
        if (row["measure"], row["band"], row["microstate"]) == ("wpli", "alpha", "")
    ]
    strongest = max(pairs, key=lambda row: float(row["value"]))
    assert len(pairs) == 91 and (strongest["first"], strongest["second"]) == ("F3", "O2")
    report = Report(tmp_path / "out/report.html")
    assert "<title>F3, O2: " in report.markup and "flat: no connectivity" in report.text


def test_coupling_that_comes_with_one_microstate_is_found_in_that_one(tmp_path):
    seconds, rng = 81, np.random.default_rng(0)
    t = np.arange(seconds * RATE) / RATE
    state = (t // 1).astype(int) % 2
    eeg = 120 * default_maps(positions(EPOC))[state].T * np.sin(2 * np.pi * 4 * t) + 5 * rng.standard_normal(
        (14, len(t))
    )
    rhythm = 4 * alpha(seconds)
    eeg[FRONT] += rhythm.real
    eeg[BACK] += np.where(state, rhythm.imag, rhythm.real)
    settings = {"connectivity": {"enabled": True}, "lzc": {"enabled": False}}
    table = analyze(write_edf(tmp_path / "a.edf", eeg), settings=settings).table("connectivity_pairs")
    chosen = (
        (table["measure"] == "wpli")
        & (table["band"] == "alpha")
        & (table["first"] == "F3")
        & (table["second"] == "O2")
    )
    found = dict(zip(table["microstate"][chosen], table["value"][chosen], strict=True))
    assert found["B"] > 0.9 and found["A"] < 0.4
