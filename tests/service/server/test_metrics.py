import pytest
from prometheus_client.parser import text_string_to_metric_families

from neurochorus.drivers.simulator import Fault, SimulatedRoom
from support.service import bearer, scripted


def test_metrics_tell_of_latency_loss_drops_and_kernel_time(tmp_path):
    room = SimulatedRoom(2)
    room.people[1].inject(Fault("silent", 6, 1.5))
    with (
        scripted(tmp_path, token="operator-token-0123456789") as service,
        service.socket("kinds=status") as socket,
    ):
        socket.first("status")
        service.play(room, 10, step=0.5)
        service.http.patch("/api/devices/sim-01", json={"name": "Front row"})
        page = service.http.get("/metrics").text
        assert service.http.get("/metrics", headers=bearer("wrong")).status_code == 401
    found = {
        (sample.name.removeprefix("neurochorus_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(page)
        for sample in family.samples
    }
    assert (found["devices", "lost"], found["clients",], found["queue_drops_total", "hub"]) == (0, 1, 0)
    assert found["sample_loss_ratio", "sim-01"] == 0
    assert found["sample_loss_ratio", "sim-02"] == pytest.approx(0.15, abs=0.05)
    assert found["latency_seconds_count", "lzc"] == found["messages_total", "lzc"] > 80
    assert found["latency_seconds_sum", "lzc"] > 0.15 * found["latency_seconds_count", "lzc"]
    assert min(found["kernel_seconds_total", stage] for stage in ("signal", "lzc", "isc")) > 0
    assert "Front row" not in page
