"""Simulated studies as files, and their commands in this process."""

import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from datetime import datetime
from types import SimpleNamespace
from unittest import mock

import pytest

from neurochorus.drivers.events import Chunk, ClockOffset, Opened, TextChunk
from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.service.cli import main
from neurochorus.service.recording import xdf
from support.analysis import write_edf

ONLY_BANDS = {kind: {"enabled": False} for kind in ("lzc", "microstates")}


def run(*arguments):
    """A ``neurochorus`` command's exit ``code``, ``out`` and ``err``."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["neurochorus", *map(str, arguments)]),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as stopped,
    ):
        main()
    return SimpleNamespace(code=stopped.value.code, out=out.getvalue(), err=err.getvalue())


def write_table(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]), "utf-8")
    return path


def calm_then_busy(folder, people=7, seconds=31, seed=0, markers=()):
    """``p0.edf`` and so on, each calm for ``seconds`` and then under load; and a table that says so."""
    room = SimulatedRoom(people, seed, strength=0.0)
    for person in room.people:
        person.set(workload=1.0, at=seconds)
    rows = []
    for at, eeg in enumerate(room.eeg(0, 2 * seconds)):
        write_edf(folder / f"p{at}.edf", eeg, markers=markers)
        rows += [(f"p{at}.edf", f"p{at}", "calm", 1, seconds), (f"p{at}.edf", f"p{at}", "busy", seconds, "")]
    return write_table(folder / "study.csv", "file,person,condition,start,stop", rows)


def write_xdf(path, room, seconds):
    """All of a room's streams in one file."""
    streams, parts = {}, [xdf.file_header(1.8e9, datetime(2027, 1, 15).astimezone())]
    for event in (event for second in range(seconds) for event in room.events(second + 1.0)):
        if isinstance(event, Opened):
            streams[event.uid] = len(streams) + 1, event.info
            parts.append(xdf.stream_header(*streams[event.uid]))
        elif isinstance(event, ClockOffset):
            parts.append(xdf.clock_offset(streams[event.uid][0], event.arrival, event.offset))
        elif isinstance(event, Chunk):
            parts.append(xdf.numbers(*streams[event.uid], [event]))
        elif isinstance(event, TextChunk):
            parts.append(xdf.texts(streams[event.uid][0], [event]))
    path.write_bytes(b"".join(parts))
    return path


def by_feature(comparison, condition=None):
    return {row["feature"]: row for row in comparison.contrasts if condition in (None, row["condition"])}
