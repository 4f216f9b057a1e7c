"""A plug-in has its place in the pages' menus and plots."""

from playwright.sync_api import expect

from neurochorus.drivers.simulator import SimulatedRoom
from support.browser import columns_with, number_in, press, reading, tab, top_dialog
from support.lesson import lesson
from support.plugins import define_rms, own_registry
from support.processes import wait_for

TITLE = "<b>Size</b>"


def test_a_plug_in_is_plotted_and_can_be_trained(browser, tmp_path):
    with own_registry():
        define_rms(TITLE)
        with (
            lesson(tmp_path, SimulatedRoom(1), after=12) as room,
            tab(browser, f"{room.url}/workload") as page,
        ):
            assert 3 < number_in(reading(page.locator("#lanes"), TITLE)) < 100
            lane = page.get_by_role("img", name=f"{TITLE} over time")
            wait_for(lambda: any(columns_with(lane, "series-1")), "its line")

            page.goto(room.url)
            press(page, "Feedback")
            expect(top_dialog(page).get_by_label("Measure", exact=False).first).to_have_value("alpha")
            top_dialog(page).locator("[name=measure]").select_option(label=TITLE)
            press(page, "Start loop")
            expect(top_dialog(page)).to_contain_text(f"{TITLE}, up")
            page.keyboard.press("Escape")
            page.get_by_role("button", name="sim-01").click()
            assert 3 < number_in(reading(top_dialog(page), TITLE)) < 100
