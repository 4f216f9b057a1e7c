"""A decorated function gets everything that a built-in measure has, and cannot harm the others."""

import threading

import numpy as np
import pytest

from neurochorus.drivers.simulator import EPOC, SimulatedRoom
from neurochorus.dsp.errors import InputError
from neurochorus.service import analyze, compare, window_measure
from neurochorus.service.config import Config, load_config
from neurochorus.service.engine import Engine
from neurochorus.service.measures import plugins, registry
from neurochorus.service.measures.schema import any_message, json_schema
from neurochorus.service.offline.analyze.writing import result_files
from neurochorus.service.recording.report import write_report
from support.analysis import Report, column, rows, write_edf
from support.engine import Arrays, Output, drive
from support.plugins import RMS_FILE, define_rms, own_registry
from support.processes import wait_for
from support.recording import start, stop
from support.service import scripted
from support.study import ONLY_BANDS, by_feature, calm_then_busy, run

RATE = 128


@pytest.fixture(autouse=True)
def _forgotten_afterwards():
    with own_registry():
        yield


def rhythm(amplitude, seconds=8):
    """10 Hz on every channel, each with a phase of its own, and a little noise."""
    rng = np.random.default_rng(amplitude)
    phases = 2 * np.pi * (10 * np.arange(seconds * RATE) / RATE + rng.random((14, 1)))
    return amplitude * np.sin(phases) + rng.normal(0, 1, phases.shape)


def measured(settings=None):
    people = {"a": (rhythm(20), RATE, EPOC), "b": (rhythm(40), RATE, EPOC)}
    engine = Engine(settings)
    output = drive(engine, Arrays(people), 8)
    engine.close()
    return output


def test_the_design_s_example_gives_a_table_a_chapter_and_a_summary(tmp_path):
    (plugin := tmp_path / "mine.py").write_text(RMS_FILE)
    files = [write_edf(tmp_path / f"p{size}.edf", rhythm(size)) for size in (20, 40)]
    done = run("analyze", *files, "--plugin", plugin, "--baseline", 2, "--out", tmp_path / "out")
    assert done.code == 0, done.err
    table = rows(tmp_path / "out/rms.csv")
    assert list(table[0]) == ["t", "device", "rms"]
    for size in (20, 40):
        own = [row for row in table if row["device"] == f"p{size}" and row["rms"]]
        assert set(np.diff([float(row["t"]) for row in own])) == {0.5}
        np.testing.assert_allclose([float(row["rms"]) for row in own], size / 2**0.5, rtol=0.03)
    report = Report(tmp_path / "out/report.html")
    assert "Rms" in report.sections and "Size of the signal." in report.text and "rms.step_s" in report.text


def test_its_table_in_the_configuration_sets_its_window_and_its_parameters(tmp_path):
    (config := tmp_path / "room.toml").write_text("[rms]\nstep_s = 0.25\ngain = 2\n")
    with pytest.raises(InputError, match=r"rms: unknown key.*--plugin"):
        load_config(config)
    define_rms()
    output = measured(load_config(config))
    t, values = output.series("rms", "a")
    assert set(np.diff(t)) == {0.25} and np.nanmedian(values) == pytest.approx(2 * 20 / 2**0.5, rel=0.03)
    for message in output["rms"]:
        any_message().validate_python(message)
    assert "rms" in json_schema()["discriminator"]["mapping"]
    assert not measured({"rms": {"enabled": False}})["rms"]
    with pytest.raises(InputError, match=r"rms\.gian: unknown key. The nearest valid key is rms\.gain"):
        Engine({"rms": {"gian": 2}})


def test_it_sees_only_good_windows_and_one_montage_at_a_time():
    seen = []

    @window_measure(fields={"peak": "uV", "label": ""})
    def sizes(windows, channels):
        seen.append((tuple(channels), windows.shape[1:], np.abs(windows).max()))
        return {"peak": np.abs(windows).max(axis=(1, 2)), "label": [None] * len(windows)}

    spoilt = rhythm(20)
    spoilt[:, 4 * RATE : 5 * RATE] = np.nan
    people = {"a": (spoilt, RATE, EPOC), "b": (rhythm(40)[:4], RATE, ("Fz", "Cz", "Pz", "Oz"))}
    values = drive(Engine(), Arrays(people), 8).values("sizes", "a")
    assert values[5.0] == {"peak": None, "label": None, "reason": "loss"}
    assert values[3.0]["peak"] > 15 and values[3.0]["reason"] == "the plug-in gave no value"
    assert {(len(channels), shape) for channels, shape, _ in seen} == {(14, (14, RATE)), (4, (4, RATE))}
    assert max(peak for *_, peak in seen) < 70


def test_feedback_and_alerts_take_its_name():
    define_rms()
    loops = [{"device": id_, "measure": "rms", "threshold": 20.0, "baseline_s": 0} for id_ in "ab"]
    output = measured({"feedback": loops, "alerts": {"high": {"rms": 20}, "high_s": 2}})
    rewards = {id_: output.series("feedback", id_, "reward")[1] for id_ in "ab"}
    assert not rewards["a"].any() and rewards["b"][-5:].all()
    assert [(alert["alert"], alert["device"]) for alert in output["alert"]] == [("rms_high", "b")]


def test_it_is_a_feature_of_compare_at_the_end_of_the_table(tmp_path):
    @window_measure(fields={"share": ""}, window_s=2.0)
    def theta_share(windows):
        power = (np.abs(np.fft.rfft(windows)) ** 2).mean(axis=1)
        return {"share": power[:, 8:16].sum(axis=1) / power[:, 16:26].sum(axis=1)}

    calls = []

    @window_measure(fields={"x": ""})
    def tires(windows):
        calls.append(1)
        return {"x": np.ones(len(windows)) * len(calls) / (len(calls) < 3)}

    with np.errstate(divide="ignore"):
        found = compare(
            calm_then_busy(tmp_path, seconds=12), settings=ONLY_BANDS | {"lzc": {"enabled": True}}
        )
    assert list(found.people[0])[-3:] == ["lzc", "theta_share", "tires"]
    row = by_feature(found)["theta_share"]
    assert row["difference"] > 0 and row["p"] < 0.05
    assert all(np.isnan(person["tires"]) for person in found.people)
    assert any("tires is switched off" in text for text in found.summary["warnings"])


def raises(windows):
    raise KeyError("no such thing")


def exits(windows):
    raise SystemExit


FAULTS = {
    "it raised KeyError: 'no such thing'": raises,
    "it raised SystemExit": exits,
    "the shape (1, 1)": lambda windows: {"x": np.ones((1, 1))},
    "the shape ()": lambda windows: {"x": 1.0},
    "it returned NaN": lambda windows: {"x": np.full(len(windows), np.nan)},
    "it returned inf": lambda windows: {"x": np.full(len(windows), np.inf)},
    "it returned '1'": lambda windows: {"x": ["1"] * len(windows)},
    "a dictionary with the field 'x'": lambda windows: np.ones(len(windows)),
}


@pytest.fixture(scope="module")
def undisturbed():
    return measured()


def assert_switched_off(output, cause, undisturbed):
    (alert,) = [each for each in output["alert"] if each["alert"] == "faulty_failed"]
    last = output["faulty"][-1]["devices"]["a"]
    assert alert["active"] and cause in alert["text"] and last["x"] is None and cause in last["reason"]
    for kind in ("lzc", "bands", "microstates", "isc"):
        assert output[kind] == undisturbed[kind]


@pytest.mark.parametrize("cause", FAULTS)
def test_a_faulty_one_is_switched_off_and_the_others_go_on(cause, undisturbed):
    @window_measure(fields={"x": ""})
    def faulty(windows):
        windows[:] = 0
        return FAULTS[cause](windows)

    output = measured()
    assert_switched_off(output, cause, undisturbed)
    assert np.isnan(output.series("faulty", "a", "x")[1]).all()


@pytest.mark.parametrize("slow_calls", [4, 100])
def test_only_a_persistently_slow_one_is_switched_off(slow_calls, undisturbed, monkeypatch):
    clock = type("Clock", (), {"now": 0.0, "perf_counter": lambda self: self.now})()
    monkeypatch.setattr(plugins, "time", clock)

    @window_measure(fields={"x": ""})
    def faulty(windows):
        clock.now += clock.now < slow_calls
        return {"x": np.ones(len(windows))}

    output = measured()
    if slow_calls > 4:
        assert_switched_off(output, "too slow", undisturbed)
    else:
        assert output["faulty"][-1]["devices"]["a"] == {"x": 1.0} and not output["alert"]


def test_live_a_hung_one_holds_nothing_up():
    release = threading.Event()

    @window_measure(fields={"x": ""})
    def faulty(windows):
        release.wait()

    engine, room = Engine({"faulty": {"slow_s": 0.02}}, live=True), SimulatedRoom(1)
    output = drive(engine, room, 8, output=Output())
    assert output["lzc"][-1]["t"] > 7
    wait_for(lambda: output.add(engine.process([], 8.0)) or output["alert"], "the alert")
    assert "did not answer within 1.2 s" in output["alert"][0]["text"]
    release.set()
    engine.close()


def test_a_failure_is_a_warning_of_analyze(tmp_path):
    (plugin := tmp_path / "mine.py").write_text(RMS_FILE.replace("** 0.5", "/ missing"))
    done = run(
        "analyze", write_edf(tmp_path / "p.edf", rhythm(20)), "--plugin", plugin, "--out", tmp_path / "o"
    )
    assert done.code == 0 and "NameError: name 'missing' is not defined (line 7)" in done.err
    assert np.isnan(column(tmp_path / "o/rms.csv", "rms")).all()
    assert np.isfinite(column(tmp_path / "o/lzc.csv", "lzc")).any()


def define(name, fields):
    def function(windows): ...

    function.__name__ = name
    window_measure(fields=fields)(function)


def test_no_name_of_a_table_message_or_quantity_can_be_taken():
    kinds = json_schema()["discriminator"]["mapping"]
    files = [name.partition(".")[0] for name in result_files(None) if name.endswith(".csv")]
    for name in {*Config.model_fields, *kinds, *files, *registry.quantities()}:
        with pytest.raises(InputError, match="is taken"):
            define(name, {"x": ""})
    for fields in ({"alpha": "", "x": ""}, {"t": ""}, {"reason": ""}):
        with pytest.raises(InputError, match="is taken"):
            define("mine", fields)
    for name in ("../up", "Upper", "<lambda>", "a+b", "x" * 33):
        with pytest.raises(InputError, match="cannot name a measure"):
            define(name, {"x": ""})


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        (None, "is not a Python file"),
        ("x = 1", "defines no measure"),
        ("def (", "SyntaxError"),
        ("\nimport nothing_like_it", "No module named 'nothing_like_it' (line 2)"),
        (RMS_FILE.replace("def rms", "def lzc"), "'lzc' is taken"),
        (RMS_FILE.replace("step_s=0.5", "step_s=0"), "step_s"),
        (RMS_FILE, "'rms' is taken"),
    ],
)
def test_a_file_that_cannot_serve_is_refused_with_the_cause(code, cause, tmp_path):
    if code == RMS_FILE:
        define_rms()
    if code:
        (tmp_path / "mine.py").write_text(code)
    done = run("analyze", "any.edf", "--plugin", tmp_path / "mine.py", "--out", tmp_path / "out")
    assert done.code == 2 and cause in done.err and "Traceback" not in done.err


def test_new_results_are_not_mixed_with_an_earlier_plug_in_s_table(tmp_path):
    file = write_edf(tmp_path / "p.edf", rhythm(20))
    with own_registry():
        define_rms()
        assert np.isfinite(analyze(file, tmp_path / "out").table("rms")["rms"]).any()
    analyze(file, tmp_path / "out", overwrite=True)
    assert not (tmp_path / "out/rms.csv").exists()


def test_it_is_published_and_recorded_and_the_recording_needs_none_of_its_code(tmp_path):
    with own_registry():
        define_rms()
        with scripted(tmp_path) as service, service.socket("kinds=rms") as socket:
            folder = start(service)
            service.play(SimulatedRoom(1), 6)
            assert (
                socket.first("rms", lambda m: m["devices"]["sim-01"]["rms"])["devices"]["sim-01"]["rms"] > 3
            )
            stop(service)
    write_report(folder)
    report = Report(folder / "report.html")
    assert "Rms" in report.sections and "came from the plug-in rms" in report.text
    (xdf,) = folder.glob("*.xdf")
    assert run("analyze", xdf, "--config", folder / "analyze.toml", "--out", tmp_path / "out").code == 0
