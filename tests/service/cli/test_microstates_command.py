import csv
import json
import sys

import numpy as np
import pytest

from neurochorus.dsp.microstates.maps import unit_maps
from neurochorus.service.cli import main
from neurochorus.service.models.maps import read_maps
from support.data import recording
from support.engine import load, run_arrays
from support.microstates import CAP, CYTON, EPOC, agreement, alpha_with_states, as_numbers, as_raw, canonical

FIVE = np.vstack([canonical(CAP), unit_maps(np.random.default_rng(0).standard_normal((1, len(CAP))))])


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Runs the command with ``--out tmp_path/out``, and gives its exit code and all that it printed."""

    def run(*arguments, out="out"):
        words = ["neurochorus", "microstates", *map(str, arguments), "--out", str(tmp_path / out)]
        monkeypatch.setattr(sys, "argv", words)
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, "".join(capsys.readouterr())

    return run


def write(path, channels=CAP, rate=128, seed=0, gain=1.0):
    """An EDF file of 30 s with the maps FIVE, and its true states."""
    samples, truth = alpha_with_states(FIVE, 30, rate, seed)
    raw = as_raw(samples[[CAP.index(label) for label in channels]] * gain * 1e-6, channels, rate)
    raw.export(path, physical_range=(-500, 500), verbose="error")
    return path, truth


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_number_of_classes_the_maps_and_the_labels_are_recovered(run, tmp_path):
    first, truth = write(tmp_path / "=ann.edf")
    second, _ = write(tmp_path / "bo.edf", CAP[::-1], rate=250, seed=1, gain=0.3)
    code, printed = run(first, second, "--classes", "3-7", "--choose-by", "kl", "--restarts", 10)
    assert code == 0
    assert "5 maps, A, B, C, D, E" in printed
    out = tmp_path / "out"
    assert [row["classes"] for row in table(out / "fit.csv") if row["chosen"] == "1"] == ["5"]
    assert all(row["kl"] and row["cv"] for row in table(out / "fit.csv"))
    assert len(read_maps(out / "maps-7.json").letters) == 7
    assert np.abs(np.sum(read_maps(out / "maps.json").maps * FIVE, axis=1)).min() > 0.99

    labels = np.full(len(truth), -1)
    for row in table(out / "labels.csv"):
        if row["device"] == "'=ann":
            start, length = round(float(row["t"]) * 128), round(float(row["duration_ms"]) * 0.128)
            labels[start : start + length] = "ABCDE".index(row["label"])
    share, lag = agreement(labels, truth, 128)
    assert share > 0.95
    assert lag == 0
    assert np.mean(labels >= 0) > 0.95

    statistics = [row for row in table(out / "statistics.csv") if row["device"] == "'=ann"]
    np.testing.assert_allclose(
        [float(row["coverage"]) for row in statistics], np.bincount(truth) / len(truth), atol=0.03
    )
    for device in ("'=ann", "bo"):
        rows = [row for row in table(out / "transitions.csv") if row["device"] == device]
        runs = [row["label"] for row in table(out / "labels.csv") if row["device"] == device]
        assert [int(row["count"]) for row in rows] == [
            "".join(runs).count(row["from"] + row["to"]) for row in rows
        ]
        assert sum(float(row["expected"]) for row in rows) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("method", ["kmeans", "aahc", "taahc", "variational"])
def test_every_method_runs(run, tmp_path, method):
    path, _ = write(tmp_path / "a.edf")
    assert run(path, "--method", method)[0] == 0
    maps = read_maps(tmp_path / "out" / "maps.json")
    assert (maps.origin.method, maps.polarity) == (method, method == "kmeans")
    assert maps.origin.gev > 0.5


def test_the_maps_of_a_real_recording_serve_live(run, tmp_path):
    path = recording("rest/eyes-closed.edf")
    assert run(path)[0] == 0
    maps_file = tmp_path / "out" / "maps.json"
    assert read_maps(maps_file).origin.gev == pytest.approx(0.74, abs=0.015)
    offline = ["-"] * (30 * 250)
    for row in table(tmp_path / "out" / "labels.csv"):
        start, length = round(float(row["t"]) * 250), round(float(row["duration_ms"]) / 4)
        offline[start : start + length] = row["label"] * length

    eeg, rate, channels = load(path)
    output = run_arrays({"a": (eeg[:, : 30 * 250], rate, channels)}, microstates={"maps": maps_file})
    live = as_numbers("".join(value["labels"] for value in output.values("microstates", "a").values()))
    # The live filter is causal and the command's is not, so single labels differ. Chance is about 0.25.
    share, lag = agreement(live, as_numbers(offline), 250)
    assert share > 0.7
    assert lag == pytest.approx(0.114 + 0.025, abs=0.01)


def test_saved_maps_label_another_montage_and_unfit_files_are_named(run, tmp_path):
    run(write(tmp_path / "cap.edf", CAP[2:])[0], out="first")
    files = [
        write(tmp_path / "epoc.edf", EPOC)[0],
        write(tmp_path / "cyton.edf", CYTON)[0],
        write(tmp_path / "dead.edf", EPOC, gain=0)[0],
    ]
    code, printed = run(*files, "--maps", tmp_path / "first" / "maps.json")
    assert code == 0
    assert "cyton is not labelled: the maps have 6 of" in printed
    assert "dead is not labelled" in printed
    assert {row["device"] for row in table(tmp_path / "out" / "statistics.csv")} == {"epoc"}
    summary = json.loads((tmp_path / "out" / "microstates.json").read_text())
    assert summary["devices"]["epoc"]["channels"] == list(EPOC)


def test_results_are_replaced_only_on_request_and_never_mixed(run, tmp_path):
    path, _ = write(tmp_path / "a.edf")
    run(path, "--classes", "2-3", "--restarts", 2)
    before = {file.name: file.read_bytes() for file in (tmp_path / "out").iterdir()}
    code, printed = run(path)
    assert (code, "--overwrite" in printed) == (2, True)
    assert run(write(tmp_path / "dead.edf", gain=0)[0], "--overwrite")[0] == 2
    assert {file.name: file.read_bytes() for file in (tmp_path / "out").iterdir()} == before
    assert run(path, "--overwrite")[0] == 0
    assert {file.name for file in (tmp_path / "out").iterdir()} == set(before) - {
        "maps-2.json",
        "maps-3.json",
    }


@pytest.mark.parametrize(
    ("montages", "options", "complaint"),
    [
        ([EPOC, CYTON], [], "only 4 electrodes in common"),
        ([CYTON[:4]], [], "0.edf: microstates need 8 channels"),
        ([CYTON], ["--classes", "7-9"], "CV judges at most 6"),
        ([CYTON], ["--classes", "8-2"], "--classes is '8-2'"),
        ([CYTON], ["--classes", "four"], "--classes is 'four'"),
        ([CYTON], ["--method", "aahc", "--restarts", "5"], "no random start"),
        ([CYTON], ["--choose-by", "kl"], "needs a range"),
        ([CYTON], ["--maps", "absent.json"], "Cannot read the maps file"),
        ([CYTON], ["--maps", "absent.json", "--seed", "0"], "fits nothing"),
    ],
)
def test_what_cannot_work_is_refused_and_leaves_nothing(run, tmp_path, montages, options, complaint):
    files = [write(tmp_path / f"{index}.edf", montage)[0] for index, montage in enumerate(montages)]
    code, printed = run(*files, *options)
    assert code == 2
    assert complaint in printed
    assert not (tmp_path / "out").exists()


def test_unnamed_channels_can_be_named(run):
    path = recording("formats/openbci-v6.txt")
    code, printed = run(path)
    assert (code, "name the channels with --channels" in printed) == (2, True)
    assert run(path, "--channels", "Fp1,Fp2,C3,C4,P7,P8,O1,O2")[0] == 0
