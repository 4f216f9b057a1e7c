"""The instructor's job, from an empty room to the report, in the steps of its tutorial."""

import re
import zipfile
from contextlib import contextmanager

from playwright.sync_api import expect

from neurochorus.drivers.simulator import SimulatedRoom
from support.analysis import Report
from support.browser import columns_with, download, number_in, press, reading, tab, top_dialog
from support.processes import wait_for
from support.service import scripted

TRAINEE = "<b>Trainee 1</b>"
SHORT = "[events]\nbefore_s = 2\nafter_s = 6\n[isc]\nenabled = false\n[microstates]\nenabled = false"


def test_an_instructor_flies_two_runs_debriefs_and_gets_the_report(browser, tmp_path):
    room = SimulatedRoom(2, strength=0)
    with scripted(tmp_path, SHORT) as service, tab(browser, f"{service.url}/workload", "projector") as page:

        def wait(seconds):
            """Returns when the page's clock has caught up."""
            service.play(room, service.now + seconds)
            clock = "async () => (await import('/static/core/clock.js')).now()"
            wait_for(lambda: page.evaluate(clock) > service.epoch + service.now - 1, "the page's clock")

        @contextmanager
        def answered(address):
            with page.expect_response(re.compile(f"{address}$")) as answer:
                yield
            assert answer.value.ok, answer.value.text()

        def fly(exercise, workload):
            page.get_by_label("Name of the exercise").fill(exercise)
            with answered("/api/recordings"):
                press(page, "Start run")
            wait(3)
            with answered("/api/markers"):
                press(page, "Failure")
            room.people[0].set(workload=workload)
            wait(10)
            room.people[0].set(workload=0)
            wait(4)
            page.get_by_label("Marker text").press_sequentially("Ch")
            began = service.now
            wait(10)
            page.get_by_label("Marker text").press_sequentially("eklist")
            with answered("/api/markers") as _, page.expect_request("**/api/markers") as sent:
                page.keyboard.press("Enter")
            assert abs(sent.value.post_data_json["t"] - service.epoch - began) < 5
            wait(1)
            with answered("/stop"):
                press(page, "End run")
            wait(1)

        service.feed([], 0.5)
        expect(page.get_by_role("heading", name="No trainee yet")).to_be_visible()
        wait(3)
        press(page, "Seating")
        page.get_by_label("Wearer of sim-01").fill(TRAINEE)
        page.get_by_label("Wearer of sim-02").fill("Trainee 2")
        with answered("/api/seating"):
            press(page, "Save seating")
        wait(3)
        expect(page.locator("#trainee")).to_have_text(TRAINEE)
        press(page, "Baseline for all")
        page.get_by_label("Length (s)").fill("8")
        with answered("/api/baseline"):
            press(page, "Start baseline")
        wait(10)
        fly("First try", 1)
        fly("Second try", 0)

        page.get_by_role("link", name="Debrief the last run").click()
        expect(page.locator("#connection")).to_have_text("Not live")
        page.get_by_role("button", name="Edit Cheklist").click()
        page.get_by_label("Text", exact=True).fill("Checklist")
        press(top_dialog(page), "Save")
        expect(page.locator(".kind h3")).to_have_text(["Failure", "Checklist"])
        after = page.get_by_role("row", name="Failure").get_by_role("cell")
        expect(after).to_have_count(2)
        second, first = number_in(after.first), number_in(after.last)
        assert first > second + 2
        lane = page.get_by_role("img", name="Workload in First try")
        lane.scroll_into_view_if_needed()
        wait_for(lambda: sum(drawn := columns_with(lane, "series-5")) > 0.7 * len(drawn), "the earlier track")

        page.get_by_role("link", name="First try").click()
        expect(page.locator("#earlier-note")).to_have_text("This trainee has no earlier run.")
        workload, cursor = (
            reading(page.locator("#lanes"), "Workload"),
            page.get_by_label("Time in the recording"),
        )
        cursor.fill("14")
        wait_for(lambda: number_in(workload) > 3, "the workload after the failure")
        cursor.fill("2")
        wait_for(lambda: number_in(workload) < 3, "the workload before it")
        report = Report(download(page, "Instructor's report", tmp_path))
        assert list(report.sections)[:3] == ["In short", TRAINEE, "Trainee 2"] and "ISC" not in report.text
        assert f"{TRAINEE}: too few events" in report.text and f"“Failure” ({first:.1f} dB)" in report.text

        page.get_by_role("link", name="Library").click()
        page.get_by_label("Find by title or notes").fill("second")
        expect(page.locator("#recordings h3")).to_have_text(["Second try"])
        with zipfile.ZipFile(download(page, "Export Trainee 2", tmp_path)) as export:
            assert sum(name.endswith(".xdf") for name in export.namelist()) == 2
        press(page, "Erase Trainee 2")
        press(top_dialog(page), "Erase")
        expect(page.locator("#participants h3")).to_have_text([TRAINEE])
        expect(page.locator("#recordings")).not_to_contain_text("Trainee 2")
