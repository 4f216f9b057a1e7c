"""LZc and band power as the engine publishes them."""

from functools import cache

import mne
import numpy as np
import pytest
from pydantic import ValidationError
from scipy import signal

from neurochorus.drivers.electrodes import electrode, in_fixed_order, positions
from neurochorus.drivers.events import Chunk, Column, Opened, StreamInfo
from neurochorus.drivers.files import read
from neurochorus.drivers.simulator import EPOC, Mix, SimulatedRoom
from neurochorus.dsp.complexity import lz76, lzc, neighbour_laplacian
from neurochorus.service.core.montage import Montage
from neurochorus.service.engine import Engine, EngineSettings
from neurochorus.service.measures.bands import Bands
from neurochorus.service.measures.lzc import Lzc, LzcSettings
from neurochorus.service.measures.schema import any_message
from support.data import recording

ORDERED = in_fixed_order(EPOC)
MONTAGE = Montage(ORDERED, positions(ORDERED))

QUANTITIES = [each.name for each in Bands.quantities]


def played(steps, baseline_s=None, **settings):
    """{kind: {t: value}} of the one headset in ``steps``."""
    others_off = {"isc": {"enabled": False}, "microstates": {"enabled": False}}
    engine = Engine(EngineSettings.model_validate(others_off | settings), epoch=0.0, live=False)
    found = {"lzc": {}, "bands": {}}
    for now, events in steps:
        for message in engine.process(events, now):
            if message["kind"] in found:
                any_message().validate_python(message)
                (found[message["kind"]][message["t"]],) = message["devices"].values()
        if baseline_s and engine.device_ids:
            engine.take_baseline(None, baseline_s)
            baseline_s = None
    engine.close()
    return found


def measured(data, labels=EPOC, rate=128, chunk=None, **settings):
    columns = tuple(Column(label, "microvolts") for label in labels)
    info = StreamInfo("uid", "headset", rate, columns, exact=True)
    times, chunk = np.arange(data.shape[1]) / rate, chunk or rate
    cuts = [slice(start, start + chunk) for start in range(0, len(times), chunk)]
    steps = [(times[cut][-1], [Chunk("uid", data[:, cut], times[cut], times[cut][-1])]) for cut in cuts]
    return played([(0.0, [Opened(info)]), *steps], **settings)


def series(values, field, start=3.0, stop=np.inf):
    return np.array([value.get(field) for t, value in values.items() if start <= t < stop], float)


def simulated(duration=10, workload_from=None, labels=EPOC):
    (person,) = SimulatedRoom(1, seed=1, labels=labels, mix=Mix(blink=0)).people
    if workload_from:
        person.set(workload=1, at=workload_from)
    return person.eeg(0, duration).astype(np.float64)


def with_rhythm(data, hz, amplitude, sites=EPOC):
    wave = amplitude * np.sin(2 * np.pi * hz * np.arange(data.shape[1]) / 128)
    return data + np.outer([label in sites for label in EPOC], wave)


@cache
def real_at(rate):
    raw = mne.io.read_raw_edf(recording("arithmetic/person-1-rest.edf"), verbose="error")
    names = [name for name in raw.ch_names if electrode(name)]
    data = raw.get_data(names, stop=20 * 500) * 1e6
    return measured(signal.resample(data, 20 * rate, axis=1), names, rate)


@pytest.mark.parametrize("artifacts", [False, True])
def test_arithmetic_raises_lzc_and_workload_in_most_people(artifacts):
    higher, kept = {"lzc": 0, "workload": 0}, []
    for person in range(8):
        rest, task = (
            played((step for step in read(path).events() if step[0] <= 60), artifacts={"enabled": artifacts})
            for path in (recording(f"arithmetic/person-{person}-{state}.edf") for state in ("rest", "task"))
        )
        for kind, field in (("lzc", "lzc"), ("bands", "workload")):
            before, during = series(rest[kind], field), series(task[kind], field)
            kept += [np.isfinite(before).mean(), np.isfinite(during).mean()]
            higher[field] += np.nanmedian(during) > np.nanmedian(before)
    assert min(higher.values()) >= 5, higher
    # The electrodes of person 1 pop three times during the task, which the artifact stage withholds.
    assert np.mean(kept) > 0.9 and sum(share <= 0.8 for share in kept) <= 2 * artifacts, kept


def test_a_headset_on_no_head_gives_no_values():
    found = played(read(recording("formats/emotiv-testbench-no-contact.edf")).events())
    for kind, field in (("lzc", "lzc"), ("bands", "alpha")):
        assert found[kind]
        assert all(value[field] is None and value["reason"] for value in found[kind].values())


@pytest.mark.parametrize("rate", [125, 128, 250, 256, 2048])
def test_every_rate_gives_the_same_values(rate):
    found, expected = real_at(rate), real_at(500)
    difference = series(found["lzc"], "lzc", 3, 19) - series(expected["lzc"], "lzc", 3, 19)
    assert abs(difference.mean()) < 0.001
    assert difference.std() < 0.3 * series(expected["lzc"], "lzc").std()
    for quantity in QUANTITIES:
        ours, theirs = (series(each["bands"], quantity, 3, 19) for each in (found, expected))
        np.testing.assert_allclose(ours, theirs, rtol=0.03)


def test_column_order_and_chunk_size_do_not_matter():
    data, order = simulated(6), np.random.default_rng(0).permutation(14)
    everything = {"laplacian": True, "per_channel": True, "lz76": True}
    expected = measured(data, lzc=everything)
    assert np.isfinite(series(expected["lzc"], "lz76")).all()
    assert measured(data[order], [EPOC[i] for i in order], chunk=7, lzc=everything) == expected


def test_a_failing_channel_shifts_values_by_far_less_than_they_vary():
    data = simulated(30)
    whole = measured(data)
    data[EPOC.index("FC5"), 5 * 128 :] = 0
    repaired = measured(data)
    for kind, field in (("lzc", "lzc"), ("bands", "alpha"), ("bands", "beta")):
        ours, expected = (series(each[kind], field, 8) for each in (repaired, whole))
        assert abs(ours.mean() - expected.mean()) < expected.std() / 2


def test_repaired_channels_do_not_stand_in_for_themselves():
    data = simulated(12)
    data[EPOC.index("O1"), 4 * 128 :] = 0
    data[[EPOC.index("O2"), EPOC.index("P7")], 8 * 128 :] = 0
    found = measured(data, lzc={"channels": "posterior", "per_channel": True})
    assert [label for label, value in found["lzc"][7.0]["channels"].items() if value is None] == ["O1"]
    assert found["bands"][7.0]["workload"] > 0
    assert found["lzc"][11.0] == {"lzc": None, "reason": "most of lzc.channels have no good signal"}
    assert [name for name in QUANTITIES if found["bands"][11.0][name] is None] == ["workload"]


@pytest.mark.parametrize(("band", "hz"), [("delta", 2.5), ("theta", 5.5), ("beta", 20), ("gamma", 36)])
def test_a_rhythm_adds_its_power_to_its_band(band, hz):
    plain, added = (measured(with_rhythm(simulated(20), hz, size))["bands"] for size in (0, 10))
    assert (series(added, band) - series(plain, band)).mean() == pytest.approx(50, rel=0.15)


@pytest.mark.parametrize(
    ("hz", "sites", "workload", "drowsiness"),
    [
        (5.5, ["F3", "F4"], 1, 1),
        (5.5, ["O1", "O2"], 0, 1),
        (5.5, ["AF3", "AF4", "F7", "F8"], 0, 1),
        (10, ["O1", "O2"], -1, -1),
        (10, ["F3", "F4"], 0, -1),
    ],
)
def test_the_indices_follow_their_bands_and_sites(hz, sites, workload, drowsiness):
    plain, added = (measured(with_rhythm(simulated(), hz, size, sites))["bands"] for size in (0, 60))
    for index, direction in (("workload", workload), ("drowsiness", drowsiness)):
        decibels = 10 * np.log10(np.median(series(added, index) / series(plain, index)))
        assert decibels * direction > 5 if direction else abs(decibels) < 0.1


def test_workload_falls_back_on_sites_near_the_eyes():
    labels = ["Fp1", "Fp2", "O1", "O2"]
    data, t = simulated(20, labels=labels), np.arange(20 * 128) / 128
    data[:2] += 30 * np.sin(2 * np.pi * 6 * t) * (t > 10)
    workload = series(measured(data, labels)["bands"], "workload")
    assert workload[-50:].mean() > 4 * workload[:50].mean()


def test_eye_removal_takes_blinks_out_of_delta_power():
    brain, blinking = (SimulatedRoom(1, mix=Mix(blink=size)).eeg(0, 90)[0] for size in (0, 400))
    truth = series(measured(brain)["bands"], "delta", 70).mean()
    kept, removed = (measured(blinking, eyes={"remove": remove})["bands"] for remove in ("off", "all"))
    assert series(kept, "delta", 70).mean() > 2 * truth
    assert series(removed, "delta", 70).mean() == pytest.approx(truth, rel=0.2)


def test_change_is_relative_to_the_baseline():
    found = measured(simulated(30, workload_from=15), baseline_s=10)
    assert all("change" not in value for kind in found.values() for t, value in kind.items() if t < 11)
    rest = np.median([value["lzc"] for value in found["lzc"].values() if value["lzc"]][:100])
    later = series(found["lzc"], "lzc", 18)
    np.testing.assert_allclose(series(found["lzc"], "change", 18), 100 * (later / rest - 1), atol=0.001)
    good = [value for value in found["bands"].values() if value["alpha"]]
    assert good[-1]["change"]["drowsiness"] is None  # effort has raised it
    for quantity in set(QUANTITIES) - {"drowsiness"}:
        rest = np.median([value[quantity] for value in good[:100]])
        expected = 10 * np.log10(good[-1][quantity] / rest)
        assert good[-1]["change"][quantity] == pytest.approx(expected, abs=0.01)
    assert np.mean([value["change"]["workload"] for value in good[-100:]]) > 6


@pytest.mark.parametrize(
    ("kind", "settings", "window_s", "step_s"),
    [
        ("lzc", {}, 1.5, 0.1),
        ("lzc", {"preset": "sleep"}, 0.5, 0.05),
        ("lzc", {"preset": "sleep", "window_s": 3, "step_s": 0.15}, 3, 0.15),
        ("bands", {}, 2, 0.1),
        ("bands", {"window_s": 4, "step_s": 0.25}, 4, 0.25),
    ],
)
def test_window_and_step(kind, settings, window_s, step_s):
    data = simulated(14)
    data[:, 7 * 128 : 8 * 128] = np.nan
    values = measured(data, **{kind: settings})[kind]
    np.testing.assert_allclose(np.diff(list(values)), step_s, atol=1e-6)
    last_spoilt = max(t for t, value in values.items() if value.get("reason"))
    assert last_spoilt == pytest.approx(8 + window_s, abs=0.25)


@pytest.mark.parametrize(
    ("channels", "expected"),
    [
        ("posterior", ["P7", "P8", "O1", "O2"]),
        ("frontal", ["AF3", "AF4", "F3", "F4", "F7", "F8"]),
        (["o2", "T5", "AF3", "O2"], ["AF3", "P7", "O2"]),
    ],
)
def test_a_channel_set_equals_a_headset_with_only_those_channels(channels, expected):
    data = simulated(5)
    chosen = measured(data, lzc={"channels": channels, "per_channel": True})["lzc"]
    alone = measured(data[[EPOC.index(label) for label in expected]], expected)["lzc"]
    assert list(chosen[4.0]["channels"]) == expected
    assert series(chosen, "lzc").tolist() == series(alone, "lzc").tolist()


def test_optional_values_come_from_their_own_channels_and_parse():
    windows = np.random.default_rng(0).normal(size=(2, 14, 192)).astype(np.float32)
    values = Lzc(LzcSettings(per_channel=True, lz76=True)).compute(MONTAGE, windows, np.zeros((2, 14), bool))
    for value, window in zip(values, windows, strict=True):
        assert (value["lzc"], value["lz76"]) == pytest.approx((lzc(window), lz76(window)), abs=1e-5)
        each = {label: lzc(row[None]) for label, row in zip(ORDERED, window, strict=True)}
        assert value["channels"] == pytest.approx(each, abs=1e-5)


def test_the_laplacian_subtracts_the_four_nearest_sites():
    labels = ["Cz", "Fz", "Pz", "C3", "C4", "O1", "Fp1", "T8"]
    np.testing.assert_allclose(neighbour_laplacian(positions(labels), 4)[0], [1, *[-0.25] * 4, 0, 0, 0])
    np.testing.assert_allclose(neighbour_laplacian(positions(labels), 1)[0], [1, *[-0.25] * 4, 0, 0, 0])
    np.testing.assert_allclose(neighbour_laplacian(positions(labels), 16)[0], [1, *[-1 / 7] * 7])


def test_the_laplacian_removes_what_all_channels_share():
    data = simulated()
    for laplacian in (False, True):
        plain, shared = (
            series(measured(each, lzc={"laplacian": laplacian, "channels": "posterior"})["lzc"], "lzc").mean()
            for each in (data, with_rhythm(with_rhythm(data, 9, 40), 10, 40))
        )
        assert abs(shared - plain) < 1e-4 if laplacian else shared < plain - 0.05


def test_unnamed_channels_give_all_but_workload():
    found = measured(simulated(5), [""] * 14, lzc={"channels": [3, "1"], "per_channel": True})
    assert list(found["lzc"][4.0]["channels"]) == ["1", "3"]
    assert [name for name in QUANTITIES if found["bands"][4.0][name] is None] == ["workload"]
    assert 0.5 < measured(simulated(5), [""] * 14)["lzc"][4.0]["lzc"] < 1


@pytest.mark.parametrize(
    ("labels", "settings", "words"),
    [
        ([""] * 4, {"channels": "posterior"}, "needs electrode names"),
        ([""] * 4, {"laplacian": True}, "named channels"),
        (["O1", "O2"], {"laplacian": True}, "needs 4"),
        (["TP9", "AF7", "AF8", "TP10"], {"channels": "posterior"}, "no posterior channels"),
        (EPOC, {"channels": ["O1", "Oz"]}, "asks for Oz"),
    ],
)
def test_a_montage_that_cannot_serve_says_why(labels, settings, words):
    value = measured(simulated(5)[: len(labels)], labels, lzc=settings)["lzc"][4.0]
    assert value["lzc"] is None
    assert words in value["reason"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"lzc": {"channels": "back"}}, "posterior"),
        ({"lzc": {"channels": []}}, "a list like"),
        ({"lzc": {"channels": ["O1", "Q9"]}}, "Q9"),
        ({"lzc": {"step_s": 0.07}}, "multiple of"),
        ({"bands": {"window_s": 1}}, "1.5"),
    ],
)
def test_bad_settings_are_refused(settings, words):
    with pytest.raises(ValidationError, match=words):
        EngineSettings.model_validate(settings)
