import json
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from neurochorus.drivers.simulator import EPOC, canonical_maps
from neurochorus.service.engine import Engine
from neurochorus.service.models.maps import MapSet, maps_to_document
from support.analysis import (
    ONLY_ISC,
    RATE,
    Report,
    audience,
    column,
    rows,
    run_analyze,
    summary_in,
    write_edf,
)
from support.data import recording, recordings
from support.engine import load
from support.planted import planted
from support.processes import NEUROCHORUS, running, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def eeg():
    return audience(3, 30)


@pytest.fixture
def short(tmp_path, eeg):
    return write_edf(tmp_path / "ann.edf", eeg[0, :, : 6 * RATE])


@pytest.fixture(scope="module")
def flicker(tmp_path_factory):
    out = tmp_path_factory.mktemp("flicker")
    (config := tmp_path_factory.mktemp("config") / "classic.toml").write_text('[isc]\nmethod = "classic"')
    done = run_analyze(*recordings("flicker/*.edf"), "--out", out, "--offline-isc", "--config", config)
    assert done.code == 0, done.err
    return out


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_files_have_the_fixed_columns(flicker):
    headers = {
        "isc": "t,isc1,isc2,isc3,chance,p,n,isc_sustained,chance_sustained,p_sustained",
        "isc_devices": "t,device,isc",
        "lzc": "t,device,lzc",
        "bands": "t,device,delta,theta,alpha,beta,gamma,workload,drowsiness",
        "microstates": "t,device,labels,coverage_A,coverage_B,coverage_C,coverage_D",
        "markers": "t,label,source",
    }
    for name, header in headers.items():
        first, *others = (flicker / f"{name}.csv").read_text().splitlines()
        assert first == header
        assert not any(word in line.lower() for line in others for word in ("nan", "none", "null"))
    assert rows(flicker / "isc.csv")[0] == dict.fromkeys(headers["isc"].split(","), "") | {
        "t": "1.0",
        "n": "0",
    }
    assert column(flicker / "lzc.csv", "t").max() == 210
    assert column(flicker / "markers.csv", "t").tolist() == [10.5 * trial for trial in range(20)]
    devices = summary_in(flicker)["devices"]
    assert list(devices) == [f"person-{n}" for n in range(1, 6)]
    assert {(len(device["channels"]), device["rate"]) for device in devices.values()} == {(8, 240)}


def test_people_who_saw_the_same_flicker_share_a_response(flicker):
    isc = column(flicker / "isc.csv", "isc1")
    assert np.isfinite(isc).sum() > 190
    assert 0.07 <= np.nanmean(isc) < 0.11
    offline = summary_in(flicker)["offline_isc"]
    assert offline["p"] < 0.02
    assert offline["chance"] < 0.03
    assert 0.07 < offline["cross_validated"][0] <= offline["isc"][0] < 0.11
    assert offline["channels"][np.abs(offline["patterns"][0]).argmax()] in ("O1", "O2", "Oz", "Iz", "POz")


def test_offline_windows_lie_on_the_times_of_the_causal_ones(flicker):
    causal, offline = (
        dict(zip(column(flicker / name, "t"), column(flicker / name, "isc1"), strict=True))
        for name in ("isc.csv", "isc_offline.csv")
    )
    times = np.arange(30, 200)
    match = [
        np.corrcoef([causal[t] for t in times], [offline[t + lag] for t in times])[0, 1] for lag in (-1, 0, 1)
    ]
    assert match[1] == max(match) > 0.95


def test_the_report_shows_what_the_tables_hold(flicker):
    report, isc = Report(flicker / "report.html"), column(flicker / "isc.csv", "isc1")
    known = np.isfinite(isc)
    traces = report.chart("ISC of ")
    assert traces["ISC"]["x"] == column(flicker / "isc.csv", "t")[known].tolist()
    assert traces["ISC"]["y"] == pytest.approx(isc[known], rel=1e-3)
    assert traces["Chance"]["y"][: known.sum()] == pytest.approx(
        column(flicker / "isc.csv", "chance")[known], rel=1e-3
    )
    assert traces["Marker"]["text"][:2] == ["trial/1", "trial/2"]
    above = np.mean(column(flicker / "isc.csv", "p")[known] < 0.05)
    assert f"Mean ISC {np.nanmean(isc):.3f} Above chance {100 * above:.0f} %" in report.text
    assert "were more alike than chance explains: ISC 0.09" in report.text
    assert report.markup.count("<image") == 3 + 3 + 5 + 4
    assert "isc.shrinkage 0.1" in report.text


def test_by_default_a_response_of_real_size_is_found_with_each_person_s_pattern(tmp_path):
    files = [write_edf(tmp_path / f"p{at}.edf", eeg) for at, eeg in enumerate(planted(100, 1.5, seconds=100))]
    (config := tmp_path / "isc.toml").write_text(ONLY_ISC)
    assert run_analyze(*files, "--out", tmp_path / "out", "--offline-isc", "--config", config).code == 0
    found = summary_in(tmp_path / "out")
    assert found["isc"]["method"] == "personal" and found["offline_isc"]["p"] < 0.01
    assert np.mean(column(tmp_path / "out/isc.csv", "p_sustained")[60:] < 0.05) > 0.9
    sites, people = found["offline_isc"]["channels"], found["offline_isc"]["personal_patterns"].values()
    peaks = [sites[np.abs(person["pattern"]).argmax()] for person in people]
    assert len(peaks) == 9 and sum(site in ("P7", "P8", "O1", "O2") for site in peaks) >= 7
    assert 0.6 < np.median([person["likeness"] for person in people]) < 0.999
    text = Report(tmp_path / "out/report.html").text
    assert "Each person's pattern" in text and "a filter for each of six bands" in text


def test_unrelated_people_share_nothing(tmp_path):
    files = []
    for shift, path in enumerate(recordings("emotiv/person-*.edf")):
        eeg, rate, labels = load(path)
        files.append(
            write_edf(tmp_path / path.name, eeg[:, 7 * shift * RATE :][:, : 79 * RATE], labels, int(rate))
        )
    assert run_analyze(*files, "--out", tmp_path / "out", "--offline-isc").code == 0
    isc = column(tmp_path / "out/isc.csv", "isc1")
    assert np.isfinite(isc).sum() > 50
    assert abs(np.nanmean(isc)) < 0.03
    offline = summary_in(tmp_path / "out")["offline_isc"]
    assert offline["p"] > 0.05
    assert abs(offline["cross_validated"][0]) < 0.03
    assert "not clearly more alike than chance" in Report(tmp_path / "out/report.html").text


def test_the_configuration_and_the_baseline_take_effect(tmp_path, eeg):
    louder = eeg[0] * np.where(np.arange(eeg.shape[2]) < 15 * RATE, 1, 2)
    (tmp_path / "c.toml").write_text("[lzc]\nlz76 = true\nper_channel = true\n[isc]\nenabled = false\n")
    options = "--config", tmp_path / "c.toml", "--baseline", 10, "--out", tmp_path / "out"
    assert run_analyze(write_edf(tmp_path / "ann.edf", louder), *options).code == 0
    late = column(tmp_path / "out/bands.csv", "t") > 18
    assert np.nanmedian(column(tmp_path / "out/bands.csv", "beta_change")[late]) == pytest.approx(6, abs=1)
    assert list(rows(tmp_path / "out/lzc.csv")[0]) == ["t", "device", "lzc", "lz76", "change"]
    assert len({row["label"] for row in rows(tmp_path / "out/lzc_channels.csv")}) == 14
    assert not (tmp_path / "out/isc.csv").exists()
    assert "Change from each person's baseline" in Report(tmp_path / "out/report.html").text


def test_rate_and_channels_supply_what_a_file_lacks(tmp_path):
    eye_state, cyton = recording("emotiv/eye-state.csv"), recording("formats/openbci-v6.txt")
    refused = run_analyze(eye_state, "--out", tmp_path / "a")
    assert refused.code == 2
    assert "--rate" in refused.err
    assert run_analyze(eye_state, "--out", tmp_path / "a", "--rate", 128).code == 0
    assert summary_in(tmp_path / "a")["duration_s"] == pytest.approx(117, abs=0.1)
    names = "Fp1,Fp2,C3,C4,P7,P8,O1,O2"
    assert run_analyze(cyton, "--out", tmp_path / "b", "--channels", names).code == 0
    assert summary_in(tmp_path / "b")["devices"]["openbci-v6"]["channels"] == names.split(",")


def test_every_bad_input_is_named_before_any_work(tmp_path, short, monkeypatch):
    monkeypatch.setattr(Engine, "process", lambda *_: pytest.fail("the work began"))
    (tmp_path / "empty.edf").touch()
    (tmp_path / "off.toml").write_text("[isc]\nenabled = false\n")
    (tmp_path / "maps.toml").write_text("[microstates]\nmaps = 'absent.json'\n")
    out = tmp_path / "new" / "out"
    for arguments, named in [
        ((tmp_path / "gone.edf", tmp_path / "empty.edf", "--out", out), ("gone.edf", "empty.edf")),
        (("--align", "marker", "--out", out), ("--marker LABEL",)),
        (("--marker", "go", "--out", out), ("ann.edf has no marker 'go'",)),
        (("--marker", "go", "--align", "clock", "--out", out), ("contradict",)),
        (("--baseline", 0, "--out", out), ("--baseline",)),
        (("--offline-isc", "--config", tmp_path / "off.toml", "--out", out), ("isc.enabled",)),
        (("--config", tmp_path / "maps.toml", "--out", out), ("absent.json",)),
        (("--out", tmp_path / "empty.edf"), ("Choose another --out",)),
    ]:
        done = run_analyze(short, *arguments)
        assert done.code == 2
        assert all(part in done.err for part in named), done.err
        assert not out.parent.exists()


def test_results_are_replaced_only_when_asked_and_never_mixed(tmp_path, short, monkeypatch):
    out = tmp_path / "out"
    assert run_analyze(short, "--out", out).code == 0
    (out / "notes.txt").write_text("mine")
    before = contents(out)
    with monkeypatch.context() as patch:
        patch.setattr(Engine, "process", lambda *_: pytest.fail("the work began"))
        refused = run_analyze(short, "--out", out)
    assert (refused.code, contents(out)) == (2, before)
    assert "--overwrite" in refused.err

    (tmp_path / "c.toml").write_text(ONLY_ISC)
    assert run_analyze(short, "--out", out, "--overwrite", "--config", tmp_path / "c.toml").code == 0
    tables = [f"{name}.csv" for name in summary_in(out)["tables"]]
    assert "lzc.csv" not in tables
    assert set(contents(out)) == {"notes.txt", "summary.json", "report.html", *tables}


def test_a_recording_is_never_replaced_by_a_result(tmp_path, eeg):
    path = tmp_path / "bands.csv"
    np.savetxt(path, eeg[0, :4, :600].T, delimiter=",", header="F3,F4,O1,O2", comments="")
    before = path.read_bytes()
    done = run_analyze(path, "--rate", RATE, "--out", tmp_path, "--overwrite")
    assert (done.code, path.read_bytes()) == (2, before)
    assert "would replace the recording" in done.err


def test_a_full_disk_at_the_last_file_leaves_the_earlier_results(tmp_path, short, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    assert run_analyze(short, "--out", tmp_path / "out").code == 0
    before = contents(tmp_path / "out")
    monkeypatch.setattr(Path, "write_text", full)
    done = run_analyze(short, "--out", tmp_path / "out", "--overwrite", "--baseline", 1)
    assert (done.code, contents(tmp_path / "out")) == (2, before)
    assert "No space left" in done.err


def test_ctrl_c_leaves_nothing_behind(tmp_path, eeg):
    path, out = write_edf(tmp_path / "long.edf", np.tile(eeg[0], 240)), tmp_path / "out"
    with running([*NEUROCHORUS, "analyze", path, "--out", out], stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: any(sheet.stat().st_size for sheet in out.glob("*/bands.csv")), "the first results")
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1].strip() == ""
    assert process.returncode == 130
    assert not out.exists()


def test_a_signal_inside_the_engine_waits_for_the_end_of_the_pass(tmp_path, short, monkeypatch):
    process, finished = Engine.process, []

    def signalled(engine, events, now):
        if now == 3:
            signal.raise_signal(signal.SIGTERM)
        finished.append(now)
        return process(engine, events, now)

    monkeypatch.setattr(Engine, "process", signalled)
    assert run_analyze(short, "--out", tmp_path / "out").code == 130
    assert finished == [1, 2, 3]
    assert not (tmp_path / "out").exists()


def test_two_files_of_one_name_are_two_people(tmp_path, eeg):
    """The second begins earlier, so the order of the arguments does not tell which is which."""
    files = [
        write_edf(tmp_path / "Schüler eins" / "Zoë é.EDF", eeg[0, :, 2 * RATE :], started_s=2),
        write_edf(tmp_path / "学生" / "Zoë é.EDF", 4 * eeg[1]),
    ]
    out = tmp_path / "résumé [b]"
    done = run_analyze(*files, "--align", "clock", "--out", out)
    assert str(out) in done.out
    summary = summary_in(out)
    assert set(summary["devices"]) == {"Zoë é", "Zoë é-2"}
    assert summary["isc"]["windows"] > 10
    assert [file["path"] for file in summary["files"]] == list(map(str, files))
    beta = [
        np.median(
            [float(row["beta"]) for row in rows(out / "bands.csv") if row["device"] == id_ and row["beta"]]
        )
        for (id_,) in (file["devices"] for file in summary["files"])
    ]
    assert beta[1] > 4 * beta[0]
    assert "Zoë é (Zoë é-2)" in Report(out / "report.html").text


def test_no_text_becomes_a_formula(tmp_path, eeg):
    labels = ["=1+1", "@SUM(A1)", "a;=2", '-3,"x"', "+cmd|' /C calc'!A0"]
    path = write_edf(tmp_path / "=HYPERLINK(1).edf", eeg[0, :, : 6 * RATE], markers=list(enumerate(labels)))
    assert run_analyze(path, "--out", tmp_path / "out").code == 0
    written = [row["label"] for row in rows(tmp_path / "out/markers.csv")]
    assert written == ["'=1+1", "'@SUM(A1)", "a;'=2", '\'-3,"x"', "'+cmd|' /C calc'!A0"]
    cells = {
        cell for sheet in (tmp_path / "out").glob("*.csv") for row in rows(sheet) for cell in row.values()
    }
    assert "'=HYPERLINK(1)" in cells
    for cell in cells:
        if cell.startswith(tuple("=+-@")):
            assert np.isfinite(float(cell))


def test_the_report_names_no_folder(tmp_path, eeg):
    whole = write_edf(tmp_path / "private folder" / "ann.edf", eeg[0])
    whole.write_bytes(whole.read_bytes()[:-5000])
    maps = MapSet("AB", EPOC, canonical_maps(EPOC)[:2])
    (whole.parent / "maps.json").write_text(json.dumps(maps_to_document(maps)))
    (whole.parent / "c.toml").write_text("[microstates]\nmaps = 'maps.json'\n")
    done = run_analyze(whole, "--config", whole.parent / "c.toml", "--out", whole.parent / "out")
    assert f"Warning: {whole}: " in done.err
    report = Report(whole.parent / "out/report.html")
    assert "What limits these results ann.edf: " in report.text
    assert "microstates.maps maps.json" in report.text
    assert "private folder" not in report.markup
    assert tmp_path.name not in report.markup
    assert list(rows(whole.parent / "out/microstates.csv")[0])[3:] == ["coverage_A", "coverage_B"]
