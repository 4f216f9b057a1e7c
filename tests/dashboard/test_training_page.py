"""The researcher's job, from an empty room to the report, in the steps of its tutorial."""

import re

from playwright.sync_api import expect

from neurochorus.drivers.simulator import SimulatedRoom
from support.analysis import Report
from support.browser import columns_with, number_in, press, reading, tab, top_dialog
from support.lesson import lesson
from support.processes import wait_for

OFF = (
    "".join(f"[{name}]\nenabled = false\n" for name in ("lzc", "isc", "microstates")) + "[lsl]\npoll_ms = 25"
)
NAME = "<b>P01"


def test_a_researcher_goes_from_an_empty_room_to_the_report(browser, tmp_path):
    with lesson(tmp_path, SimulatedRoom(0), config=OFF) as room, tab(browser, room.url, "phone") as page:
        expect(page.get_by_role("heading", level=1)).to_contain_text("No headset yet")
        with room.paused():
            room.room = SimulatedRoom(1)
        expect(page.get_by_role("heading", level=1)).to_contain_text("1 of 1")
        page.get_by_role("link", name="Training").click()
        press(page, "Seating")
        page.get_by_label("Wearer of sim-01").fill(NAME)
        press(page, "Save seating")

        press(page, "Start a loop")
        page.get_by_role("combobox", name="Protocol").select_option("Alpha")
        page.get_by_text("Timing, blocks and sham").click()
        for label, value in {
            "Baseline (s)": 20,
            "Block length": 12,
            "Rest between": 1,
            "Number of": 2,
        }.items():
            page.get_by_role("spinbutton", name=label).fill(str(value))
        page.get_by_label("Save these settings as").fill("Short alpha")
        press(page, "Save protocol")
        expect(page.get_by_text("The protocol is saved.")).to_be_visible()
        press(page, "Close")
        press(page, "New study")
        top_dialog(page).get_by_label("Name").fill("Pilot")
        press(page, "Begin study")

        card, course = page.get_by_role("article"), page.locator("#course")
        for day in (1, 2):
            with room.paused():
                press(page, f"Train {NAME}")
                expect(card).to_contain_text("Waiting")
                card.scroll_into_view_if_needed()
                room.skip(25)
                assert number_in(reading(card, "Value")) > 0 < number_in(reading(card, "Threshold"))
                expect(card).to_contain_text(re.compile(r"Inhibit 22 to 30 Hz[\d.]+ of [\d.]+"))
                room.skip(25)
            expect(card).to_contain_text("Finished")
            press(page, "Stop recording")
            expect(page.locator("#recording")).to_be_hidden()
            expect(course.get_by_role("row", name="Blinded, in Pilot")).to_have_count(day)
            with room.paused() as people:
                people.people[0].set(alpha=3)
        course.scroll_into_view_if_needed()
        wait_for(lambda: any(columns_with(course.locator("canvas"), "series-1")), "the baselines")
        expect(page.locator("#studies").get_by_role("row", name=NAME)).to_contain_text("Hidden")

        press(page, "Unblind")
        press(top_dialog(page), "Unblind")
        allotment = page.locator("#studies").get_by_role("cell", name=re.compile("Sham|True")).inner_text()
        expect(course.get_by_role("row", name=f"{allotment[:4]}, in Pilot")).to_have_count(2)
        assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
        with page.expect_download() as started:
            course.get_by_role("button", name="Get the report").first.click()
        report = Report(started.value.path())

    assert report.sections[:2] == ["In short", NAME]
    assert re.search(
        rf"\({allotment[:4].lower()} feedback, in Pilot\) for 2 blocks, rewarded \d+", report.text
    )
    curve = report.chart("2 trainings")
    first, _, _, second, *_ = curve["Baseline"]["y"]
    assert second > 3 * first and len(list(filter(None, curve["Block's mean"]["y"]))) == 4
