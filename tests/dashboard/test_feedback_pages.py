"""Neurofeedback: the operator starts loops, and participants follow them on their phones."""

import pytest
from playwright.sync_api import expect

from neurochorus.drivers.simulator import Fault, SimulatedRoom
from support.browser import press, tab, top_dialog
from support.lesson import lesson

# Headless Chromium has no motor, and its sound cannot be heard: note what is asked of them.
NOTE_CUES = """
  window.buzzes = [];
  navigator.vibrate = (pattern) => buzzes.push(pattern);
  window.GainNode = class extends GainNode {
    constructor(...given) { super(...given); window.volume = this.gain; }
  };
"""


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    with lesson(tmp_path_factory.mktemp("room"), SimulatedRoom(6, strength=1), after=40) as running:
        yield running


def phone(browser, room, device):
    return tab(
        browser, room.http.post(f"/api/devices/{device}/link").json()["url"], "phone", script=NOTE_CUES
    )


def set_person(room, index, **levels):
    with room.paused() as people:
        people.people[index].set(**levels)


def test_a_loop_from_the_operators_form_to_the_participants_phone(browser, room):
    with tab(browser, room.url) as operator:
        press(operator, "Feedback")
        operator.get_by_label("Person").select_option("sim-01")
        operator.get_by_label("Baseline (s)").fill("60")
        operator.get_by_label("Threshold").first.select_option("baseline")
        press(operator, "Start loop")
        press(operator.locator("#loops"), "QR code")
        expect(operator.get_by_role("img", name="QR code of the link")).not_to_have_js_property(
            "naturalWidth", 0
        )
        link = top_dialog(operator).get_by_label("Link").input_value()
        press(top_dialog(operator), "Close")

        with tab(browser, link, "phone", script=NOTE_CUES) as page:
            title, orb = page.get_by_role("heading", level=1), page.locator("#orb")
            expect(title).to_have_text("Getting to know your signal")
            expect(orb).to_have_attribute("data-reward", "false")
            page.get_by_role("button", name="Sound").click()
            room.skip(60)
            set_person(room, 0, alpha=5)
            expect(title).to_have_text("Training")
            expect(orb).to_have_attribute("data-reward", "true")
            page.wait_for_function("() => volume.value > 0.05")

            with room.paused() as people:
                people.people[0].inject(Fault("zeros", people.now, 600))
            expect(title).to_have_text("Waiting for a good signal")
            expect(orb).to_have_attribute("data-reward", "false")
            page.wait_for_function("() => volume.value < 0.001")

            press(operator.locator("#loops"), "Stop")
            expect(title).to_have_text("Finished")
            expect(operator.get_by_text("No loop is running.")).to_be_visible()


def test_every_option_of_the_form_reaches_the_service(browser, room):
    room.http.post("/api/feedback", json={"device": "sim-02", "baseline_s": 1}).raise_for_status()
    choices = {"Person": "sim-03", "Measure": "ratio", "Band below": "beta", "Reward when": "down"}
    numbers = {"Baseline (s)": 20, "Time rewarded": 45, "Smoothing": 0.5, "Dwell": 0.3, "Hysteresis": 0.4}
    numbers |= {"Adaptation time": 40, "Block length": 90, "Rest between": 10, "Number of blocks": 3}
    with tab(browser, room.url) as page:
        press(page, "Feedback")
        page.get_by_text("Timing, blocks and sham").click()
        for label, value in (choices | {"Threshold": "adaptive"}).items():
            page.get_by_role("combobox", name=label).select_option(value)
        for label, value in numbers.items():
            page.get_by_role("spinbutton", name=label).fill(str(value))
        page.get_by_role("combobox", name="Sham").select_option(label="Replay sim-02")
        page.get_by_label("Log every decision").check()
        press(page, "Start loop")
        expect(page.get_by_role("row", name="sim-03")).to_contain_text("theta/beta, down (sham)")

    (loop,) = (loop for loop in room.http.get("/api/feedback").json() if loop["device"] == "sim-03")
    wanted = {"measure": "theta/beta", "direction": "down", "threshold": "adaptive", "baseline_s": 20}
    wanted |= {"target_rate": 0.45, "smoothing_s": 0.5, "dwell_s": 0.3, "hysteresis": 0.4, "adapt_s": 40}
    wanted |= {"block_s": 90, "rest_s": 10, "blocks": 3, "sham_of": "sim-02", "log": True}
    assert {name: loop[name] for name in wanted} == wanted


def test_a_sham_reads_just_like_a_real_loop(browser, room):
    for loop in ({"device": "sim-04"}, {"device": "sim-05", "sham_of": "sim-04"}):
        room.http.post("/api/feedback", json=loop | {"baseline_s": 5}).raise_for_status()
    room.skip(10)
    texts = []
    for device in ("sim-04", "sim-05"):
        with phone(browser, room, device) as page:
            expect(page.get_by_role("heading", level=1)).to_have_text("Training")
            assert "sham" not in page.content().lower()
            texts.append(page.locator("body").inner_text().replace(device, ""))
    assert texts[0] == texts[1]


def test_a_phone_vibrates_when_its_own_isc_falls(browser, room):
    with phone(browser, room, "sim-06") as page:
        page.get_by_role("button", name="Vibration").click()
        title = page.get_by_role("heading", level=1)
        expect(title).to_have_text("In step with the group")
        room.skip(10)
        page.wait_for_function("() => buzzes.length === 1")  # the one that answers the button
        set_person(room, 5, coupling=0)
        expect(title).to_have_text("Less in step at present")
        page.wait_for_function("() => buzzes.length === 2")
