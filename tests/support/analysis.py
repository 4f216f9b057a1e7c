"""Files for ``analyze``, the command in this process, and reading what it writes."""

import csv
import io
import json
import re
import sys
from contextlib import redirect_stderr, redirect_stdout
from datetime import datetime, timedelta
from html import unescape
from types import SimpleNamespace
from unittest import mock

import edfio
import numpy as np
import pytest

from neurochorus.drivers.simulator import EPOC, SimulatedRoom
from neurochorus.service.cli import main

RATE = 128
NOON = datetime(2024, 5, 6, 12)
ONLY_ISC = "".join(f"[{kind}]\nenabled = false\n" for kind in ("lzc", "bands", "microstates"))


def audience(people, seconds, seed=0):
    """(people, 14, samples) of people who share a strong response."""
    return SimulatedRoom(people, seed, strength=1.0).eeg(0, seconds)


def write_edf(path, eeg, labels=EPOC, rate=RATE, started_s=0.0, markers=()):
    """``started_s`` counts from NOON. ``markers`` are (seconds, label)."""
    began = NOON + timedelta(seconds=started_s)
    path.parent.mkdir(parents=True, exist_ok=True)
    signals = [
        edfio.EdfSignal(row[: len(row) // rate * rate], rate, label=label, physical_dimension="uV")
        for label, row in zip(labels, eeg, strict=True)
    ]
    edfio.Edf(
        signals,
        recording=edfio.Recording(startdate=began.date()),
        starttime=began.time(),
        annotations=[edfio.EdfAnnotation(t, None, label) for t, label in markers],
    ).write(path)
    return path


def run_analyze(*arguments):
    """The command's exit ``code``, ``out`` and ``err``."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["neurochorus", "analyze", *map(str, arguments)]),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as stopped,
    ):
        main()
    return SimpleNamespace(code=stopped.value.code, out=out.getvalue(), err=err.getvalue())


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(path, name):
    return np.array([row[name] or "nan" for row in rows(path)], float)


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text("utf-8"))


class Report:
    """``markup`` is the file without its programs and styles, and ``text`` what a reader sees of that."""

    def __init__(self, path):
        self.markup = re.sub(r"<(script|style)>.*?</\1>", "", path.read_text("utf-8"), flags=re.S)
        found = re.findall(r'aria-label="([^"]*)"[^>]*></div><script[^>]*>(.*?)</script>', self.markup)
        self.charts = {unescape(caption): json.loads(data) for caption, data in found}
        self.sections = [unescape(title) for title in re.findall("<h2>(.*?)</h2>", self.markup)]
        bare = re.sub(r"<script.*?</script>|<title>.*?</title>|<[^>]*>", " ", self.markup)
        self.text = " ".join(unescape(bare).split())

    def chart(self, beginning):
        """The traces, by name, of the one chart whose caption begins so."""
        (figure,) = [figure for caption, figure in self.charts.items() if caption.startswith(beginning)]
        return {trace.get("name", ""): trace for trace in figure["data"]}
