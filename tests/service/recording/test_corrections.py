"""Markers are corrected live and afterwards, and the recording keeps the originals."""

import pytest

from neurochorus.drivers.simulator import SimulatedRoom
from support.recording import measures_of, start, stop
from support.service import scripted


def test_a_correction_reaches_the_averages_the_pages_and_the_recording(tmp_path):
    with scripted(tmp_path, "baseline_s = 2\n[events]\nbefore_s = 1\nafter_s = 2") as service:
        http, room, zero = service.http, SimulatedRoom(1), service.epoch

        def correct(of, to, url="/api/markers"):
            events = [each and {"t": zero + each[0], "label": each[1]} for each in (of, to)]
            return http.patch(url, json=dict(zip(("of", "to"), events, strict=True))).status_code

        folder = start(service)
        service.play(room, 12)
        for t, label in ((6, "Fire"), (7, "Fier"), (8, "Slip"), (11, "Late")):
            http.post("/api/markers", json={"label": label, "t": zero + t})
        service.play(room, 14)
        with service.socket("kinds=correction,status") as client:
            changes = [((7, "Fier"), (7, "Fire")), ((8, "Slip"), None), ((11, "Late"), (9, "Fire"))]
            assert [correct(*each) for each in changes] == [204] * 3
            assert (correct((8, "Slip"), None), correct((6, "Fire"), (6, " "))) == (404, 422)
            service.play(room, 16)
            assert client.first("correction")["to"] == {"t": zero + 7, "label": "Fire"}
        url = f"/api/recordings/{stop(service)['name']}"
        live, recorded = http.get("/api/events").json(), http.get(f"{url}/events").json()
        assert live["kinds"] == recorded["kinds"] == [{"label": "Fire", "count": 3}]
        curves = [each["averages"][0]["devices"]["sim-01"]["workload"] for each in (live, recorded)]
        assert curves[0]["mean"] == pytest.approx(curves[1]["mean"], abs=2e-3) and set(curves[0]["n"]) == {3}

        assert correct((9, "Fire"), (9.5, "Smoke"), f"{url}/markers") == 204
        markers = http.get(f"{url}/messages?kinds=marker").json()
    assert [(m["t"] - zero, m["label"]) for m in markers] == [(6, "Fire"), (7, "Fire"), (9.5, "Smoke")]
    assert [m["label"] for m in measures_of(folder) if m["kind"] == "marker"] == [
        "Fire",
        "Fier",
        "Slip",
        "Late",
    ]
