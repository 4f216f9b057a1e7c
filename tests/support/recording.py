"""Recordings, read with pyxdf and the standard library rather than with our own code."""

import gzip
import json
import logging
from collections import defaultdict

import numpy as np
import pyxdf

from neurochorus.drivers.events import Chunk, ClockOffset, Opened, TextChunk
from neurochorus.drivers.files import read
from neurochorus.service import analyze
from neurochorus.service.config import load_config
from support.engine import Output
from support.processes import wait_for

_COMPARED = {
    "lzc": ("lzc", lambda value: value["lzc"]),
    "bands": ("alpha", lambda value: value["alpha"]),
    "microstates": ("coverage_A", lambda value: (value["coverage"] or {}).get("A")),
}


def load_raw(path, **options):
    """pyxdf's streams, with stamps as they are in the file. It only logs most damage, so that is caught."""
    errors = []
    handler = logging.Handler(logging.ERROR)
    handler.emit = lambda record: errors.append(record.getMessage())
    logging.getLogger("pyxdf").addHandler(handler)
    try:
        options = {"synchronize_clocks": False, "dejitter_timestamps": False} | options
        streams, _ = pyxdf.load_xdf(path, **options)
    finally:
        logging.getLogger("pyxdf").removeHandler(handler)
    assert not errors
    return streams


def by(field, streams):
    return {stream["info"][field][0]: stream for stream in streams}


def xdf_of(folder):
    (path,) = folder.glob("*.xdf")
    return path


def actions_of(folder):
    return [json.loads(line) for line in (folder / "actions.jsonl").read_bytes().splitlines()]


def measures_of(folder):
    return [
        json.loads(line) for line in gzip.decompress((folder / "measures.jsonl.gz").read_bytes()).splitlines()
    ]


def seat(service, names):
    """Add a participant of each name and seat them, by device. Returns their ids by name."""
    added = service.http.post("/api/participants", json={"names": list(names.values())}).json()
    ids = {each["name"]: each["id"] for each in added}
    seats = {device: ids[name] for device, name in names.items()}
    service.http.patch("/api/seating", json={"seats": seats}).raise_for_status()
    return ids


def start(service):
    """Start a recording in a ``scripted`` service, and return its folder."""
    answer = service.http.post("/api/recordings")
    assert answer.status_code == 201, answer.text
    return service.inner.data_dir / "recordings" / answer.json()["name"]


def stop(service):
    """Stop the recording, and return its entry in the list once it is saved."""
    answer = service.http.post("/api/recordings/stop")
    assert answer.status_code == 200, answer.text
    return saved(service, answer.json()["name"])


def saved(service, name):
    def entry():
        entries = service.http.get("/api/recordings").json()
        return next((entry for entry in entries if entry["name"] == name and not entry["active"]), None)

    return wait_for(entry, "the recording to be saved")


def compared(folder, messages, since=0.0):
    """For each measure, the published values and those of ``analyze``, window by window."""
    analysis = analyze(xdf_of(folder), settings=load_config(folder / "analyze.toml"))
    origin, live = np.floor(read(xdf_of(folder)).started), Output(messages)

    def paired(times, values, table, column, rows=slice(None)):
        again = dict(zip(np.round(table["t"][rows], 1), table[column][rows], strict=True))
        times = np.round(np.array(times) - origin, 1)
        kept = (times >= since) & (times <= max(again))
        return np.array(values, float)[kept], np.array([again.get(t, np.nan) for t in times[kept]])

    pairs = {"isc": np.array(paired(*live.isc(), analysis.table("isc"), "isc1"))}
    lone = len(live.status) == 1
    for kind, (column, value_of) in _COMPARED.items():
        table, parts = analysis.table(kind), []
        for device in live.status:
            values, rows = live.values(kind, device), table["device"] == (folder.name if lone else device)
            parts.append(paired(list(values), list(map(value_of, values.values())), table, column, rows))
        pairs[kind] = np.hstack(parts)
    return pairs


def assert_reproduced(pairs, isc=0.005):
    """The tolerances of docs/explanation/validation.md, for each window and for the mean difference.

    LZc counts words, and a shift of microseconds can change the count, so single windows differ the most.
    """
    limits = {"isc": (isc, isc), "lzc": (0.04, 0.001), "bands": (0.05, 0.002), "microstates": (0.1, 0.002)}
    for kind, (live, again) in pairs.items():
        assert np.isfinite(live).mean() > 0.4, kind
        assert (np.isnan(live) != np.isnan(again)).sum() <= max(0.01 * len(live), 1), kind
        errors = (again - live) / (live if kind == "bands" else 1)
        found = np.abs([np.nanmax(np.abs(errors)), np.nanmean(errors)])
        assert (found <= limits[kind]).all(), (kind, found)


class Tap:
    """A source of events that keeps what it has given."""

    def __init__(self, source):
        self._source = source
        self.infos = {}
        self.forget()

    def forget(self):
        self.chunks, self.offsets = defaultdict(list), defaultdict(list)

    def events(self, until):
        events = self._source.events(until)
        for event in events:
            if isinstance(event, Opened):
                self.infos[event.uid] = event.info
            elif isinstance(event, Chunk | TextChunk):
                self.chunks[event.uid].append(event)
            elif isinstance(event, ClockOffset):
                self.offsets[event.uid].append(event)
        return events

    def stamps(self, uid):
        return np.concatenate([[], *(chunk.stamps for chunk in self.chunks[uid])])

    def assert_whole(self, stream):
        """Every sample given so far is in pyxdf's ``stream``, bit for bit."""
        uid = stream["info"]["uid"][0]
        assert stream["time_stamps"].tobytes() == self.stamps(uid).tobytes()
        if self.infos[uid].format == "string":
            assert stream["time_series"] == [list(row) for chunk in self.chunks[uid] for row in chunk.samples]
        elif self.chunks[uid]:
            sent = np.hstack([chunk.samples for chunk in self.chunks[uid]]).T
            assert (stream["time_series"].dtype, stream["time_series"].shape) == (sent.dtype, sent.shape)
            assert stream["time_series"].tobytes() == sent.tobytes()
