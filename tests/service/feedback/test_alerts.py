import numpy as np
import pytest
from pydantic import ValidationError

from neurochorus.service.feedback.alerts import Alerts, AlertSettings
from neurochorus.service.feedback.settings import LoopSettings
from neurochorus.service.measures.schema import any_message


def run(message_at, stop, step_s=1.0, **settings):
    alerts, out = Alerts(AlertSettings(**settings)), []
    for t in np.arange(1, stop / step_s) * step_s:
        message = message_at(t)
        out += alerts.step([{"t": float(t), **message}] if message else [], float(t))
    for message in out:
        any_message().validate_python({"room": "r", **message})
    assert len(alerts.active()) == sum(1 if message["active"] else -1 for message in out)
    return out


def changes(out):
    return [(message["alert"], message["device"], message["active"], round(message["t"])) for message in out]


def isc(value):
    """``value`` is that of the last 30 s."""
    if value is None:
        return {"kind": "isc", "sustained": None, "verdict": "unclear"}
    return {"kind": "isc", "sustained": {"isc": value}, "verdict": "shared" if value > 0.05 else "none"}


def workload(change_db):
    return {"kind": "bands", "devices": {"a": {"workload": 9.0, "change": {"workload": change_db}}, "b": {}}}


def status(state):
    return {"kind": "status", "devices": {"a": {"name": "Seat 4", "state": state}}}


def test_isc_at_chance_for_a_while():
    out = run(lambda t: isc(0.0 if 20 < t <= 28 or 100 < t <= 200 else 0.2), 300)
    assert changes(out) == [("isc_at_chance", None, True, 110), ("isc_at_chance", None, False, 210)]


@pytest.mark.parametrize(
    ("measure", "training", "alerted"), [("alpha", "ab", False), ("alpha", "a", True), ("isc", "abcd", True)]
)
def test_a_room_in_individual_feedback_is_not_expected_to_respond_together(measure, training, alerted):
    loops = [LoopSettings(device=device, measure=measure) for device in training]
    alerts, message = Alerts(AlertSettings(), lambda: loops), isc(0.0) | {"devices": dict.fromkeys("abcd")}
    assert any(alerts.step([message | {"t": float(t)}], t) for t in range(60)) == alerted


def test_the_one_test_in_twenty_that_beats_chance_by_luck_seldom_ends_the_alert():
    null = np.convolve(np.random.default_rng(0).normal(size=3700), np.ones(30), "valid") / np.sqrt(30)
    out = run(lambda t: isc(0.05 * null[int(t)] / 1.645), 3600)
    times = [message["t"] for message in out] + [3600]
    assert out[0]["active"] and np.diff(times)[::2].sum() > 0.95 * 3600


@pytest.mark.parametrize("missing", [isc(None), workload(None), None])
def test_missing_data_starts_no_alert(missing):
    assert run(lambda t: missing if t % 60 > 5 else isc(0.0) if t % 120 < 60 else workload(9.0), 1200) == []


def test_an_alert_whose_data_stop_ends_without_saying_that_all_is_well():
    out = run(lambda t: isc(0.0 if t <= 50 else None), 100)
    assert [message["active"] for message in out] == [True, False]
    assert "no data" in out[1]["text"]


def test_workload_has_hysteresis():
    def change_db(t):
        return 5.0 if 10 < t <= 15 or 30 < t <= 50 else 3.0 + 0.8 * np.sin(t / 8) if 50 < t <= 150 else 0.0

    out = run(lambda t: workload(change_db(t)), 200, step_s=0.1)
    assert changes(out) == [("workload_high", "a", True, 40), ("workload_high", "a", False, 160)]


def test_any_measure_can_be_watched_and_alerts_can_be_turned_off():
    def lzc(t):
        return {"kind": "lzc", "devices": {"a": {"lzc": 0.9, "change": 8.0}}}

    assert changes(run(lzc, 20, high={"LZc": 5})) == [("lzc_high", "a", True, 11)]
    off = {"isc_at_chance_s": 0, "high_s": 0, "lost_s": 0}
    for message in (isc(0.0), workload(9.0), status("lost")):
        assert run(lambda t, message=message: message, 99, **off) == []
    with pytest.raises(ValidationError, match="not a measure"):
        AlertSettings(high={"boredom": 1})


def test_a_lost_headset_but_not_a_short_dropout():
    states = dict.fromkeys([5, 6, *range(20, 30)], "silent") | dict.fromkeys(range(31, 60), "lost")
    out = run(lambda t: status(states.get(int(t), "streaming")), 80)
    assert changes(out) == [("headset_lost", "a", True, 22), ("headset_lost", "a", False, 61)]
    assert all("Seat 4" in message["text"] for message in out)
