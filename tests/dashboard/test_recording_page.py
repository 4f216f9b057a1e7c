"""Recording from the operator's page, with a token, which a plain link could not carry."""

import pyxdf
from playwright.sync_api import expect

from neurochorus.drivers.simulator import SimulatedRoom
from support.browser import download, press, tab, top_dialog
from support.lesson import lesson

TOKEN = "an-operator-token-for-these-tests"


def test_a_lesson_is_recorded_reported_downloaded_and_deleted(browser, tmp_path):
    with (
        lesson(tmp_path, SimulatedRoom(2), after=5, token=TOKEN) as room,
        tab(browser, f"{room.url}/#token={TOKEN}") as page,
    ):
        press(page, "Record")
        expect(page.locator("#recording")).to_be_visible()
        press(page, "Links")
        expect(top_dialog(page).locator("header").get_by_text("Recording", exact=True)).to_be_visible()
        page.goto(f"{room.url}/library")
        expect(page.locator("#recordings").get_by_role("listitem")).to_have_count(1)
        expect(page.get_by_role("button", name="Delete")).to_have_count(0)
        page.get_by_role("link", name="Operator").click()
        expect(page.locator("#recording")).to_be_visible()

        room.skip(25)
        page.get_by_role("button", name="Stop recording").click()
        expect(page.locator("#recording")).to_be_hidden()
        assert "sim-02" in download(page, "Get the report", tmp_path).read_text(encoding="utf-8")

        page.get_by_role("link", name="Name it in the library").click()
        page.get_by_text("Other reports, and files").click()
        (recording,) = room.http.get("/api/recordings").json()
        xdf = download(page, f"Download {recording['name']}.xdf", tmp_path)
        streams, _ = pyxdf.load_xdf(xdf, select_streams=[{"type": "EEG"}])
        assert sorted(stream["info"]["name"][0] for stream in streams) == ["sim-01", "sim-02"]
        assert all(len(stream["time_stamps"]) >= 25 * 128 for stream in streams)

        press(page, "Delete")
        press(top_dialog(page), "Cancel")
        assert len(room.http.get("/api/recordings").json()) == 1
        press(page, "Delete")
        press(top_dialog(page), "Delete")
        expect(page.get_by_text("Nothing has been recorded.")).to_be_visible()
        assert room.http.get("/api/recordings").json() == []
