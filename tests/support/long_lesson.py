"""A whole lesson in which everything goes wrong, again and again."""

import gc
import json
import sys

import numpy as np
import psutil

from neurochorus.drivers.simulator import FAULTS, Fault, Seat, SimulatedRoom
from support.engine import make_engine

PEOPLE, STEP = 30, 2
SENDERS = ("plain", "emotivpro", "emotiv-legacy", "emotivpro-18", "emotivpro", "plain")
# Windows that overlap less cover the same signal, in two thirds of the time.
SETTINGS = {"lzc": {"step_s": 1.0}, "bands": {"step_s": 1.0}, "isc": {"max_uncertainty_ms": 8}}


def seats(seconds, every):
    """Everybody has a fault ``every`` so many seconds, of each kind in turn."""
    rng, kinds = np.random.default_rng(0), list(FAULTS)
    for person in range(PEOPLE):
        starts = np.arange(30, seconds - 300, every) + rng.uniform(0, 2 * every / 3)
        faults = [
            Fault(kinds[(person + number) % len(kinds)], start, rng.uniform(2, 45))
            for number, start in enumerate(starts.tolist())
        ]
        yield Seat(
            SENDERS[person % len(SENDERS)],
            start=rng.uniform(0, 10),
            drift_ppm=rng.uniform(-100, 100),
            faults=faults,
        )


def memory():
    gc.collect()
    return np.array([psutil.Process().memory_info().rss, sys.getallocatedblocks()])


def sit_through(seconds, every):
    """Everybody must be back at the end. Returns the bytes and objects gained over the last two thirds."""
    room, engine = SimulatedRoom(list(seats(seconds, every)), strength=1.0), make_engine(**SETTINGS)
    latest, states, used, isc = {}, set(), {}, np.full(seconds + 1, np.nan)
    for now in range(STEP, seconds + 1, STEP):
        messages = engine.process(room.events(now), now)
        json.dumps(messages, allow_nan=False)
        for message in messages:
            latest[message["kind"]] = message
            if message["kind"] == "status":
                states |= {device["state"] for device in message["devices"].values()}
            elif message["kind"] == "isc" and message["isc"]:
                isc[round(message["t"])] = message["isc"][0]
        if now in (seconds // 3, seconds):
            used[now] = memory()
    assert states >= {"lost", "silent", "poor_signal", "wrong_rate", "no_clock", "unusable"}
    assert [device["state"] for device in latest["status"]["devices"].values()] == ["streaming"] * PEOPLE
    assert latest["isc"]["n"] == PEOPLE
    assert np.isfinite(isc[30:-5]).all()
    assert np.percentile(isc[30:-5], 1) > 0.15
    assert abs(np.mean(isc[-200:-5]) - np.mean(isc[30:230])) < 0.03
    return used[seconds] - used[seconds // 3]
