"""What a restart keeps, and what it owns up to."""

from neurochorus.drivers.simulator import SimulatedRoom
from support.service import bearer, scripted

TOKEN = "an-operator-token-for-these-tests"


def interrupted(service, room, token=None):
    service.play(room, service.now + 1)
    with service.socket("kinds=status", token) as client:
        return client.first("status").get("interrupted")


def test_links_return_and_what_was_cut_off_is_offered_again(tmp_path):
    with scripted(tmp_path, token=TOKEN) as service:
        service.play(SimulatedRoom(2), 1)
        service.http.patch("/api/seating", json={"seats": {"sim-02": None}}).raise_for_status()
        projector, withdrawn = (
            service.http.post(f"/api/{role}/link").json() for role in ("viewer", "sender")
        )
        service.http.delete(f"/api/tokens/{withdrawn['id']}")
        name = service.http.post("/api/recordings", json={"title": "Day 3"}).json()["name"]
        service.http.post("/api/feedback", json={"device": "sim-02", "protocol": "alpha"}).raise_for_status()
    assert TOKEN not in (tmp_path / "data" / "links" / "main.json").read_text()

    with scripted(tmp_path, token=TOKEN) as service:
        assert interrupted(service, room := SimulatedRoom(2)) == {"recording": name, "loops": ["sim-02"]}
        assert interrupted(service, room, projector["token"]) is None
        assert service.http.get("/api/session", headers=bearer(withdrawn["token"])).status_code == 401
        service.http.post("/api/interrupted/resume").raise_for_status()
        assert interrupted(service, room) is None
        assert [(each["device"], each["protocol"]) for each in service.http.get("/api/feedback").json()] == [
            ("sim-02", "alpha")
        ]
        assert service.http.post("/api/recordings/stop").json()["title"] == "Day 3"
        service.http.delete("/api/feedback/sim-02")
        assert service.inner.engine_thread.errors == 0

    with scripted(tmp_path, token=TOKEN) as service:
        assert interrupted(service, SimulatedRoom(2)) is None
