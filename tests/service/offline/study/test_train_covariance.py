import json

import numpy as np
import pytest

from neurochorus.drivers.simulator import EPOC, SimulatedRoom
from neurochorus.dsp.covariance import band_covariances, tangent_vectors
from neurochorus.dsp.errors import InputError
from neurochorus.service import train
from neurochorus.service.models.classifier import classifier_from_document
from neurochorus.service.models.linear import BANDS, centre_of, fit_linear
from support import artifacts as added
from support.analysis import Report, write_edf
from support.engine import drive, make_engine
from support.study import run, write_table
from support.workload import QUIET, late_against_early, rest_against_task, rounds

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def trained(study, tmp_path_factory):
    result = run("train", study, "--out", out := tmp_path_factory.mktemp("trained"), "--baseline", 15)
    assert result.code == 0, result.err
    return out


def test_features_and_probabilities_are_pyriemanns():
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression

    windows = SimulatedRoom(1).eeg(0, 200)[0].reshape(14, 40, 640).swapaxes(0, 1)
    covariances, label = band_covariances(windows, list(BANDS.values()), 128), np.arange(40) % 2 == 1
    ours = tangent_vectors(covariances, centre_of(covariances[:12]))
    space = TangentSpace({"mean": "logeuclid", "map": "riemann"})
    theirs = np.hstack([space.fit(band[:12]).transform(band) for band in covariances.swapaxes(0, 1)])
    np.testing.assert_allclose(ours, theirs, atol=1e-8)
    oracle = LogisticRegression(C=0.1).fit(theirs[:30], label[:30]).predict_proba(theirs[30:])[:, 1]
    np.testing.assert_allclose(
        fit_linear(ours[:30], np.zeros(30, int), label[:30]).probability(ours[30:]), oracle, atol=1e-3
    )


def test_the_baseline_is_not_scored_and_the_report_shows_what_the_model_rests_on(trained):
    scores = json.loads((trained / "scores.json").read_text())
    assert scores["auc"] > 0.95 and scores["method"] == "covariance" and scores["chance"]["p"] < 0.05
    assert all(own["windows"] == [3, 6] for own in scores["people"].values())
    theta, alpha = (
        dict(zip(scores["channels"], scores["patterns"][band], strict=True)) for band in ("theta", "alpha")
    )
    assert theta["F3"] > 1 and alpha["O1"] < -2
    text = Report(trained / "report.html").text
    assert (
        "What it rests on" in text and "Time alone could explain" in text and "next to the eyes" not in text
    )


def test_the_model_is_centred_on_a_new_persons_baseline_whatever_their_size(trained):
    room = SimulatedRoom(1, seed=9, strength=0.0)
    room.people[0].brain.size *= 2
    room.people[0].set(workload=1.0, at=35)
    output = drive(make_engine(**QUIET, state={"model": trained / "model.json"}), room, 55)
    t, probability = output.series("state", "sim-01", "probability")
    assert "baseline" in output.values("state", "sim-01")[10]["reason"]
    assert np.nanmean(probability[t < 35]) < 0.45 and np.nanmean(probability[t > 41]) > 0.6


@pytest.mark.parametrize(("artifact", "word"), [(added.jaw, "muscle"), (added.blinks, "eyes")])
def test_a_personal_model_that_rests_on_an_artifact_is_warned_of(tmp_path, artifact, word):
    eeg, rows = SimulatedRoom(1, strength=0).eeg(0, 120)[0], []
    extra = sum(artifact(np.random.default_rng(seed), eeg, EPOC) for seed in range(2)) / 2
    write_edf(tmp_path / "a.edf", eeg + (1 + (word == "eyes")) * extra * added.during(eeg, 20, 20))
    rows = [("a.edf", "Ann/B", "hard" if n % 2 else "easy", 20 * n, 20 * n + 20) for n in range(6)]
    table = write_table(tmp_path / "study.csv", "file,person,condition,start,stop", rows)
    result = train(table, tmp_path / "out", personal=True, settings={"artifacts": {"enabled": False}})
    assert [each for each in result.scores["cautions"] if word in each]
    assert result.model == result.models["Ann/B"] == json.loads((tmp_path / "out" / "model.json").read_text())
    assert not classifier_from_document(result.model).cleaned


def test_what_cannot_be_trained_or_loaded_is_refused(study, trained):
    for options, complaint in (
        ({"personal": True}, "two rows of each"),
        ({"personal": True, "method": "svm"}, "neither personal"),
        ({"baseline": 2}, "from 10 to 600"),
        ({"baseline": 60}, "shorter --baseline"),
    ):
        with pytest.raises(InputError, match=complaint):
            train(study, **options)
    model = json.loads((trained / "model.json").read_text())
    for damage in (
        {"channels": list(EPOC[:5])},
        {"baseline_s": None},
        {"baseline_s": None, "centre": [1e9] * 588},
    ):
        with pytest.raises(InputError, match=r"do not agree|no EEG's"):
            classifier_from_document(model | damage)


def test_real_arithmetic_is_told_from_rest_in_people_left_out_but_rest_not_from_rest(tmp_path):
    assert train(rest_against_task(tmp_path), baseline=60).scores["auc"] >= 0.85
    assert train(late_against_early(tmp_path), baseline=60).scores["auc"] == pytest.approx(0.5, abs=0.12)


def test_personal_models_tell_real_arithmetic_from_relaxing(tmp_path):
    scores = train(rounds(tmp_path, 0, 75, 25), tmp_path / "out", personal=True).scores
    assert scores["auc"] >= 0.85 and scores["chance"]["p"] < 0.01
    assert len(list(tmp_path.glob("out/model-*.json"))) == len(scores["people"]) == 20
    halves_of_one_task = train(rounds(tmp_path, 25, 37.5, 12.5), personal=True).scores
    assert halves_of_one_task["auc"] == pytest.approx(0.5, abs=0.15)
