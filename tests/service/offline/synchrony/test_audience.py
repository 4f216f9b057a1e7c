"""One person against a recorded audience: the file, the live engine, and the commands."""

import json

import numpy as np
import pytest

from neurochorus.dsp.errors import InputError
from neurochorus.service import analyze, make_audience
from neurochorus.service.config import load_config
from neurochorus.service.measures.schema import any_message
from neurochorus.service.models.audience import read_audience
from neurochorus.service.outputs.privacy import Privacy
from neurochorus.service.recording.choices import RecordedConfig, choices_of
from neurochorus.service.server.web.subscription import Subscription, View
from support.analysis import EPOC, RATE, Report, audience, run_analyze, summary_in, write_edf
from support.data import recordings
from support.engine import ONLY_ISC, Arrays, drive, load, make_engine

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    """Four who saw it, each from another place in their file; and a fifth person's signal."""
    folder, eeg = tmp_path_factory.mktemp("audience"), audience(5, 50)
    files = [
        write_edf(folder / f"p{at}.edf", eeg[at, :, at * RATE :], markers=[(5 - at, "Film")])
        for at in range(4)
    ]
    made = make_audience(files, folder / "film.npz", marker="film")
    assert (made["people"], round(made["duration_s"]), made["warnings"]) == (4, 45, [])
    return folder / "film.npz", eeg[4], files


def watch(path, person, markers, until, **settings):
    """``markers`` are (when it arrives, when it happened, label)."""
    engine, source, output, now = (
        make_engine(isc={"audience": path}, **ONLY_ISC, **settings),
        Arrays({"live": person}),
        None,
        0,
    )
    for arrival, t, label in markers:
        output, now = drive(engine, source, arrival, now, 1, output), arrival
        engine.add_marker(label, "test", t)
    return drive(engine, source, until, now, 1, output)


@pytest.mark.parametrize("who", range(5))
def test_each_flicker_person_follows_the_other_four_but_not_a_second_late(tmp_path, who):
    files = recordings("flicker/*.edf")
    make_audience(files[:who] + files[who + 1 :], tmp_path / "four.npz")
    settings = {"isc": {"audience": tmp_path / "four.npz"}, **ONLY_ISC}
    (whole,) = analyze(files[who], settings=settings).summary["audience"]["viewings"]
    person = load(files[who])
    on_time, late = (
        np.nanmean(watch(tmp_path / "four.npz", person, [(0, t, "start")], 210).isc()[1]) for t in (0, -1)
    )
    assert whole["isc"] > 2 * whole["chance"] and whole["p"] < 0.01
    assert on_time > 2 * whole["chance"] and abs(late) < 0.02


def test_a_late_marker_costs_only_its_delay_and_a_second_one_starts_again(film):
    path, eeg, _ = film
    twice = (np.hstack([eeg, eeg]), RATE, EPOC)
    prompt = watch(path, twice, [(5, 5, "film"), (20, 20, "another"), (55, 55, " FILM")], 100)
    late = watch(path, twice, [(25, 5, "film")], 60)
    (t, isc), chance = prompt.isc(), prompt.isc("chance")[1]
    for viewing in ((t > 10) & (t < 50), (t > 60) & (t < 100)):
        assert np.mean(isc[viewing] > chance[viewing]) > 0.8
    assert np.isnan(isc[(t < 8) | ((t > 52) & (t < 58))]).all() and np.isnan(late.isc()[1][:24]).all()
    np.testing.assert_array_equal(late.isc()[1][25:50], isc[25:50])
    assert "waiting for the marker 'film'" in prompt.values("isc", "live")[3]["reason"]
    assert "has ended" in late["isc"][-1]["reason"] and prompt["isc"][69]["position_s"] == 15
    for message in prompt.all:
        any_message().validate_python(message)


def test_a_stranger_is_at_chance_and_changes_no_filter(film):
    path, _, _ = film
    runs = [
        watch(path, (audience(1, 45, seed)[0], RATE, EPOC), [(0, 0, "film")], 45) for seed in range(1, 19)
    ]
    p = np.hstack([run.isc("p")[1] for run in runs])
    assert np.mean(p[np.isfinite(p)] <= 0.05) < 0.1
    assert len({str(m["patterns"]) for run in runs for m in run["isc"] if m["isc"]}) == 1


def test_one_headset_gets_isc_feedback(film):
    path, eeg, _ = film
    loop = {"device": "live", "measure": "isc", "direction": "up", "baseline_s": 10}
    values = (
        watch(path, (eeg, RATE, EPOC), [(5, 5, "film")], 50, feedback=[loop])
        .values("feedback", "live")
        .values()
    )
    training = [value for value in values if value.get("phase") == "training" and value["value"] is not None]
    assert len(training) > 20 and any(value["reward"] for value in training)


def test_a_lone_participant_in_a_loop_is_not_sent_their_true_isc_as_the_groups(film):
    message = watch(film[0], (film[1], RATE, EPOC), [(5, 5, "film")], 15)["isc"][-1]
    view = View("participant", "live", Subscription())
    (privacy := Privacy()).note(message)
    assert view.select(message, privacy)["isc"]
    privacy.note({"kind": "feedback", "t": message["t"], "devices": {"live": {"phase": "training"}}})
    assert view.select(message, privacy) is None


def test_the_settings_saved_with_a_recording_load_again(film, tmp_path):
    engine = make_engine(isc={"audience": film[0]})
    (text,) = RecordedConfig("lesson", engine.settings).update(choices_of(engine, True, {}), set()).values()
    (tmp_path / "analyze.toml").write_bytes(text)
    saved = load_config(tmp_path / "analyze.toml")
    assert (saved.isc, saved.connectivity) == (engine.settings.isc, engine.settings.connectivity)


def test_analyze_lines_files_up_at_the_marker_and_reports(film, tmp_path):
    path, eeg, _ = film
    files = [
        write_edf(tmp_path / "fifth.edf", eeg[:, 2 * RATE :], markers=[(3, "film")]),
        write_edf(tmp_path / "stranger.edf", audience(1, 50, 9)[0], markers=[(4.3, "film")]),
    ]
    assert run_analyze(*files, "--audience", path, "--out", tmp_path / "out").code == 0
    fifth, stranger = summary_in(tmp_path / "out")["audience"]["viewings"]
    assert fifth["p"] < 0.01 < stranger["p"] and fifth["isc"] > 5 * abs(stranger["isc"])
    assert (
        "filters of a correlated component analysis of the audience alone"
        in Report(tmp_path / "out/report.html").text
    )


def test_what_does_not_fit_is_refused(film, tmp_path):
    path, eeg, members = film
    narrow = write_edf(tmp_path / "narrow.edf", eeg[:12], EPOC[:12], markers=[(5, "film")])
    unmarked = write_edf(tmp_path / "unmarked.edf", eeg)
    for file, words in (
        (narrow, "lacks channels"),
        (members[0], "part of the audience"),
        (unmarked, "no marker 'film'"),
    ):
        refused = run_analyze(file, "--audience", path, "--out", tmp_path / "out")
        assert refused.code == 2 and words in refused.err
    output = watch(path, (eeg[:12], RATE, EPOC[:12]), [(5, 5, "film")], 20)
    assert np.isnan(output.isc()[1]).all() and EPOC[13] in output.status["live"]["isc_reason"]
    with pytest.raises(InputError, match="two people or more"):
        make_audience(members[:1], tmp_path / "one.npz")
    with pytest.raises(InputError, match="--overwrite"):
        make_audience(members, path)


def test_a_group_that_shares_nothing_is_warned_of(tmp_path):
    files = [write_edf(tmp_path / f"{seed}.edf", audience(1, 30, seed)[0]) for seed in range(3)]
    assert "share no response" in make_audience(files, tmp_path / "none.npz")["warnings"][0]


def test_newer_damaged_and_pickled_files_are_refused(film, tmp_path):
    with np.load(film[0]) as archive:
        arrays = dict(archive)
    newer = json.dumps(json.loads(arrays["about"].tobytes()) | {"version": 3}).encode()
    for change, words in (
        ({"about": np.frombuffer(newer, np.uint8)}, "version 3, .* Upgrade"),
        ({"total": arrays["total"][:, :-1]}, "damaged"),
        ({"filters": arrays["filters"] * np.nan}, "damaged"),
        ({"isc": np.array([{}], object)}, "damaged"),
    ):
        np.savez(tmp_path / "changed.npz", **arrays | change)
        with pytest.raises(InputError, match=words):
            read_audience(tmp_path / "changed.npz")
    (tmp_path / "cut.npz").write_bytes(film[0].read_bytes()[:5000])
    for name, words in (("cut.npz", "damaged"), ("absent.npz", "Cannot read")):
        with pytest.raises(InputError, match=words):
            make_engine(isc={"audience": tmp_path / name})
