"""A killed service, and a disk that is full, slow or broken."""

import errno
import os
import shutil
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import pyxdf

from neurochorus.drivers.events import Chunk, Column, StreamInfo
from neurochorus.drivers.files import read
from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.dsp.errors import InputError
from neurochorus.service.recording import disk, library, segments, writer, xdf
from neurochorus.service.recording.report import write_report
from support.processes import wait_for
from support.recording import Tap, actions_of, by, compared, load_raw, measures_of, saved, start, stop, xdf_of
from support.service import launched, scripted, serve, unshared, when_ready

pytestmark = pytest.mark.slow


def eeg_of(path, **options):
    return [stream for stream in load_raw(path, **options) if stream["info"]["type"] == ["EEG"]]


def assert_no_sample_is_missing(streams, n_headsets):
    assert len(streams) == n_headsets
    for stream in streams:
        assert set(np.diff(stream["time_series"][:, 1]) % 128) == {1}  # EmotivPRO's counter
        assert np.diff(stream["time_stamps"]).max() < 0.5


def is_alert(active, words):
    return lambda m: (m["alert"], m["active"]) == ("recording_at_risk", active) and words in m["text"]


def test_a_killed_service_leaves_all_but_the_last_second(tmp_path):
    options = ["--record", "--mqtt", "off", "--data-dir", tmp_path / "data"]
    with (
        serve(tmp_path, *options) as service,
        launched(tmp_path, "simulate", "--people", "3", "--sender", "emotivpro", env=service.env),
        scripted(tmp_path) as other,
        service.socket() as socket,
    ):
        socket.first("isc", lambda message: message["n"] == 3)
        (entry,) = other.http.get("/api/recordings").json()
        path, folder = f"/api/recordings/{entry['name']}", tmp_path / "data/recordings" / entry["name"]
        assert (entry["active"], other.http.delete(path).status_code) == (True, 409)
        until = socket.first("lzc")["t"] + 3
        last = socket.first("lzc", lambda message: message["t"] > until)
        service.process.kill()
        service.process.wait()
        entry = saved(other, entry["name"])
        assert not entry["complete"] and entry["duration_s"] > 4
    write_report(folder)
    assert "not stopped in order" in (folder / "report.html").read_text("utf-8")
    streams, recording = eeg_of(xdf_of(folder), synchronize_clocks=True), read(xdf_of(folder))
    assert_no_sample_is_missing(streams, 3)
    epoch = library.read_manifest(folder).epoch
    assert min(stream["time_stamps"][-1] for stream in streams) + epoch > last["t"] - 1
    assert recording.started + recording.duration > last["t"] - 1
    assert all("session_id" in stream["info"] for stream in streams)  # the header is LSL's own
    messages = list(library.read_measures(folder))
    assert max(message["t"] for message in messages) > last["t"] - 1
    # By the median, since a starved service leaves out windows, and people from its ISC.
    pairs = compared(folder, messages)
    assert all(
        np.nanmedian(np.abs(again / live - 1)) < 0.05 for live, again in (pairs["lzc"], pairs["bands"])
    )


def test_a_write_that_is_cut_anywhere_shows_nothing_of_itself(tmp_path, monkeypatch):
    class Killed(BaseException):
        pass

    info = StreamInfo("a", "a", 128, (Column("Fz"), Column("Cz")))
    samples = xdf.numbers(1, info, [Chunk("a", np.ones((2, 3), "f4"), np.arange(3) / 128, 0)])
    more = xdf.stream_header(2, info) + samples + xdf.clock_offset(1, 0, 0) + xdf.footer(1, 0, 0, 6)
    write_all = disk.write_all

    def killed_after(path, padding, cut):
        def write_some(file, data):
            write_all(file, data[: cut(file.tell())])
            raise Killed

        file = disk.XdfFile(path)
        file.append(b"XDF:" + xdf.chunk(1, b"<info>" + b" " * padding + b"</info>"))
        file.append(xdf.stream_header(1, info) + samples)
        with monkeypatch.context() as patch, pytest.raises(Killed):
            patch.setattr(disk, "write_all", write_some)
            file.append(more)
        file.close()
        (stream,) = load_raw(path) if path.stat().st_size - file.size not in range(1, 5) else lenient(path)
        assert stream["time_series"].tolist() == [[1, 1]] * 3

    def lenient(path):
        return pyxdf.load_xdf(path, synchronize_clocks=False)[0]  # it logs a cut length, and stops there

    for n in range(7, len(more) + 24):
        killed_after(path := tmp_path / f"{n}.xdf", 0, lambda _, n=n: n)
        assert read(path).headsets[0].n_samples >= 3
    for padding in range(512):  # the system cuts at the end of a page, wherever that falls
        killed_after(tmp_path / f"page-{padding}.xdf", padding, lambda at: -at % 512)


def test_measures_that_are_cut_anywhere_give_their_whole_lines(tmp_path):
    with scripted(tmp_path) as service:
        folder = start(service)
        service.play(SimulatedRoom(1), 3)
        stop(service)
    whole, data, counts = measures_of(folder), (folder / library.MEASURES).read_bytes(), []
    for size in range(0, len(data), 7):
        (folder / library.MEASURES).write_bytes(data[:size])
        counts.append(len(found := list(library.read_measures(folder))))
        assert found == whole[: len(found)]
    assert counts == sorted(counts) and counts[-1] >= len(whole) - 1


def test_a_full_disk_alerts_stalls_nothing_and_loses_nothing(tmp_path):
    (small := tmp_path / "small").mkdir()
    mounted = [*unshared("--mount"), "sh", "-c", 'mount -t tmpfs -o size=64m tmpfs "$0" && exec "$@"', small]
    options = ["--record", "--mqtt", "off", "--port", "0", "--data-dir", small]
    with launched(tmp_path, "serve", *options, prefix=mounted) as process:
        service, inside = when_ready(process), Path(f"/proc/{process.pid}/root{small}")
        (folder,) = (inside / "recordings").iterdir()
        with (
            service.http,
            launched(tmp_path, "simulate", "--people", "2", "--sender", "emotivpro", env=service.env),
            service.socket() as socket,
            xdf_of(folder).open("rb") as file,
        ):
            socket.first("lzc", lambda message: len(message["devices"]) == 2)
            with suppress(OSError), (inside / "ballast").open("wb", buffering=0) as ballast:
                while True:
                    ballast.write(bytes(1 << 16))
            alert = socket.first("alert", is_alert(True, "the disk is full"))
            assert "the disk is full" in socket.first("status")["recording"]["problem"]
            later = socket.first("lzc", lambda message: message["t"] > alert["t"] + 3)
            assert any(value["lzc"] for value in later["devices"].values())
            epoch = library.read_manifest(folder).epoch
            ends = [
                s["time_stamps"][-1] + epoch
                for s in eeg_of(shutil.copy(xdf_of(folder), tmp_path), synchronize_clocks=True)
            ]
            assert max(ends) < later["t"] - 1
            (inside / "ballast").unlink()
            socket.first("alert", is_alert(False, "nothing was lost"))
            last = socket.first("status", lambda message: message["recording"]["problem"] is None)
            process.terminate()
            assert process.wait(90) == 0
            (tmp_path / "whole.xdf").write_bytes(file.read())
    streams = eeg_of(tmp_path / "whole.xdf", synchronize_clocks=True)
    assert_no_sample_is_missing(streams, 2)
    assert all("footer" in stream and stream["time_stamps"][-1] + epoch > later["t"] for stream in streams)
    assert last["t"] > later["t"] - 1


class Disk:
    """Stands between the recorder and its files."""

    def __init__(self, monkeypatch):
        self.error, self.moving = None, threading.Event()
        self.moving.set()
        write_all = disk.write_all

        def write(file, data):
            self.moving.wait()
            if error := self.error:
                write_all(file, data[: len(data) // 2])
                raise OSError(error, os.strerror(error))
            write_all(file, data)

        monkeypatch.setattr(disk, "write_all", write)


def play_until(service, room, socket, condition):
    """Simulated time must pass for the service to say anything."""

    def said():
        service.play(room, service.now + 1, step=1)
        seen = socket.until(lambda m: m["kind"] == "status" and m["t"] >= service.epoch + service.now)
        time.sleep(0.05)
        return next((message for message in seen if message["kind"] == "alert" and condition(message)), None)

    return wait_for(said, "the alert")


def test_a_long_outage_keeps_memory_bounded_and_says_what_was_lost(tmp_path, monkeypatch):
    monkeypatch.setattr(segments, "MOST_BYTES", 200_000)
    drive, tap = Disk(monkeypatch), Tap(SimulatedRoom(2))
    with scripted(tmp_path) as service, service.socket("kinds=status,alert") as socket:
        folder = start(service)
        recording = service.inner.recorder.current
        service.play(tap, 5)
        wait_for(lambda: recording.writer.written_until >= service.epoch + 5, "the first seconds")
        drive.error = errno.EIO
        play_until(service, tap, socket, is_alert(True, "the disk fails"))
        service.http.post("/api/markers", json={"label": "kept"}).raise_for_status()
        service.http.patch("/api/devices/sim-01", json={"name": "Kept"}).raise_for_status()
        service.play(tap, outage := service.now + 40)
        wait_for(lambda: recording.writer.backlog.lost_s > outage - 20, "the backlog to overflow")
        drive.error = None
        ended = play_until(service, tap, socket, is_alert(False, ""))
        service.play(tap, service.now + 1)
        problem = socket.first("status")["recording"]["problem"]
        assert not stop(service)["complete"]
    write_report(folder)
    notes = actions_of(folder)
    (lost,) = [note for note in notes if note["action"] == "data_lost"]
    start_s, end_s = lost["t"] - service.epoch, lost["until"] - service.epoch
    assert notes[-1]["lost_s"] == end_s - start_s
    assert all(
        f"{end_s - start_s:.0f} s of signal and measures were lost" in said
        for said in (problem, ended["text"])
    )
    assert f"Nothing was recorded from {start_s:.0f} to {end_s:.0f} s" in (folder / "report.html").read_text(
        "utf-8"
    )
    streams = by("name", load_raw(xdf_of(folder), synchronize_clocks=True))
    times = streams["sim-01"]["time_stamps"]
    (gap,) = np.flatnonzero(np.diff(times) > 0.1)
    assert (times[gap], times[gap + 1], times[-1]) == pytest.approx((start_s, end_s, service.now), abs=0.1)
    assert int(streams["sim-01"]["footer"]["info"]["sample_count"][0]) == len(times)
    assert streams["http"]["time_series"] == [["kept"]] and any(note.get("name") == "Kept" for note in notes)
    assert measures_of(folder)[-1]["t"] > service.epoch + outage


def test_a_disk_that_hangs_holds_up_neither_the_measures_nor_the_end(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(writer, "SLOW_WRITE_S", 0.1)
    drive, room = Disk(monkeypatch), SimulatedRoom(1)
    try:
        with scripted(tmp_path) as service, service.socket("kinds=status,alert") as socket:
            start(service)
            recording = service.inner.recorder.current
            drive.moving.clear()
            play_until(service, room, socket, is_alert(True, "too slow"))
        wait_for(lambda: "The disk has not taken the last" in caplog.text, "the last words")
    finally:
        drive.moving.set()
    assert recording.writer.saved.wait(90)


def test_a_sync_that_hangs_alerts_but_does_not_hold_up_the_writes(tmp_path, monkeypatch):
    moving, tap = threading.Event(), Tap(SimulatedRoom(1))
    monkeypatch.setattr(writer, "SLOW_SYNC_S", 0.1)
    monkeypatch.setattr(disk.GrowingFile, "sync", lambda _: moving.wait(90))
    with scripted(tmp_path) as service, service.socket("kinds=status,alert") as socket:
        folder = start(service)
        play_until(service, tap, socket, is_alert(True, "too slow"))
        recording = service.inner.recorder.current
        wait_for(lambda: recording.writer.written_until >= service.epoch + service.now, "the writes")
        moving.set()
        stop(service)
    tap.assert_whole(eeg_of(xdf_of(folder))[0])


def test_a_sync_that_fails_once_leaves_the_recording_in_doubt(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.EIO, "Input/output error")

    room = SimulatedRoom(1)
    with scripted(tmp_path) as service, service.socket("kinds=status,alert") as socket:
        start(service)
        with monkeypatch.context() as patch:
            patch.setattr(disk.GrowingFile, "sync", fail)
            play_until(service, room, socket, is_alert(True, "Input/output error"))
        play_until(service, room, socket, is_alert(False, "may be missing"))
        assert not stop(service)["complete"]


def test_a_disk_that_will_soon_be_full_is_announced(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=1_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with scripted(tmp_path) as service, service.socket("kinds=status,alert") as socket:
        start(service)
        play_until(service, SimulatedRoom(1), socket, is_alert(True, "within ten minutes"))


def test_one_stopped_on_a_full_disk_is_saved_later_or_can_be_deleted(tmp_path, monkeypatch):
    drive, tap = Disk(monkeypatch), Tap(SimulatedRoom(1))
    with scripted(tmp_path) as service:
        folder = start(service)
        drive.error = errno.ENOSPC
        service.play(tap, 4)
        assert service.http.post("/api/recordings/stop").json()["active"]
        refused = service.http.post("/api/recordings")
        assert refused.status_code == 422 and "the disk is full" in refused.json()["detail"]
        drive.error = None
        assert saved(service, folder.name)["complete"]
        tap.assert_whole(eeg_of(xdf_of(folder))[0])
        doomed = start(service)
        drive.error = errno.ENOSPC
        service.http.post("/api/recordings/stop").raise_for_status()
        assert service.http.delete(f"/api/recordings/{doomed.name}").status_code == 204
    assert list(folder.parent.iterdir()) == [folder]


def test_record_with_a_folder_that_cannot_serve_is_refused_at_the_start(tmp_path):
    (tmp_path / "data").write_text("a file")
    with (
        pytest.raises(InputError, match=r"Cannot record in .*--data-dir"),
        scripted(tmp_path, "[server]\nrecord = true"),
    ):
        pass
