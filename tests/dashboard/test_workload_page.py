"""An instructor's session: baseline, events, track and averages."""

import re

from playwright.sync_api import expect

from neurochorus.drivers.simulator import SimulatedRoom
from support.browser import NO_VALUE, columns_with, number_in, press, reading, tab
from support.lesson import lesson
from support.processes import wait_for

FIRE, CALL = "Event/Emergency/Engine-fire", "Event/Routine/Radio-call"


def fly(room):
    """Three fires that load the first trainee alone, and three calls that load nobody."""
    with room.paused() as people:
        for index in range(6):
            at = people.now + 10 + 25 * index
            people.add_marker(CALL if index % 2 else FIRE, at)
            people.people[0].set(workload=0 if index % 2 else 1, at=at)
            people.people[0].set(workload=0, at=at + 15)
    room.skip(160)


def workload_after(page, kind):
    row = page.locator(".kind", has=page.get_by_role("heading", name=kind, exact=True))
    return row.get_by_text(re.compile("Workload: .* after"))


def test_an_instructor_sees_which_events_load_which_trainee(browser, tmp_path):
    with (
        lesson(tmp_path, SimulatedRoom(2, strength=0), after=10) as room,
        tab(browser, f"{room.url}/workload", "projector") as page,
    ):
        workload = reading(page.locator("#lanes"), "Workload")
        expect(page.get_by_text("this trainee has none yet")).to_be_visible()
        expect(workload).to_have_text(NO_VALUE)
        press(page, "Baseline for all")
        press(page, "Start baseline")
        expect(page.get_by_text("Taking the baseline")).to_be_visible()
        room.skip(65)
        expect(workload).to_contain_text("dB")

        fly(room)
        expect(page.locator(".kind")).to_contain_text(["3 events", "3 events"])
        assert number_in(workload_after(page, "Engine-fire")) > 3
        assert abs(number_in(workload_after(page, "Radio-call"))) < 2

        page.get_by_label("HED tag to pool").fill("Event")
        press(page, "Apply")
        expect(page.locator(".kind")).to_contain_text(["6 events"])
        page.get_by_label("HED tag to pool").fill("Event/Emergency")
        press(page, "Apply")
        expect(page.locator(".kind")).to_contain_text(["3 events"])

        page.get_by_role("radio", name="sim-01").press("ArrowDown")
        expect(page.locator("#trainee")).to_have_text("sim-02")
        assert abs(number_in(workload_after(page, "Event/Emergency"))) < 2
        lane = page.get_by_role("img", name="Workload over time")
        wait_for(lambda: sum(drawn := columns_with(lane, "series-5")) > 0.7 * len(drawn), "the history")

        with room.paused() as people:
            people.people[1].set(workload=1)
        room.skip(20)
        expect(page.get_by_role("alert")).to_contain_text("Workload of sim-02")
        wait_for(lambda: number_in(workload) > 3, "a high workload")
        page.reload()
        expect(page.locator("#trainee")).to_have_text("sim-02")
