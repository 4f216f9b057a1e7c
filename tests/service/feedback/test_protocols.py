import json

import numpy as np
import pytest
from scipy.signal import periodogram

from neurochorus.drivers.simulator import EPOC, SimulatedRoom
from neurochorus.dsp.bands import alpha_peak
from neurochorus.dsp.errors import InputError
from neurochorus.service.core.validation import validated
from neurochorus.service.feedback.logs import DecisionLogs
from neurochorus.service.feedback.saved import SavedProtocols
from neurochorus.service.feedback.settings import PEAK_HZ, PRESETS, LoopSettings
from neurochorus.service.measures.schema import any_message
from support.engine import Arrays, drive, make_engine
from support.service import scripted
from support.workload import QUIET

RATE, SITES = 128, ("Fz", "C3", "Cz", "C4", "P3", "P4", "O1", "O2")
T = np.arange(50 * RATE) / RATE


def noise(seed=0):
    rng = np.random.default_rng(seed)
    white = rng.standard_normal((len(SITES), len(T))) + rng.standard_normal(len(T))
    return 40 * np.fft.irfft(np.fft.rfft(white) / (3 + np.fft.rfftfreq(len(T), 1 / RATE)))


def tone(hz, start, stop, sites=SITES, size=12):
    return size * np.isin(SITES, sites)[:, None] * np.sin(2 * np.pi * hz * T) * ((start <= T) & (stop > T))


def run(eeg, step=0.5, **loop):
    engine = make_engine(
        **QUIET, feedback=[{"device": "p", "baseline_s": 10, "threshold": "baseline"} | loop]
    )
    return engine, drive(engine, Arrays({"p": (eeg, RATE, SITES)}), 49, step=step)


def rewarded(output, start, stop, device="p"):
    t, reward = output.series("feedback", device, "reward")
    return reward[(t > start) & (t < stop)].mean()


def test_the_power_is_scipys_at_the_chosen_sites_and_edges_whatever_the_chunks():
    eeg, loop = noise(), {"sites": ["c3", "C4"], "band": [11.75, 15.25], "smoothing_s": 0}
    values, other = (run(eeg, step, **loop)[1].values("feedback", "p") for step in (1.0, 0.125))
    hz, power = periodogram(eeg[[1, 3], 28 * RATE - 3 : 30 * RATE - 3], RATE, "hann")
    assert values[30]["value"] == pytest.approx(
        power[:, (hz >= 12) & (hz <= 15)].mean(axis=0).sum() / 2, rel=0.03
    )
    assert values == other


def test_smr_is_rewarded_at_its_sites_only_and_not_while_theta_is_high():
    central = ("C3", "Cz", "C4")
    eeg = noise() + tone(13.5, 14, 20, ("O1", "O2")) + tone(13.5, 24, 48, central) + tone(5.5, 32, 40)
    engine, output = run(eeg, protocol="smr")
    assert rewarded(output, 16, 22) < 0.1 and rewarded(output, 34, 40) == 0
    assert min(rewarded(output, 26, 32), rewarded(output, 43, 48)) > 0.6
    held = output.values("feedback", "p")[37]
    assert held["inhibited"] and held["level"] < 0.5
    assert all(any_message().validate_python(message) for message in output["feedback"])
    assert all(each["limit"] > 0 for each in engine.feedback.describe()[0]["current_inhibits"])


def test_a_sham_replays_inhibits_from_a_log(tmp_path):
    eeg, outputs = noise() + tone(13.5, 15, 48) + tone(5.5, 25, 35), []
    for signal in (eeg, noise(1)):
        engine, logs = make_engine(**QUIET), DecisionLogs(tmp_path)
        engine.feedback.attach(logs)
        source = {"sham_log": logs.names()[0]} if outputs else {"log": True}
        engine.feedback.start(
            LoopSettings(device="p", protocol="smr", baseline_s=10, threshold="baseline", **source)
        )
        outputs.append(drive(engine, Arrays({"p": (signal, RATE, SITES)}), 45))
        logs.close()
    assert all(
        output.values("feedback", "p")[31]["inhibited"] and rewarded(output, 18, 24) > 0.5
        for output in outputs
    )


@pytest.mark.parametrize("peak", [8.5, 11.5])
def test_a_band_follows_the_persons_alpha_peak(peak):
    eeg = noise() + tone(peak, 0, 50, size=6) + tone(peak + 3, 42, 50)
    engine, output = run(eeg, band=[2, 4], relative=True)
    assert engine.feedback.describe()[0]["current_peak_hz"] == pytest.approx(peak, abs=0.3)
    assert "alpha peak" in output.values("feedback", "p")[10]["reason"]
    assert rewarded(output, 33, 42) < 0.2 and rewarded(output, 44, 49) > 0.9


def test_no_peak_is_found_where_there_is_none():
    assert [alpha_peak(noise(seed)[:, :6144].reshape(-1, 512), RATE, PEAK_HZ) for seed in range(10)] == [
        None
    ] * 10


def test_a_fast_loop_rewards_within_half_a_second():
    output = run(noise() + tone(10, 20, 25, size=15), 0.03125, measure="alpha", fast=True, threshold=40.0)[1]
    t, reward = output.series("feedback", "p", "reward")
    assert 20 < t[reward > 0][0] <= 20.4 and 25 < t[reward > 0][-1] <= 25.5


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"sites": ["Nose"]}, "neither a 10-05 electrode"),
        ({"band": [12, 60]}, "span 12 to 60 Hz"),
        ({"band": [1, 3], "fast": True}, "longer window_s"),
        ({"measure": "lzc", "fast": True}, "apply to band power"),
        ({"relative": True}, "need band"),
        ({"protocol": "smr", "threshold": 3.0, "baseline_s": 0}, "inhibit needs a baseline"),
    ],
)
def test_settings_that_cannot_work_are_refused(given, complaint):
    with pytest.raises(InputError, match=complaint):
        validated(LoopSettings, {"device": "p"} | given)


def test_presets_are_refused_without_their_sites_and_protocols_are_kept(tmp_path):
    own = {"name": "<b>Upper/alpha</b>", "settings": {"band": [0, 2], "relative": True, "sham_of": "sim-02"}}
    with scripted(tmp_path) as service:
        service.play(SimulatedRoom(1), 3)
        answers = {
            name: service.http.post("/api/feedback", json={"device": "sim-01", "protocol": name})
            for name in PRESETS
        }
        assert [answer.status_code for answer in answers.values()] == [422, 422, 200, 200]
        assert "needs one of C3, Cz, C4" in answers["smr"].text and EPOC[0] in answers["smr"].text
        service.http.post("/api/protocols", json=own).raise_for_status()
        assert service.http.post("/api/protocols", json=own | {"name": "SMR"}).status_code == 422
        assert service.http.post("/api/protocols", json=own | {"settings": {"band": [1]}}).status_code == 422
    with scripted(tmp_path) as service:
        service.play(SimulatedRoom(1), 3)
        *presets, saved = service.http.get("/api/protocols").json()
        assert len(presets) == 4 and saved["name"] == own["name"] and "sham_of" not in saved["settings"]
        service.http.post("/api/feedback", json=saved["settings"] | {"device": "sim-01"}).raise_for_status()
        assert [
            service.http.delete("/api/protocols", params={"name": own["name"]}).status_code for _ in range(2)
        ] == [204, 404]
        (file := tmp_path / "data" / "protocols.json").write_text(
            newer := '{"format": "neurochorus-protocols", "version": 9}'
        )
        assert "Upgrade" in service.http.post("/api/protocols", json=own).text and file.read_text() == newer


def test_a_mistake_in_the_file_of_protocols_is_named_but_an_absent_plug_in_is_none(tmp_path):
    def listed(settings, ending=""):
        document = {"format": "neurochorus-protocols", "version": 1, "protocols": {"Mine": settings}}
        (tmp_path / "protocols.json").write_text(json.dumps(document) + ending)
        return SavedProtocols(tmp_path / "protocols.json").all()[-1]["settings"]

    assert listed({"measure": "absent"}) == {"measure": "absent"}
    with pytest.raises(InputError, match=r"in 'Mine', band\[0\].*n/a"):
        listed({"band": ["n/a", 15]})
    with pytest.raises(InputError, match=r"in 'Mine', dwel_s: unknown key"):
        listed({"dwel_s": 1})
    with pytest.raises(InputError, match=r"not JSON.*line 2"):
        listed({}, "\n// a note")
