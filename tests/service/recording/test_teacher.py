"""The teacher's report."""

import re

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.service.recording.report import write_job_report
from support.analysis import Report
from support.recording import start, stop
from support.service import scripted


def test_the_report_leads_with_the_gripping_part_and_holds_no_pupil(tmp_path):
    room = SimulatedRoom(4, strength=0)
    room.add_marker("<b>Experiment", 40)
    with scripted(tmp_path) as service:
        folder = start(service)
        service.play(room, 40, step=1)
        service.http.patch("/api/devices/sim-01", json={"name": "Pupil A"}).raise_for_status()
        room.set_strength(1)
        service.play(room, 80, step=1)
        stop(service)
        refusal = service.http.post(f"/api/recordings/{folder.name}/report", json={"job": "../x"})
        assert refusal.status_code == 422 and "teacher" in refusal.text
    write_job_report(folder, "teacher")
    report = Report(folder / "report-teacher.html")
    minutes, seconds = re.search(r"most alike at (\d):(\d\d)", report.text).groups()
    assert 45 <= 60 * int(minutes) + int(seconds) <= 80
    assert "after “<b>Experiment”" in report.text and "simulated signals" in report.text
    assert not re.search("Pupil A|sim-0|drows", report.markup)
