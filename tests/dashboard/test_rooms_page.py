"""The overview of rooms that share a broker."""

from playwright.sync_api import expect

from neurochorus.drivers.simulator import SimulatedRoom
from support.browser import NO_VALUE, columns_with, tab
from support.lesson import lesson
from support.processes import wait_for
from support.service import mosquitto


def test_the_overview_shows_each_room_and_notices_a_room_or_the_broker_going(browser, tmp_path):
    with (
        mosquitto(tmp_path) as broker,
        lesson(tmp_path, SimulatedRoom([]), config='room = "office"', mqtt=broker.url) as office,
        tab(browser, f"{office.url}/rooms") as page,
    ):
        card = page.locator("section", has=page.get_by_role("heading", name="physics"))
        with lesson(tmp_path, SimulatedRoom(3), after=25, config='room = "physics"', mqtt=broker.url):
            expect(page.get_by_role("heading", level=1)).to_have_text("2 of 2 rooms online")
            expect(card.get_by_role("definition").nth(1)).to_have_text("3")
            expect(card).to_contain_text("3 of 3")
            wait_for(lambda: any(columns_with(card.locator("canvas"), "accent")), "the room's ISC")

        expect(card).to_contain_text("Offline")
        expect(card.get_by_role("definition")).to_have_text([NO_VALUE] * 3)
        with lesson(tmp_path, SimulatedRoom([]), config='room = "office"', mqtt=broker.url):
            expect(page.locator("#bus")).to_contain_text("Give each its own --room")
        broker.stop()
        expect(page.locator("#bus")).to_contain_text("The MQTT broker cannot be reached")
