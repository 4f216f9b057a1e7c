"""``export``, read back with MNE-BIDS."""

import csv
import json
from dataclasses import asdict

import mne_bids
import numpy as np
import pytest

from neurochorus.drivers.files import read
from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.dsp.errors import InputError
from neurochorus.service.cli.export import command
from neurochorus.service.cli.on_files import FileOptions
from neurochorus.service.offline.export import grid
from neurochorus.service.offline.export.run import export
from support.files import Xdf, play
from support.recording import start, stop
from support.service import scripted

RATE = 256


def loaded(root, subject):
    path = mne_bids.BIDSPath(subject, task="recording", datatype="eeg", suffix="eeg", root=root)
    return mne_bids.read_raw_bids(path, verbose="warning")


def events_of(raw):
    return [(each["description"], each["onset"], each["duration"]) for each in raw.annotations]


def wave(t):
    return np.array([50 * np.sin(2 * np.pi * 10 * t), 4000 + 20 * np.sin(2 * np.pi * 37 * t)])


def test_two_drifting_clocks_come_out_aligned_and_a_gap_stays_one(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "_BLOCK", 1000)
    file = Xdf().stream(3, "stimuli", ["Marker"], 0, "Markers", "string")
    file.samples(3, [105.25], [["film"]])
    file.offset(3, 100, 0)
    for number, (name, offset, first, drift) in enumerate(
        [("Zo.ë", -900, 0, 0), ("Zo_e", 70, 1.0013, 1e-4)], 1
    ):
        file.stream(number, name, ["O1", "O2"], RATE, form="double64")
        t = first + np.arange(20 * RATE) / RATE * (1 + drift)
        t = t[(t < 20) & ((number == 1) | (t < 12) | (t > 13.5))]
        for second in range(int(first), 20):
            file.offset(number, 100 + second - offset, offset)
            now = t[t // 1 == second]
            file.samples(number, 100 + now - offset, wave(now).T)
    (tmp_path / "a.xdf").write_bytes(file.close())
    made = export(tmp_path / "a.xdf", tmp_path / "bids")
    assert made.subjects == {"id-Zo.e": "idZoe", "id-Zo_e": "idZoen2"}
    whole, broken = (loaded(tmp_path / "bids", subject) for subject in made.subjects.values())
    assert (whole.ch_names, whole.info["sfreq"], whole.n_times) == (["O1", "O2"], RATE, broken.n_times)
    np.testing.assert_allclose(whole.get_data(units="uV"), wave(whole.times), atol=0.01)
    t, signal = broken.times, broken.get_data(units="uV")
    absent = np.isnan(signal).all(axis=0)
    assert absent[(t < 1) | ((t > 12) & (t < 13.5))].all() and absent.sum() <= 2.5 * RATE + 4
    # 3 uV are 1 ms on the slope of the slower wave.
    assert np.abs(signal - wave(t))[:, ~absent].max() < 3 and np.nanmedian(np.abs(signal - wave(t))) < 0.5
    assert events_of(whole) == [("film", pytest.approx(5.25, abs=1e-3), 0)]
    expected = [("BAD_ACQ_SKIP", 0, 1), ("film", 5.25, 0), ("BAD_ACQ_SKIP", 12, 1.5)]
    assert events_of(broken) == [pytest.approx(each, abs=0.01) for each in expected]
    assert any("2.5 s are missing" in warning for warning in made.warnings)


def table(path, labels=()):
    """Three seconds that lack row 100, and one cell of row 200."""
    signal = np.round(wave(np.arange(3 * RATE) / RATE), 2)
    signal[0, 200] = np.nan
    marks = {300 + 10 * n: label for n, label in enumerate(labels)}
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = ([n / RATE, *x, marks.get(n, "")] for n, x in enumerate(signal.T) if n != 100)
        csv.writer(file).writerows([["Time", "O1", "O2", "Marker"], *rows])
    signal[:, 100] = np.nan
    return signal


def test_even_samples_are_kept_as_they_are_and_text_stays_text(tmp_path):
    signal = table(tmp_path / "=..é 1.csv", ["=1+1", "a\tb, c", "Début 二"])
    made = export(tmp_path / "=..é 1.csv", tmp_path / "bids")
    raw = loaded(tmp_path / "bids", *made.subjects.values())
    np.testing.assert_allclose(raw.get_data(units="uV"), signal, atol=1e-3)
    assert list(raw.annotations.description) == ["BAD_ACQ_SKIP", "'=1+1", "a b, c", "Début 二"]
    np.testing.assert_allclose(raw.annotations.onset * RATE, [100, 300, 310, 320], atol=0.01)
    again = read(raw.filenames[0].with_suffix(".vhdr"))
    np.testing.assert_allclose(play(again).eeg, signal, atol=1e-3)
    assert (pytest.approx(310 / RATE), "Comment/a b, c") in again.markers


def test_only_an_earlier_export_is_replaced_and_only_when_asked(tmp_path):
    out = tmp_path / "bids"
    table(tmp_path / "ann.csv"), table(tmp_path / "bo.csv")
    export(tmp_path / "ann.csv", out)
    (out / "notes.txt").touch()
    with pytest.raises(InputError, match="--overwrite"):
        export(tmp_path / "bo.csv", out)
    with pytest.raises(InputError, match="replaced by its own export"):
        export(next(out.rglob("*.vhdr")), out, overwrite=True)
    export(tmp_path / "bo.csv", out, overwrite=True)
    assert [path.name for path in out.iterdir() if path.is_dir()] == ["sub-bo"] and (
        out / "notes.txt"
    ).exists()
    (out / "dataset_description.json").write_text('{"Name": "mine"}')
    with pytest.raises(InputError, match="not from an earlier export"):
        export(tmp_path / "ann.csv", out, overwrite=True)


def test_a_recording_s_folder_brings_its_configuration(tmp_path, capsys):
    room = SimulatedRoom(2)
    room.add_marker("film", 3.0)
    kept = [label if label in ("O1", "O2") else "" for label in room.people[1].labels]
    with scripted(tmp_path, f"[[device]]\nmatch = 'sim-02'\nchannels = {json.dumps(kept)}") as service:
        folder = start(service)
        service.play(room, 5)
        stop(service)
    options = asdict(FileOptions())
    command(recording=folder.rename(tmp_path / "lesson"), out=tmp_path / "bids", **options)
    assert "sub-sim02 is sim-02" in capsys.readouterr().out
    first, second = loaded(tmp_path / "bids", "sim01"), loaded(tmp_path / "bids", "sim02")
    assert (len(first.ch_names), second.ch_names) == (14, ["O1", "O2"])
    assert ("film", pytest.approx(3, abs=0.01), 0) in events_of(second)
    with pytest.raises(InputError, match="holds 0 XDF files"):
        command(recording=tmp_path / "bids", out=tmp_path / "again", **options)


def test_a_headset_that_returns_with_other_channels_gets_a_second_run(tmp_path):
    file = Xdf()
    for number, labels in enumerate([["O1", "O2"], ["C3", "C4"]], 1):
        t = 4 * (number - 1) + np.arange(3 * RATE) / RATE
        file.stream(number, "band", labels, RATE).offset(number, 100 + t[0], 0)
        file.samples(number, 100 + t, wave(t).T)
    (tmp_path / "a.xdf").write_bytes(file.close())
    export(tmp_path / "a.xdf", tmp_path / "bids")
    paths = sorted(mne_bids.find_matching_paths(tmp_path / "bids", extensions=".vhdr"), key=str)
    first, second = (mne_bids.read_raw_bids(path, verbose="warning") for path in paths)
    assert (first.ch_names, second.ch_names) == (["O1", "O2"], ["C3", "C4"])
    np.testing.assert_allclose(second.get_data(units="uV")[:, 4 * RATE :], wave(t), atol=0.01)
