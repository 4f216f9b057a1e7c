"""The reports of a run in which one trainee is taxed, one is not, and one is left out."""

import zipfile

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.service.recording.report import write_job_report, write_report
from support.analysis import Report
from support.recording import seat, start, stop
from support.service import scripted

FIRE = "Event/Emergency/Engine-fire-on-the-left"
BANDS_ONLY = "".join(f"[{name}]\nenabled = false\n" for name in ("isc", "lzc", "microstates"))


def test_only_a_rise_beyond_the_scatter_is_a_finding_and_nobody_left_out_is_counted(tmp_path):
    with scripted(tmp_path, f"{BANDS_ONLY}[events]\nafter_s = 8") as service:
        service.play(room := SimulatedRoom(3, strength=0), 1)
        seat(service, {"sim-01": "=Taxed", "sim-02": "Calm", "sim-03": "Absent"})
        service.http.patch("/api/devices/sim-03", json={"excluded": True})
        service.http.post("/api/baseline", json={"duration_s": 30})
        service.play(room, 35, step=1)
        folder = start(service)
        for at in range(40, 100, 12):
            room.add_marker(FIRE, at)
            room.people[0].set(workload=1, at=at)
            room.people[0].set(workload=0, at=at + 8)
        service.play(room, 100, step=1)
        stop(service)
    write_job_report(folder, "instructor")
    text = Report(folder / "report-instructor.html").text
    assert "=Taxed: workload was raised after “Engine-fire-on-the-left”" in text
    assert "Calm: no event clearly raised workload" in text and "Absent" not in text

    write_report(folder, with_tables=True)
    page = (folder / "report.html").read_text("utf-8")
    assert "<dt>People</dt><dd>2</dd>" in page and '"text":"Engine-fire-on-the-left"' in page
    with zipfile.ZipFile(folder / "tables.zip") as tables:
        assert (
            b",'=Taxed," in tables.read("wearers.csv")
            and tables.read("markers.csv").count(FIRE.encode()) == 5
        )
