"""Tokens and roles, as the pages handle them."""

import threading

import pytest
from playwright.sync_api import expect

from neurochorus.drivers.simulator import SimulatedRoom
from support.browser import number_in, press, reading, tab, top_dialog
from support.lesson import lesson

TOKEN = "an-operator-token-for-these-tests"
REFUSALS = ["status of 401", "WebSocket connection"]


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    with lesson(tmp_path_factory.mktemp("room"), SimulatedRoom(3), after=25, token=TOKEN) as running:
        yield running


def test_a_page_asks_for_a_token_until_it_gets_the_right_one(browser, room):
    with tab(browser, room.url, tolerated=REFUSALS) as page:
        for heading, typed in [
            ("A token is needed", "wrong"),
            ("This token is not accepted", f" {room.url}/#token={TOKEN} "),
        ]:
            expect(page.get_by_role("heading", level=1)).to_have_text(heading)
            page.get_by_label("Token or link").fill(typed)
            page.keyboard.press("Enter")
        expect(page.get_by_role("heading", level=1)).to_have_text("3 of 3 headsets ready")


def test_a_page_shows_how_far_a_first_start_is_and_then_opens(browser, room, monkeypatch):
    thread = room.service.inner.engine_thread
    monkeypatch.setattr(thread, "ready", threading.Event())
    monkeypatch.setattr(thread.compilation, "progress", 0.25)
    with tab(browser, f"{room.url}/#token={TOKEN}") as page:
        expect(page.locator("#notices")).to_contain_text("Preparing the measures for this computer: 25")
        thread.compilation.progress = 0.75
        expect(page.get_by_role("progressbar")).to_have_attribute("value", "0.75")
        monkeypatch.undo()
        expect(page.locator("#connection")).to_have_text("Live")
        expect(page.get_by_role("progressbar")).to_have_count(0)


def test_a_token_leaves_the_address_and_lasts_from_page_to_page(browser, room):
    with tab(browser, f"{room.url}/#token={TOKEN}") as page:
        expect(page.locator("#connection")).to_have_text("Live")
        assert page.url == f"{room.url}/"
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.on("websocket", lambda socket: asked.append(socket.url))
        page.get_by_role("link", name="Workload").click()
        expect(page.locator("#trainee")).to_have_text("sim-01")
        assert any("/ws?" in url for url in asked)
        assert not any(TOKEN in url for url in asked)


def test_a_projector_sees_the_group_alone_until_its_link_is_withdrawn(browser, room):
    with tab(browser, f"{room.url}/#token={TOKEN}") as operator:
        press(operator, "Links")
        press(operator, "Link for a projector")
        link = operator.get_by_role("textbox", name="Link").input_value()
        press(top_dialog(operator), "Close")
        with tab(browser, link, tolerated=REFUSALS) as wall:
            expect(wall.get_by_role("navigation").get_by_role("link")).to_have_text(["Classroom", "Rooms"])
            wall.goto(f"{room.url}/workload")
            expect(wall).to_have_url(f"{room.url}/classroom")
            number_in(reading(wall, "ISC now"))

            press(operator.get_by_role("row", name="Projector"), "Withdraw")
            expect(wall.get_by_role("heading", level=1)).to_have_text("This token is not accepted")
            expect(reading(wall, "ISC now")).to_be_hidden()


def test_a_participant_reaches_their_own_page_and_no_other(browser, room):
    first, second = (room.http.post(f"/api/devices/sim-0{n}/link").json() for n in (1, 2))
    with tab(browser, f"{room.url}/#device=sim-03&token={first['token']}", "phone") as page:
        expect(page.locator("#name")).to_have_text("sim-01")
        expect(page.get_by_role("link")).to_have_count(0)
        page.goto(second["url"])
        expect(page.locator("#name")).to_have_text("sim-02")
        assert "token" not in page.url
