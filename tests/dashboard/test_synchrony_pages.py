"""Connectivity on the operator's page, and one headset with a recorded audience."""

from playwright.sync_api import expect

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.service import make_audience
from support.analysis import EPOC, RATE, audience, write_edf
from support.browser import reading, tab, top_dialog
from support.engine import Arrays
from support.lesson import lesson


def test_the_switch_draws_one_persons_connectivity_on_heads(browser, tmp_path):
    with lesson(tmp_path, SimulatedRoom(2), after=15) as room, tab(browser, room.url) as page:
        first, second = room.status()
        page.locator(f'[data-device="{first}"]').get_by_role("button").click()
        card = top_dialog(page).locator(".connectivity")
        expect(card.locator("svg")).to_have_count(0)
        card.get_by_label("Measure connectivity").check()
        expect(card.locator("figcaption")).to_have_text(["Delta", "Theta", "Alpha", "Beta", "Gamma"])
        states = [room.http.get(f"/api/devices/{id_}/connectivity").json() for id_ in (first, second)]
        assert states == [{"enabled": True}, {"enabled": False}]
        card.get_by_role("radio", name="Across bands").check()
        expect(card.get_by_role("img", name="Theta with alpha")).to_be_visible()
        card.get_by_role("radio", name="Synchrony").check()
        expect(card.locator("figure").first.locator(".link").first).to_be_attached()
        card.get_by_role("radio", name="By microstate").check()
        expect(card.get_by_text("Alpha in A")).to_be_visible()
        card.get_by_label("Measure connectivity").uncheck()
        expect(card.locator("table")).to_have_count(0)
        assert room.http.put("/api/devices/nobody/connectivity", json={"enabled": True}).status_code == 404


def test_one_headset_is_in_step_with_a_recorded_audience(browser, tmp_path):
    eeg = audience(4, 300)
    files = [write_edf(tmp_path / f"{n}.edf", eeg[n]) for n in range(3)]
    make_audience(files, tmp_path / "film.npz")
    source, config = Arrays({"ann": (eeg[3], RATE, EPOC)}), '[isc]\naudience = "film.npz"'
    with lesson(tmp_path, source, after=5, config=config) as room:
        with tab(browser, f"{room.url}/participant#device=ann", "phone") as page:
            expect(page.get_by_text("Waiting for the marker 'start'")).to_be_visible()
            room.http.post(
                "/api/markers", json={"label": "start", "t": room.service.epoch}
            ).raise_for_status()
            room.skip(30)
            expect(page.get_by_text("The circle grows as your signal")).to_be_visible()
        with tab(browser, f"{room.url}/classroom") as page:
            expect(page.get_by_text("Responding in step with the recorded audience").first).to_be_visible()
            expect(reading(page, "People counted")).to_have_text("1 + 3 recorded")


def test_the_operator_turns_on_synchrony_between_pairs_and_sees_each_pair(browser, tmp_path):
    with lesson(tmp_path, SimulatedRoom(3), after=15) as room, tab(browser, room.url) as page:
        page.get_by_role("button", name="Pairs").click()
        dialog = top_dialog(page)
        dialog.get_by_label("Measure synchrony between pairs").check()
        expect(dialog.locator("tbody td span, tbody td mark")).to_have_count(6)
        dialog.get_by_label("Measure and band").select_option("Phase locking, alpha")
        expect(dialog.get_by_text("The mean of all pairs is 0.")).to_be_visible()
        dialog.get_by_label("Measure synchrony between pairs").uncheck()
        expect(dialog.locator("table")).to_be_hidden()
        assert room.http.get("/api/pair-synchrony").json() == {"enabled": False}
