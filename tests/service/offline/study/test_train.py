import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.calibration import CalibratedClassifierCV
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from neurochorus.drivers.simulator import EPOC, Fault, Seat, SimulatedRoom
from neurochorus.dsp.errors import InputError
from neurochorus.service import train
from neurochorus.service.measures.schema import any_message
from neurochorus.service.models.classifier import read_classifier
from neurochorus.service.models.features import Features
from neurochorus.service.offline.study.design import open_study
from neurochorus.service.offline.study.signals import StudySignals
from neurochorus.service.offline.train import examples as example_module
from neurochorus.service.offline.train import fitting
from neurochorus.service.offline.train.examples import Examples, gather
from neurochorus.service.offline.train.validation import training_rows, validate
from neurochorus.service.outputs.samples import SampleMaker
from support.analysis import Report, rows, write_edf
from support.data import recordings
from support.engine import drive, load, make_engine, run_arrays
from support.service import launched, serve
from support.study import ONLY_BANDS, run, write_table
from support.workload import QUIET

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def trained(study, tmp_path_factory):
    out = tmp_path_factory.mktemp("trained")
    result = run("train", study, "--out", out, "--wpli")
    assert result.code == 0, result.err
    return out


@pytest.fixture(scope="module")
def with_model(trained):
    return QUIET | {"state": {"model": trained / "model.json"}}


@pytest.fixture(scope="module")
def examples(study, trained, tmp_path_factory):
    design = open_study(study)
    signals = StudySignals(design, tmp_path_factory.mktemp("signals"))
    return gather(design, signals, read_classifier(trained / "model.json").features)


def made_up(people, seed, conditions=None, effect=0.0):
    """Each person, and each of their conditions, has a level of its own: windows are far from independent."""
    rng = np.random.default_rng(seed)
    cells = [(at, label) for at in range(people) for label in (conditions[at] if conditions else (0, 1))]
    person, label = np.repeat(cells, 5, axis=0).T
    table = rng.standard_normal((people, 4))[person] + np.repeat(
        rng.standard_normal((len(cells), 4)), 5, axis=0
    )
    table += 0.3 * rng.standard_normal(table.shape) + effect * label[:, None]
    return Examples(None, list(map(str, range(people))), person, label == 1, table, table[:, 0], None)


def test_a_planted_state_is_recognised_in_people_left_out(trained):
    scores = json.loads((trained / "scores.json").read_text())
    assert scores["conditions"] == ["calm", "busy"] and scores["auc_is"] == "mean"
    assert scores["auc"] == pytest.approx(
        np.mean([own["auc"] for own in scores["people"].values()]), abs=1e-4
    )
    assert scores["auc"] > 0.95 and scores["balanced_accuracy"] > 0.85 and scores["baseline_auc"] > 0.8
    chance = scores["chance"]
    assert (chance["p"], chance["permutations"], chance["exact"]) == (1 / 64, 64, True)
    assert chance["mean"] == pytest.approx(0.5, abs=0.01) and 0.55 < chance["level"] < scores["auc"]
    assert {"alpha_posterior", "lzc", "wpli_theta_between", "duration_D", "gev_A"} <= set(scores["features"])
    assert all(own["windows"] == [6, 6] for own in scores["people"].values())
    report = Report(trained / "report.html")
    assert "'busy' against 'calm'" in report.text and report.chart("ROC curves") and "Map D" in report.text


def test_the_stored_model_gives_scikit_learns_probabilities(trained, examples):
    model = read_classifier(trained / "model.json")
    table, maps = examples.table(np.ones(len(examples.label), bool), 0)
    np.testing.assert_allclose(maps.maps, model.maps.maps, atol=1e-12)
    scaler, folds = StandardScaler().fit(table), fitting.inner_folds(examples.person, examples.label)
    oracle = CalibratedClassifierCV(
        SVC(C=model.machine.c, gamma=model.machine.gamma), cv=folds, ensemble=False
    )
    oracle.fit(scaler.transform(table), examples.label)
    others = table + table.std(axis=0) * np.random.default_rng(0).standard_normal(table.shape)
    expected = oracle.predict_proba(scaler.transform(others))[:, 1]
    assert expected.min() < 0.1 and expected.max() > 0.9
    np.testing.assert_allclose(model.machine.probability(others), expected, atol=1e-6)


@pytest.mark.parametrize("step", [0.13, 2.0])
def test_live_features_are_those_of_training(study, with_model, examples, monkeypatch, step):
    seen, original = [], Features.__call__
    monkeypatch.setattr(Features, "__call__", lambda *given: seen.append(original(*given)) or seen[-1])
    live = run_arrays({"p3": load(study.parent / "p3.edf")}, step, **with_model).values("state", "p3")
    features = dict(
        zip((t for t in live if live[t]["probability"] is not None), np.vstack(seen[1:]), strict=True)
    )
    offline = examples.table(np.ones(len(examples.label), bool), 0)[0][examples.person == 3]
    ends = np.arange(6.0, 62, 5)
    np.testing.assert_allclose([features[t] for t in ends], offline, rtol=1e-4, atol=1e-4)
    expected = read_classifier(with_model["state"]["model"]).machine.probability(offline)
    np.testing.assert_allclose([live[t]["probability"] for t in ends], expected, atol=2e-4)


def test_nothing_of_the_person_left_out_reaches_their_fold(examples):
    kept = examples.person < 4
    columns = ("person", "label", "unfitted", "band_ratio", "filtered")
    few = replace(
        examples, people=examples.people[:4], **{name: getattr(examples, name)[kept] for name in columns}
    )
    own, changed = few.person == 0, {name: getattr(few, name).copy() for name in columns}
    changed["label"][own] = ~few.label[own]
    changed["unfitted"][own] *= 3
    changed["filtered"][own] = few.filtered[own][:, ::-1]
    before, after = (validate(each, 20, 0).machines for each in (few, replace(few, **changed)))
    assert all(np.array_equal(value, vars(after[0])[name]) for name, value in vars(before[0]).items())
    assert not np.array_equal(before[1].mean[-12:], after[1].mean[-12:])


@pytest.mark.parametrize(
    "conditions", [[(0, 1)] * 7, [(0,), (1,)] * 2 + [(0,)] * 9, [(0,), (0,), (0, 1), (1,)]]
)
def test_inner_folds_keep_people_whole_and_both_conditions_in_training(conditions):
    data = made_up(len(conditions), 0, conditions)
    folds = fitting.inner_folds(data.person, data.label)
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(len(data.label)))
    for training, test in folds:
        assert not set(data.person[training]) & set(data.person[test]) and len(set(data.label[training])) == 2
    weights = fitting.balanced(data.person, data.label)
    assert weights[data.label].sum() == pytest.approx(weights[~data.label].sum())


@pytest.fixture
def only_the_permutations(monkeypatch):
    """Leaves out the grid search, which the permutation test does not use."""
    blind = SimpleNamespace(probability=lambda table: np.full(len(table), 0.5))
    monkeypatch.setattr("neurochorus.service.offline.train.validation.fit_machine", lambda *_: blind)


@pytest.mark.parametrize("conditions", [[(0, 1)] * 6, [(0,), (1,)] * 3, [(0, 1)] * 4 + [(0,), (1,), (1,)]])
@pytest.mark.usefixtures("only_the_permutations")
def test_each_permutation_is_what_a_study_so_labelled_would_score(conditions):
    """So the true labels are one among equals under the null, which makes the p value valid."""
    data = made_up(len(conditions), 1, conditions, effect=4)
    found = validate(data, 40, 0)
    assert found.untuned_aucs[0] == found.untuned_aucs.max() > 0.9
    for at in (3, 11, 17):
        swapped = replace(data, label=data.label ^ found.swaps.rows[at][data.person])
        assert swapped.label.sum() == data.label.sum()
        assert validate(swapped, 20, 0).untuned_aucs[0] == pytest.approx(
            found.untuned_aucs[at],
            abs=0.015,  # the solver's tolerance can turn one pair of 100
        )


def test_large_studies_are_thinned_evenly():
    person, label = np.repeat(np.arange(5), 600), np.tile(np.arange(600) < 30, 5)
    chosen = training_rows(replace(made_up(5, 0), person=person, label=label), person > 0)
    assert np.bincount(2 * person[chosen] + label[chosen]).tolist() == [0, 0] + [125, 30] * 4
    assert {630, 1199} <= set(chosen) and example_module.evenly(9, 3).tolist() == [0, 4, 8]


def test_people_in_one_condition_each_get_a_pooled_auc(study, tmp_path):
    lines = study.read_text().split("\n")
    (table := study.with_name("between.csv")).write_text(
        "\n".join(lines[at] for at in (0, 1, 3, 5, 8, 10, 12))
    )
    scores = train(table, tmp_path, settings=ONLY_BANDS, method="svm").scores
    assert scores["auc_is"] == "pooled" and scores["auc"] == scores["pooled_auc"] > 0.9
    assert all(own["auc"] is None for own in scores["people"].values())
    assert "Too few people" in scores["cautions"][0] and scores["chance"]["p"] == 0.1
    assert read_classifier(tmp_path / "model.json").maps is None


def test_studies_that_cannot_be_trained_on_are_refused(study, trained):
    lines = study.read_text().split("\n")
    for chosen, complaint in (
        (lines[:5], "Too few people: 2 have"),
        ([*lines[:-1], "p6.edf,p6,x,31,"], "Choose two"),
    ):
        (table := study.with_name("unfit.csv")).write_text("\n".join(chosen))
        with pytest.raises(InputError, match=complaint):
            train(table)
    with pytest.raises(InputError, match="0 have 5 s"):
        train(study, markers=["Routine", "Alarm"], span=(0, 4))
    assert "--overwrite" in run("train", study, "--out", trained).err


def test_feedback_and_alerts_follow_the_state_of_a_new_person_with_more_electrodes_at_another_rate(
    with_model,
):
    room = SimulatedRoom([Seat(rate=256, labels=["Cz", *reversed(EPOC), "Pz"])], seed=7, strength=0.0)
    room.people[0].set(workload=1.0, at=25)
    loop = {"device": "sim-01", "measure": "state", "direction": "up", "threshold": 0.5, "baseline_s": 1}
    engine = make_engine(**with_model, feedback=[loop], alerts={"high": {"state": 0.6}, "high_s": 5})
    output = drive(engine, room, 50)
    for message in output["state"]:
        assert any_message().validate_python(message).condition == "busy"
    t, probability = output.series("state", "sim-01", "probability")
    assert np.nanmean(probability[t < 25]) < 0.3 and np.nanmean(probability[t > 31]) > 0.7
    t, reward = output.series("feedback", "sim-01", "reward")
    assert reward[t < 25].mean() < 0.2 and reward[t > 32].mean() > 0.8
    assert list(SampleMaker(None).of(output["state"][-1])) == [("sim-01", {"state": probability[-1]})]
    (alert,) = output["alert"]
    assert (alert["alert"], alert["active"]) == ("state_high", True) and 30 < alert["t"] < 42


def test_bad_signal_and_other_montages_get_no_probability(with_model):
    seats = [Seat(faults=[Fault("nan", 10, 2)]), Seat(sender="muselsl"), Seat(sender="openbci")]
    output = drive(make_engine(**with_model), SimulatedRoom(seats), 22)
    by_id = {id_: output.values("state", id_) for id_ in output.status}
    gappy, *others = by_id.values()
    assert all(gappy[t] == {"probability": None, "reason": "loss"} for t in np.arange(11, 16.5, 0.5))
    assert gappy[9.5]["probability"] is not None and gappy[19]["probability"] is not None
    assert all(value["probability"] is None for values in others for value in values.values())
    assert (
        "the model needs AF3, AF4" in others[0][15]["reason"] and "electrode names" in others[1][15]["reason"]
    )
    tone = 20 * np.sin(2 * np.pi * 20 * np.arange(1280) / 128) * np.arange(1, 15)[:, None] / 7
    hum = run_arrays({"x": (tone + SimulatedRoom(1).eeg(0, 10)[0] / 4, 128, EPOC)}, **with_model)
    assert "unlike any" in hum.values("state", "x")[9]["reason"]


def test_without_a_model_nothing_is_published_and_a_loop_says_why():
    output = drive(
        make_engine(**QUIET, feedback=[{"device": "sim-01", "measure": "state"}]), SimulatedRoom(1), 8
    )
    assert not output["state"] and "--model" in output["feedback"][-1]["devices"]["sim-01"]["reason"]


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda model: model.update(version=99), "Upgrade neurochorus"),
        (lambda model: model.pop("format"), "format is not"),
        (lambda model: model["machine"]["vectors"][0].pop(), "do not agree"),
        (lambda model: model["machine"]["weights"].pop(), "do not agree"),
        (lambda model: model["features"].reverse(), "do not agree"),
        (lambda model: model["channels"].reverse(), "do not agree"),
        (lambda model: model.update(maps=None), "do not agree"),
        (lambda model: model.update(channels=["Fz", "ECG"]), "10-05 electrodes"),
        (lambda model: model["machine"].update(gamma=float("nan")), "damaged at machine.gamma"),
    ],
)
def test_a_damaged_or_newer_model_is_refused(trained, tmp_path, damage, complaint):
    damage(model := json.loads((trained / "model.json").read_text()))
    (tmp_path / "model.json").write_text(json.dumps(model))
    with pytest.raises(InputError, match=complaint):
        make_engine(state={"model": tmp_path / "model.json"})


def test_analyze_writes_the_probability_and_refuses_what_is_no_model_for_the_file(study, trained, tmp_path):
    file, model = study.parent / "p0.edf", trained / "model.json"
    assert run("analyze", file, "--model", model, "--out", tmp_path).code == 0
    found = {float(row["t"]): row["probability"] for row in rows(tmp_path / "state.csv")}
    assert float(found[30]) < 0.5 < float(found[60])
    narrow = write_edf(tmp_path / "narrow.edf", load(file)[0][:12], EPOC[:12])
    refused = run("analyze", narrow, "--model", model, "--out", tmp_path / "other")
    assert refused.code == 2 and "the model needs AF4 and F8" in refused.err
    assert "not JSON" in run("analyze", file, "--model", file, "--out", tmp_path / "other").err


def arithmetic(folder, people, swapped=()):
    table = []
    for person in people:
        rest, task = recordings(f"arithmetic/person-{person}-*.edf")
        first, second = (task, rest) if person in swapped else (rest, task)
        table += [(first, person, "rest"), (second, person, "task")]
    return write_table(folder / "study.csv", "file,person,condition", table)


def test_arithmetic_is_told_from_rest_but_not_with_conditions_at_random(tmp_path):
    scores = train(arithmetic(tmp_path, range(8)), model_version=1).scores
    assert 0.6 < scores["auc"] < 0.85 and 0.6 < scores["baseline_auc"] < 0.85 and len(scores["people"]) == 8
    chance = scores["chance"]  # every way to swap people's conditions
    assert (
        chance["p"] < 0.05
        and chance["permutations"] == 128
        and chance["mean"] == pytest.approx(0.5, abs=0.01)
    )
    swapped = np.flatnonzero(np.random.default_rng(0).random(8) < 0.5)
    at_random = train(arithmetic(tmp_path, range(8), swapped), permutations=20, model_version=1).scores
    assert (
        at_random["auc"] == pytest.approx(0.5, abs=0.15)
        and "not shown to beat chance" in at_random["cautions"][0]
    )


def test_a_model_runs_live_on_a_replayed_person_whom_it_has_not_seen(tmp_path):
    train(arithmetic(tmp_path, range(1, 5)), tmp_path / "out", permutations=20)
    model, (file,) = tmp_path / "out" / "model.json", recordings("arithmetic/person-0-task.edf")
    t, offline = run_arrays({"x": load(file)}, **QUIET, state={"model": model}).series(
        "state", "x", "probability"
    )
    live = []
    with (
        serve(tmp_path, "--model", model, "--mqtt", "off") as service,
        service.socket("kinds=state") as socket,
        launched(tmp_path, "replay", file, env=service.env),
    ):
        while len(live) < 10:
            message = socket.first("state", lambda m: m["devices"][file.stem]["probability"] is not None)
            live.append(message["devices"][file.stem]["probability"])
    assert message["condition"] == "task" and np.ptp(live) > 0.005
    # Live windows end between the file's, and a busy machine may join a few seconds late.
    assert min(
        np.abs(offline[at : at + 10] - live).mean() for at in np.flatnonzero(t > 5.9)[:40]
    ) < np.nanstd(offline)
