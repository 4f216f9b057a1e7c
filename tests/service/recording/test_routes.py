"""Recordings over HTTP, and on the operator's page."""

import json
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest
from playwright.sync_api import expect

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.service.recording.library import Library
from neurochorus.service.recording.report import write_report
from support.browser import chromium, press, tab, top_dialog
from support.processes import wait_for
from support.recording import start, stop, xdf_of
from support.service import bearer, scripted

pytestmark = pytest.mark.slow


@pytest.fixture
def service(tmp_path):
    with scripted(tmp_path) as service:
        yield service


def test_nothing_is_recorded_until_asked_and_one_at_a_time(service, tmp_path):
    service.play(SimulatedRoom(1), 2)
    assert service.http.get("/api/recordings").json() == [] and not list(tmp_path.rglob("recordings"))
    assert service.http.post("/api/recordings/stop").status_code == 409
    with ThreadPoolExecutor(4) as pool:
        codes = pool.map(lambda _: service.http.post("/api/recordings").status_code, range(4))
        assert sorted(codes) == [201, 409, 409, 409]
    (entry,) = service.http.get("/api/recordings").json()
    path = f"/api/recordings/{entry['name']}"
    for method, url in [
        ("DELETE", path),
        ("POST", f"{path}/report"),
        ("GET", f"{path}/files/recording.json"),
    ]:
        assert service.http.request(method, url).status_code == 409
    assert entry["active"] and stop(service)["complete"]
    write_report(tmp_path / "data/recordings" / entry["name"])  # with nothing in it
    assert service.http.post(f"{path}/report").status_code == 204


def test_folders_made_in_the_same_second_differ(tmp_path):
    now = datetime(2030, 1, 2, 3, 4, 5)
    with ThreadPoolExecutor(8) as pool:
        folders = set(pool.map(lambda _: Library(tmp_path / "a/b").new_folder(now, "lab"), range(8)))
    assert len(folders) == 8 and min(folders).name == "2030-01-02_03-04-05_lab"


def test_a_name_reaches_only_recordings_and_their_own_files(service, tmp_path):
    folder = start(service)
    stop(service)
    root, outside = folder.parent, tmp_path / "data"
    for stray in (outside / "recording.json", root / "notes" / "mine.txt"):
        stray.parent.mkdir(exist_ok=True)
        stray.write_text("not ours")
    (root / "linked").symlink_to(outside)
    (folder / "linked.txt").symlink_to(outside / "recording.json")
    for name in ("%2e%2e", "..%2f..", "..%5c..", "notes", "linked", "C:", "%00", "x" * 300, "none"):
        for method, end in [("DELETE", ""), ("POST", "/report"), ("GET", "/files/recording.json")]:
            assert service.http.request(method, f"/api/recordings/{name}{end}").status_code == 404, name
    for file in ("%2e%2e", "..%2f..%2frecording.json", "linked.txt", "%00", "none"):
        assert service.http.get(f"/api/recordings/{folder.name}/files/{file}").status_code == 404
    assert [entry["name"] for entry in service.http.get("/api/recordings").json()] == [folder.name]
    assert service.http.delete(f"/api/recordings/{folder.name}").status_code == 204
    assert (
        not folder.exists() and (outside / "recording.json").exists() and (root / "notes/mine.txt").exists()
    )


def test_only_the_operator_reaches_them_and_a_newer_format_is_refused(tmp_path):
    with scripted(tmp_path, token="t" * 32) as service:
        folder = start(service)
        stop(service)
        path, viewer = f"/api/recordings/{folder.name}", service.http.post("/api/viewer/link").json()["token"]
        for url in ("/api/recordings", f"{path}/files/recording.json"):
            assert service.http.get(url, headers=bearer(viewer)).status_code == 403
        manifest = service.http.get(f"{path}/files/recording.json").json()
        (folder / "recording.json").write_text(json.dumps(manifest | {"version": 2}))
        refused = service.http.post(f"{path}/report")
        assert refused.status_code == 422 and "Upgrade neurochorus" in refused.json()["detail"]


def test_the_operator_records_gets_the_report_downloads_and_deletes(service, tmp_path):
    room, recorder = SimulatedRoom(3, strength=1), service.inner.recorder

    def when(condition):
        wait_for(lambda: page.wait_for_timeout(10) or condition(), "the request")
        service.play(room, service.now + 1)

    service.play(room, 2)
    with chromium() as browser, tab(browser, service.url) as page:
        press(page, "Record")
        when(lambda: recorder.current)
        expect(page.locator("#recording")).to_be_visible()
        folder = recorder.current.folder
        service.play(room, 30)
        page.screenshot(path=tmp_path / "recording.png")
        page.get_by_role("button", name="Stop recording").click()
        when(lambda: not recorder.current)
        expect(page.locator("#recording")).to_be_hidden()
        with page.expect_download(timeout=120_000) as report:
            press(page, "Get the report")
        assert report.value.suggested_filename == f"{folder.name}-report.html"
        assert all(text in report.value.path().read_text("utf-8") for text in (folder.name, "sim-03", "ISC"))
        page.get_by_role("link", name="Library", exact=True).click()
        page.get_by_text("Other reports, and files").click()
        with page.expect_download() as download:
            press(page, f"Download {folder.name}.xdf")
        assert download.value.path().read_bytes() == xdf_of(folder).read_bytes()
        page.screenshot(path=tmp_path / "list.png")
        report.value.save_as(tmp_path / "report.html")
        press(page, "Delete")
        expect(page.get_by_text("Delete this recording?")).to_be_visible()
        press(top_dialog(page), "Delete")
        expect(page.get_by_text("Nothing has been recorded.")).to_be_visible()
    assert not folder.exists()
