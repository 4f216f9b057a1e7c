"""Reading a study: its table, headsets, markers and montage."""

import shutil

import numpy as np
import pytest

from neurochorus.drivers.simulator import EPOC, Fault, Seat, SimulatedRoom
from neurochorus.dsp.errors import InputError
from neurochorus.service.offline import pipeline
from neurochorus.service.offline.study.design import open_study
from neurochorus.service.offline.study.signals import StudySignals
from support.analysis import write_edf
from support.engine import load
from support.study import run, write_table, write_xdf

HEADER = "file,person,condition,start,stop"


def spans(design, person):
    return [(e.condition, e.first / 128, e.stop / 128) for e in design.episodes if e.person == person]


def test_a_table_from_a_spreadsheet_is_read_with_paths_beside_it(study, tmp_path, monkeypatch):
    (tmp_path / "raw").mkdir()
    shutil.copy(study.parent / "p0.edf", tmp_path / "raw" / "zoë.edf")
    text = "My study\n Person ;FILE;Condition;Start (s);Stop;Notes\nZoë;raw\\zoë.edf;Rest;0,5;10;\n\n"
    text += "zoë;raw/zoë.edf;task;10;99;late\nZOË;./raw/zoë.edf;REST;5;8;\n"
    (tmp_path / "study.csv").write_text(text, "utf-16")
    monkeypatch.chdir(study.parent)
    design = open_study(tmp_path / "study.csv")
    assert (design.people, design.conditions, len(design.recordings)) == (("Zoë",), ("Rest", "task"), 1)
    assert spans(design, "Zoë") == [("Rest", 0.5, 10), ("task", 10, 62)]
    assert "not used: notes" in design.warnings[0] and "line 5: stop is 99 s" in design.warnings[1]


@pytest.mark.parametrize(
    ("rows", "complaints"),
    [
        (
            [("p0.edf", "", "a", "", ""), ("p1.edf", "y", "b", 9, 3)],
            ["line 2: person is empty", "line 3: start is 9"],
        ),
        (
            [("no.edf", "x", "a", "", ""), ("nor.edf", "y", "b", "", "")],
            ["line 2", "no.edf", "line 3", "nor.edf"],
        ),
        ([("p0.edf", "x", "a", 70, ""), ("p1.edf", "y", "b", "", "")], ["start is 70 s", "lasts 62.0 s"]),
        (
            [("p0.edf", "x", "a", 0, 20), ("p0.edf", "x", "b", 19, "")],
            ["line 3", "already x's 'a'", "line 2"],
        ),
        (
            [("p0.edf", "x", "a", "", ""), ("p0.edf", "y", "a", "", ""), ("p1.edf", "z", "b", "", "")],
            ["already x's"],
        ),
        ([("p0.edf", "x", "a", "", ""), ("p1.edf", "y", "A", "", "")], ["2 to 12 conditions, not 1"]),
        ([], ["has no rows"]),
    ],
)
@pytest.mark.parametrize("command", ["compare", "train"])
def test_a_bad_table_is_refused_before_any_signal_is_read(
    study, tmp_path, monkeypatch, command, rows, complaints
):
    monkeypatch.setattr(pipeline, "play", None)
    table = write_table(tmp_path / "bad.csv", HEADER, [(study.parent / file, *rest) for file, *rest in rows])
    result = run(command, table, "--out", tmp_path / "out")
    assert result.code == 2 and all(complaint in result.err for complaint in complaints), result.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"conditions": ["calm", "sleep"]}, "'sleep', which the table lacks. Choose from 'calm', 'busy'"),
        ({"markers": ["Alarm"]}, "2 to 12 times"),
        ({"markers": ["Alarm", "Radio"]}, "'Radio' selects no signal.*'Event/Routine'"),
        ({"markers": ["Event", "Alarm"]}, "'Alarm' selects no signal of its own"),
        ({"markers": ["Alarm", "Routine"], "span": (5, 0)}, "--span is 5 0"),
        ({"span": (0, 5)}, "counted from markers"),
        ({"settings": {"eyes": {"remove": "all"}}}, "would pass for a difference"),
        (
            {"settings": {"device": [{"match": "p3", "exclude": True}]}},
            "p3 cannot be measured: it is excluded",
        ),
    ],
)
def test_bad_options_are_named(study, options, complaint):
    with pytest.raises(InputError, match=complaint):
        open_study(study, **options)


def test_markers_last_until_the_next_or_for_a_span_and_no_second_is_in_two_conditions(study, tmp_path):
    table = write_table(tmp_path / "s.csv", "file,person", [(study.parent / "p0.edf", "x")])
    until_next = open_study(table, markers=["routine", "Event/Alarm"])
    assert spans(until_next, "x") == [("routine", 1, 16), ("routine", 16, 31), ("Event/Alarm", 31, 47)]
    before = open_study(table, markers=["Routine", "Alarm"], span=(-5, 0))
    assert spans(before, "x") == [("Routine", 0, 1), ("Routine", 11, 16), ("Alarm", 26, 31)]
    long = open_study(table, markers=["Routine", "Alarm"], span=(0, 20))
    assert spans(long, "x") == [("Routine", 1, 21), ("Routine", 21, 31), ("Alarm", 36, 51)]
    assert "5.0 s belong to two conditions" in long.warnings[0]


def test_a_file_of_several_people_needs_to_know_who_is_meant(tmp_path):
    room = SimulatedRoom(3)
    truth = room.eeg(0, 8)
    write_xdf(tmp_path / "class.xdf", room, 8)
    header = "file,person,condition,device"
    rows = [("class.xdf", "Ann", "a", "SIM-03"), ("class.xdf", "sim-01", "b", "")]
    design = open_study(write_table(tmp_path / "s.csv", header, rows))
    signals = StudySignals(design, tmp_path)
    for episode, person in zip(design.episodes, (2, 0), strict=True):
        got = signals.read(episode, 384, 896).samples[design.montage.labels.index("O1")]
        lagged = [
            [np.corrcoef(got, eeg[EPOC.index("O1"), 384 - k : 896 - k])[0, 1] for k in range(12)]
            for eeg in truth
        ]
        assert np.max(lagged, axis=1).argmax() == person and np.max(lagged) > 0.8
    rows[0] = ("class.xdf", "Ann", "a", "")
    with pytest.raises(InputError, match="column `device`: sim-01, sim-02, sim-03"):
        open_study(write_table(tmp_path / "s.csv", header, rows))


@pytest.mark.parametrize("away_s", [0.1, 3])
def test_a_headset_that_restarts_stays_one_person_with_both_parts(tmp_path, away_s):
    write_xdf(tmp_path / "class.xdf", SimulatedRoom([Seat(), Seat(faults=[Fault("killed", 8, away_s)])]), 20)
    rows = [("class.xdf", "*", "a", 2, 7), ("class.xdf", "*", "b", 15, 19)]
    design = open_study(write_table(tmp_path / "s.csv", HEADER, rows))
    assert design.people == ("sim-01", "sim-02")
    signals = StudySignals(design, tmp_path)
    assert all(signals.read(e).good.all() for e in design.episodes)


def test_a_file_is_run_once_and_windows_stay_within_their_rows(study, tmp_path, monkeypatch):
    played, play = [], pipeline.play
    monkeypatch.setattr(
        pipeline, "play", lambda files, engine, progress: played.append(files) or play(files, engine)
    )
    eeg, _, _ = load(study.parent / "p0.edf")
    write_edf(tmp_path / "steps.edf", eeg * np.where(np.arange(eeg.shape[1]) // 1280 % 2, 0.5, 1))
    rows = [("steps.edf", "x", "ab"[at % 2], 10 * at, 10 * at + 10) for at in range(1, 5)]
    design = open_study(write_table(tmp_path / "s.csv", HEADER, rows))
    signals = StudySignals(design, tmp_path)
    for episode in design.episodes:
        (windows, _), *others = signals.windows([episode], 384, 128)
        whole = signals.read(episode, cleaned=True).samples
        assert len(windows) == 8 and not others
        assert np.array_equal(windows[0], whole[:, :384]) and np.array_equal(windows[-1], whole[:, -384:])
    assert len(played) == 1


def test_a_copy_of_a_file_under_another_name_is_refused(study, tmp_path):
    shutil.copy(study.parent / "p0.edf", tmp_path / "copy.edf")
    rows = [(study.parent / "p0.edf", "x", "a"), ("copy.edf", "y", "b")]
    result = run(
        "compare", write_table(tmp_path / "s.csv", "file,person,condition", rows), "--out", tmp_path / "o"
    )
    assert result.code == 2 and "copy.edf holds the very same signal as p0.edf" in result.err


def test_files_without_a_rate_or_names_need_the_options(study, tmp_path):
    header = ",".join(f"Channel {number}" for number in range(1, 15))
    for name in "01":
        np.savetxt(
            tmp_path / f"{name}.csv",
            load(study.parent / f"p{name}.edf")[0].T[:1500],
            "%.2f",
            ",",
            header=header,
            comments="",
        )
    table = write_table(
        tmp_path / "s.csv", "file,person,condition", [("0.csv", "x", "a"), ("1.csv", "x", "b")]
    )
    assert "--rate" in run("compare", table, "--out", tmp_path / "o").err
    unnamed = run("compare", table, "--out", tmp_path / "o", "--rate", 128)
    assert unnamed.code == 0 and "no electrode names" in unnamed.err and "No microstates" in unnamed.err
    assert "--channels" in run("train", table, "--out", tmp_path / "t", "--rate", 128).err
    assert set(open_study(table, rate=128, channels=EPOC).montage.labels) == set(EPOC)
    write_table(table, "file,person,condition", [("0.csv", "x", "a"), (study.parent / "p1.edf", "x", "b")])
    with pytest.raises(InputError, match=r"0\.csv has no electrode names"):
        open_study(table, rate=128)
