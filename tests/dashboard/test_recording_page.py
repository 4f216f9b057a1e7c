"""Recording from the operator's page, with a token, which a plain link could not carry."""

import shutil
from pathlib import Path

import pyxdf
from playwright.sync_api import expect

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.service.recording import erasure, library
from support.browser import download, number_in, press, reading, tab, top_dialog
from support.lesson import lesson
from support.processes import wait_for
from support.recording import start
from support.service import scripted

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


def test_a_restart_is_owned_up_to_and_a_recording_of_the_first_release_is_played_and_erased(
    browser, tmp_path
):
    (released,) = (Path(__file__).parents[1] / "released/abb271e/data/recordings").iterdir()
    old = shutil.copytree(released, tmp_path / "data/recordings" / released.name)
    with scripted(tmp_path, token=TOKEN) as service:
        service.feed([], 1)
        start(service)
    with (
        scripted(tmp_path, token=TOKEN) as service,
        tab(browser, f"{service.url}/library#token={TOKEN}") as page,
    ):
        (person,) = service.http.post("/api/participants", json={"names": ["Pupil 1"]}).json()
        service.feed([], 1)
        expect(page.get_by_role("alert")).to_contain_text("interrupted the recording")
        with page.expect_response("**/resume"):
            press(page, "Go on")
        service.feed([], 2)
        expect(page.get_by_role("alert")).to_be_empty()
        expect(page.locator("#recording")).to_be_visible()

        entry = page.get_by_role("listitem").filter(has_text="sim-02")
        press(entry, "Edit")
        page.get_by_label("Title", exact=True).fill("<i>Old</i>")
        top_dialog(page).get_by_label("sim-01").select_option("Pupil 1")
        press(top_dialog(page), "Save")
        expect(entry).to_contain_text("Pupil 1, sim-02")
        entry.get_by_role("link", name="Open").click()
        expect(page.get_by_role("region", name="Playback")).to_contain_text("<i>Old</i>")
        expect(page.get_by_role("button", name="Record", exact=True)).to_be_hidden()
        isc = {round(m["t"]) % 100 - 16: round(m["isc"][0], 2) for m in library.read_measures(old, ["isc"])}
        assert isc[18] != isc[8]
        for second in (18, 8):
            page.get_by_label("Time in the recording").fill(str(second))
            wait_for(
                lambda at=second: number_in(reading(page, "ISC now")) == isc[at], "the ISC at the cursor"
            )
        expect(page.get_by_role("button", name="Front row")).to_be_visible()

        viewer = {"Authorization": f"Bearer {service.http.post('/api/viewer/link').json()['token']}"}
        for path in (
            "participants",
            f"participants/{person['id']}/export",
            f"recordings/{old.name}/messages",
        ):
            assert service.http.get(f"/api/{path}", headers=viewer).status_code == 403
    erasure.erase(tmp_path / "data", person["id"])
    assert [
        each["info"]["name"][0] for each in pyxdf.load_xdf(old / f"{old.name}.xdf", [{"type": "EEG"}])[0]
    ] == ["sim-02"]
    assert "Front row" not in (old / "analyze.toml").read_text() + str(list(library.read_measures(old)))
