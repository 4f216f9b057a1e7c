"""Results and reports from messages as the live service publishes them."""

import json
from collections import Counter
from itertools import groupby, pairwise

import numpy as np
import pytest

from neurochorus.drivers.simulator import Fault, Seat, SimulatedRoom
from neurochorus.dsp.errors import InputError
from neurochorus.service import analyze
from neurochorus.service.engine import Engine, EngineSettings
from neurochorus.service.offline.analyze.writing import result_files, write_results
from support.analysis import RATE, Report, audience, column, rows, write_edf
from support.data import recording
from support.engine import drive

EPOCH = 1_800_000_000.0
SILENT = (25, 35)


@pytest.fixture(scope="module")
def lesson():
    """Two people of whom one falls silent for a while; a third, on other electrodes, leaves early."""
    seats = [
        Seat(),
        Seat(faults=[Fault("silent", SILENT[0], SILENT[1] - SILENT[0])], drift_ppm=80),
        Seat(labels=("Fz", "Cz", "Pz", "Oz", "C3", "C4", "P3", "P4"), rate=250, faults=[Fault("killed", 20)]),
    ]
    room, engine = SimulatedRoom(seats, strength=1.0), Engine(epoch=EPOCH)
    room.add_marker("Film", 8)
    output = drive(engine, room, 50)
    output.maps = engine.microstates.describe()
    return output


@pytest.fixture(scope="module")
def results(lesson, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    stored = (json.loads(json.dumps(message)) for message in [*lesson.all, {"kind": "future", "t": EPOCH}])
    summary = write_results(
        stored, EngineSettings(), folder, EPOCH, title="Monday", started=EPOCH, maps=lesson.maps
    )
    return folder, summary, Report(folder / "report.html")


def test_the_tables_hold_the_published_values_on_the_time_of_the_recording(lesson, results):
    folder, summary, _ = results
    assert {path.name for path in folder.iterdir()} <= set(result_files(None))
    assert summary["duration_s"] == 50
    t, isc = lesson.isc()
    np.testing.assert_array_equal(column(folder / "isc.csv", "t"), t - EPOCH)
    np.testing.assert_array_equal(column(folder / "isc.csv", "isc1"), isc)
    for kind, name in (("lzc", "lzc"), ("bands", "theta")):
        own = np.array([row["device"] == "sim-02" for row in rows(folder / f"{kind}.csv")])
        t, values = lesson.series(kind, "sim-02", name)
        np.testing.assert_allclose(column(folder / f"{kind}.csv", "t")[own], t - EPOCH, atol=1e-5)
        np.testing.assert_array_equal(column(folder / f"{kind}.csv", name)[own], values)
    assert column(folder / "markers.csv", "t") == pytest.approx([8], abs=0.01)
    with pytest.raises(InputError, match="already holds"):
        write_results([], EngineSettings(), folder, EPOCH, title="again")


@pytest.mark.parametrize(("device", "rate"), [("sim-02", 128), ("sim-03", 250)])
def test_microstate_statistics_equal_a_plain_count_of_the_letters(lesson, results, device, rate):
    folder, summary, _ = results
    letters = "".join(value["labels"] for value in lesson.values("microstates", device).values())
    runs = [(letter, len(list(run))) for letter, run in groupby(letters)]
    changes = Counter((a, b) for (a, _), (b, _) in pairwise(runs) if "-" not in (a, b))
    written = [row for row in rows(folder / "microstate_transitions.csv") if row["device"] == device]
    assert Counter({(row["from"], row["to"]): int(row["count"]) for row in written}) == changes
    for row in (row for row in rows(folder / "microstate_statistics.csv") if row["device"] == device):
        lengths = [length for letter, length in runs if letter == row["label"]]
        labelled = len(letters.replace("-", ""))
        assert float(row["coverage"]) == pytest.approx(sum(lengths) / labelled, abs=1e-4)
        assert float(row["duration_ms"]) == pytest.approx(1000 * np.mean(lengths) / rate, rel=0.05)
        assert float(row["occurrence"]) == pytest.approx(len(lengths) * rate / labelled, rel=0.05)
    assert 0.4 < sum(summary["microstates"]["devices"][device]["gev"].values()) < 1


def test_someone_who_left_early_keeps_their_maps(lesson, results):
    assert [montage["devices"] for montage in lesson.maps["montages"]] == [["sim-01", "sim-02"]]
    _, summary, report = results
    assert [m["devices"] for m in summary["microstates"]["montages"]] == [["sim-01", "sim-02"], ["sim-03"]]
    assert "On the 8 electrodes of" in report.text
    assert "not counted in ISC: it lacks channels" in report.text


def test_labels_from_before_a_change_of_maps_are_left_out(lesson, tmp_path):
    maps = lesson.maps | {"since": EPOCH + 30}
    summary = write_results(lesson.all, EngineSettings(), tmp_path, EPOCH, title="", maps=maps)
    assert list(summary["microstates"]["devices"]) == ["sim-01", "sim-02"]
    assert "The maps changed after 30 s" in Report(tmp_path / "report.html").text


def test_a_gap_stays_a_gap(results):
    _, summary, report = results
    name = summary["devices"]["sim-02"]["name"]
    for trace in (report.chart("ISC of ")["ISC"], report.chart("LZc.")[name]):
        gap = trace["x"].index(None)
        assert trace["x"][gap - 1] <= SILENT[0] + 3
        assert SILENT[1] < trace["x"][gap + 1] < SILENT[1] + 7
    usable = np.array(report.chart("Usable signal")[""]["z"], float)
    assert (usable[1, SILENT[0] + 3 : SILENT[1] - 1] == 0).all()
    assert np.isnan(usable[2, 25:]).all()
    assert summary["devices"]["sim-01"]["good"] > 0.95
    assert summary["devices"]["sim-02"]["good"] == pytest.approx(0.8, abs=0.05)
    assert summary["devices"]["sim-03"]["present_s"] == pytest.approx(20, abs=3)


def test_the_charts_hold_each_second_s_mean(lesson, results):
    _, summary, report = results
    t, lzc = lesson.series("lzc", "sim-01")
    trace = report.chart("LZc.")[summary["devices"]["sim-01"]["name"]]
    expected = [np.nanmean(lzc[np.abs(t - EPOCH - x - 0.05) < 0.5]) for x in trace["x"]]
    assert len(expected) > 45
    assert trace["y"] == pytest.approx(expected, abs=1e-4)


def test_the_report_has_every_part_and_says_that_it_is_simulated(results):
    *_, report = results
    assert report.sections == [
        "In short",
        "Shared response (ISC)",
        "Complexity (LZc)",
        "Rhythms (band power)",
        "Microstates",
        "Data quality and timing",
        "Methods",
    ]
    for part in (
        "simulated signals",
        "Recorded from 2027-01-1",
        "Film 0:08",
        "Uncertainty (ms)",
        "analyzed live",
    ):
        assert part in report.text


def test_without_any_message_there_is_still_a_report(tmp_path):
    summary = write_results([], EngineSettings(), tmp_path, EPOCH, title="", warnings=["It was cut short."])
    assert (summary["devices"], summary["duration_s"]) == ({}, 0)
    report = Report(tmp_path / "report.html")
    assert "No headset sent anything" in report.text
    assert "It was cut short." in report.text
    assert (tmp_path / "report.html").stat().st_size < 50_000


def test_one_person_with_unnamed_channels(tmp_path):
    analyze(recording("formats/openbci-v6.txt"), tmp_path, offline_isc=True)
    report = Report(tmp_path / "report.html")
    assert "that takes two people or more" in report.text
    assert "Microstates There are no values: microstates need electrode names" in report.text
    assert len(report.chart("Band power")) >= 5
    assert "<image" not in report.markup


def test_a_headset_on_the_table_gives_a_reason_and_no_figure(tmp_path):
    analyze(recording("formats/emotiv-testbench-no-contact.edf"), tmp_path)
    report = Report(tmp_path / "report.html")
    assert "Nothing could be measured" in report.text
    assert "put the headset on" in report.text
    assert [caption[:13] for caption in report.charts] == ["Usable signal"]


def test_a_recording_of_one_second_is_called_too_short(tmp_path):
    analyze(write_edf(tmp_path / "ann.edf", audience(1, 1)[0, :, :RATE]), tmp_path / "out")
    assert "ann: no values, because there was too little signal" in Report(tmp_path / "out/report.html").text
