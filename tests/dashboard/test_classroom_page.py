"""The classroom's wall, against a lesson whose shared stretches are known."""

import itertools
import re
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from neurochorus.drivers.simulator import Fault, SimulatedRoom
from support.browser import columns_with, number_in, press, reading, received, tab
from support.lesson import breakable_link, lesson
from support.processes import wait_for

# Years from the browser's clock, which the page must not consult.
EPOCH = datetime(2001, 1, 1, 9, tzinfo=UTC).timestamp()
CUT_OFF = ["net::ERR_", "WebSocket connection"]


@pytest.fixture
def room(tmp_path):
    """The group shares a response from 0 to 30 s and from 70 s on; nothing arrives from 90 to 100 s."""
    people = SimulatedRoom(6, strength=1)
    people.set_strength(0, at=30)
    people.set_strength(1, at=70)
    people.add_marker("Film starts", 5)
    people.add_marker("Break", 30)
    for person in people.people:
        person.inject(Fault("dropout", 90, 10))
    with lesson(tmp_path, people, after=135, epoch=EPOCH) as running:
        yield running


def stretches_of_line(page):
    return sum(drawn for drawn, _ in itertools.groupby(columns_with(page.locator("#isc"), "accent")))


def seconds_into_lesson(moment):
    hours, minutes, seconds = map(int, moment.locator("time").inner_text().split(":"))
    return 3600 * (hours - 9) + 60 * minutes + seconds


def test_a_wall_opened_late_tells_the_whole_lesson_and_nothing_of_one_pupil(browser, room):
    with tab(browser, f"{room.url}/classroom", "projector", timezone_id="UTC") as page:
        messages = received(page)
        verdict = page.get_by_role("heading", level=1)
        expect(verdict).to_have_text("The group is responding together")
        expect(reading(page, "People counted")).to_have_text("6")
        assert number_in(reading(page, "ISC now")) > number_in(reading(page, "Chance level")) > 0
        expect(page.get_by_role("img", name=re.compile("Scalp pattern, strongest at"))).to_have_count(3)
        expect(page.get_by_text("Simulated data")).to_be_visible()

        least, most = page.locator("#least li").first, page.locator("#most li").first
        expect(least).to_contain_text("after “Break”")
        assert 30 <= seconds_into_lesson(least) <= 65
        assert not 30 <= seconds_into_lesson(most) <= 65
        wait_for(lambda: stretches_of_line(page) == 2, "a line with one gap")
        assert page.evaluate("document.documentElement.scrollHeight <= innerHeight")

        with room.paused() as people:
            people.set_strength(0)
            people.people[0].inject(Fault("killed", people.now + 1))
        room.skip(35)
        expect(verdict).to_have_text("No shared response")
        expect(reading(page, "People counted")).to_have_text("5")

        assert sum(message["kind"] == "isc" for message in messages) > 100
        assert not any(message.get("devices") for message in messages)
        assert "sim-0" not in page.content()


def test_a_lost_connection_is_plain_and_what_was_missed_is_filled_in(browser, room):
    with (
        breakable_link(room.service.port) as link,
        tab(browser, link.url, tolerated=CUT_OFF) as page,
    ):
        page.get_by_label("Marker text").fill("Question")
        press(page, "Add marker")
        markers = page.locator("#markers span")
        expect(markers).to_have_text(["Question", "Break", "Film starts"])

        link.up = False
        expect(page.get_by_role("alert")).to_contain_text("No connection to the service")
        expect(page.locator("#verdict")).to_contain_text("No connection")
        with room.paused() as people:
            people.add_marker("Missed", people.now + 5)
            people.people[0].inject(Fault("killed", people.now + 5))
        room.skip(90)

        link.up = True
        expect(page.locator("#connection")).to_have_text("Live")
        expect(markers).to_have_text(["Missed", "Question", "Break", "Film starts"])
        expect(page.get_by_role("alert")).to_contain_text("sim-01 has stopped sending")
        expect(page.get_by_role("alert")).not_to_contain_text("No connection")
        page.get_by_label("10 min").check()
        wait_for(lambda: stretches_of_line(page) == 2, "a line with no gap but the dropout")


def test_values_of_a_service_that_is_stuck_go_stale(browser, tmp_path):
    with lesson(tmp_path, SimulatedRoom(2), after=25) as room, tab(browser, f"{room.url}/classroom") as page:
        isc = reading(page, "ISC now")
        number_in(isc)
        with room.paused():
            expect(isc).to_have_attribute("data-stale", "")
            expect(isc).to_have_css("text-decoration-line", "line-through")
            expect(page.locator("#connection")).to_have_text("No connection")
        expect(page.locator("#connection")).to_have_text("Live")
