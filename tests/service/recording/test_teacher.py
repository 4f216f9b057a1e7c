"""Showings on the film's time, and the teacher's report."""

import re

import numpy as np
import pytest

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.drivers.simulator.scenarios import watch
from neurochorus.service import make_audience
from neurochorus.service.models.audience import read_audience
from neurochorus.service.recording.film_audience import write_film_audience
from neurochorus.service.recording.report import write_job_report
from support.analysis import Report
from support.film import ISC_ALONE
from support.recording import start, stop, xdf_of
from support.service import bearer, scripted

pytestmark = pytest.mark.slow

FILM = {"id": "0123abcd", "name": "=Tides.mp3", "duration_s": 62.0}
TOKEN = "an-operator-token-for-these-tests"


def show(service, room, parts):
    """Play each ``(from, to)`` of a film that grips from 15 to 45 s, with pauses between. Returns its URL."""
    url = f"/api/recordings/{start(service).name}/showings"
    url += f"/{service.http.post(url, json={'film': FILM}).json()['number']}"
    for first, last in parts:
        began = service.now + 0.37
        watch(room, label := f"Film goes on from {first:.3f} s", began)
        room.add_marker(label, began)
        positions = np.arange(first, last, 0.04)
        refreshes = np.ceil((began + positions - first) * 60) / 60 - 1 / 120
        refreshes[50] += 0.2  # one frame comes late
        frames = [
            [service.epoch + t, position, None] for t, position in zip(refreshes, positions, strict=True)
        ]
        service.play(room, began + last - first, step=1)
        for _ in range(2):  # as after a lost answer
            service.http.post(url, json={"frames": frames}).raise_for_status()
        watch(room, "Film stops", service.now)
        service.play(room, service.now + 2.2, step=1)
    stop(service)
    return url


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    room = SimulatedRoom(3, strength=0)
    with scripted(tmp_path_factory.mktemp("film"), ISC_ALONE, TOKEN) as service:
        service.play(room, 3)
        service.http.patch("/api/devices/sim-01", json={"name": "Pupil A"}).raise_for_status()
        urls = [show(service, room, parts) for parts in ([(0, 62)], [(25, 62), (0, 27)])]
        folders = [service.inner.data_dir / "recordings" / url.split("/")[3] for url in urls]
        yield service, urls, folders


def test_two_showings_lie_on_the_films_time_through_a_pause_and_a_seek(shown):
    service, (_, url), (first, _) = shown
    found = service.http.get(url, params={"beside": f"{first.name}/1"}).json()
    isc, other = np.array([found["isc"], found["beside"]["isc"]], float)
    assert np.isnan(isc[28:30]).all() and np.isfinite(other[28:30]).all()  # no window spans the seek
    for each in (isc, other):
        assert np.nanmin(each[22:45]) > np.nanmax(each[52:]) and np.nanmin(each[22:45]) > np.nanmax(each[:15])
    assert re.search(r"at the same moments \(r 0\.[7-9].*too short to test", found["beside"]["finding"])
    assert 19 < found["most"][0]["t"] < 41 and found["luminance_finding"] is None


def test_an_audience_holds_the_response_at_the_films_time(shown, tmp_path):
    *_, (unbroken, folder) = shown
    write_film_audience(folder, 1, tmp_path / "film.npz")
    make_audience(xdf_of(unbroken), tmp_path / "marked.npz", marker="Film goes on from 0.000 s")
    film, marked = (read_audience(tmp_path / name) for name in ("film.npz", "marked.npz"))
    assert (film.facts.marker, film.facts.people) == ("Film starts", 3)
    for first in (16, 32):  # shown in the other order
        around = [marked.excerpt(first + lag / 128, 1024).total[0] for lag in range(-9, 10)]
        fits = np.abs(np.corrcoef(film.excerpt(first, 1024).total[0], around)[0, 1:])
        assert fits.max() > 0.4 and abs(fits.argmax() - 9) <= 1


def test_the_report_leads_with_the_film_and_holds_no_pupil(shown):
    *_, (_, folder) = shown
    write_job_report(folder, "teacher")
    report = Report(folder / "report-teacher.html")
    assert report.sections[:2] == ["Film: =Tides.mp3", "The whole lesson"]
    assert re.search(r"most alike at 0:[23]\d of the film.*Beside the showing before", report.text)
    assert "simulated signals" in report.text and not re.search("Pupil A|sim-0|drows", report.markup)


def test_what_is_refused_says_why(shown):
    service, (url, _), (folder, _) = shown
    viewer = bearer(service.http.post("/api/viewer/link").json()["token"])
    for path in (url, f"{url}/audience", "/api/showings", "/api/studies", "/api/participants/x/course"):
        assert service.http.get(path, headers=viewer).status_code == 403
    assert "has ended" in service.http.post(url, json={"frames": []}).text
    assert service.http.post(url, json={"frames": [], "pictures": [[1, '"><b>']]}).status_code == 422
    assert service.http.get(f"{url}7").status_code == 404
    header, *lines = (folder / "showing-1.jsonl").read_bytes().split(b"\n")
    (folder / "showing-2.jsonl").write_bytes(b"\n".join([header, lines[0][:-9], lines[1]]))
    (folder / "showing-3.jsonl").write_bytes(header.replace(b'"version":1', b'"version":2'))
    cut, whole = (service.http.get(each).json() for each in (f"{url[:-1]}2", url))
    assert cut["isc"] == whole["isc"] and "1 line" in cut["cautions"][0] and not whole["cautions"]
    assert "Upgrade neurochorus" in service.http.get(f"{url[:-1]}3").text
