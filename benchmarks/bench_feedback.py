"""An alpha-up loop on real EEG whose alpha is switched: what it rewards, and how late."""

import os
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
from scipy import signal
from scipy.stats import spearmanr

from benchmarks.common import recordings, side_by_side
from support.processes import private_lsl
from support.service import serve
from support.switched_alpha import Eeg, Switching, background, feed_back

GAIN = 4.0
CHUNK = 4
SCHEDULES = {  # the switching, and the length of the baseline
    "10 s periods, low baseline": (Switching(14.03, 10.01), 10),
    "5 s periods, mixed baseline": (Switching(5.03, 5.01), 20),
    "30 s periods, low baseline": (Switching(25.03, 30.01), 20),
}


TIMINGS = {
    "default": {},
    "window_s = 1": {"window_s": 1.0, "smoothing_s": 0.1, "dwell_s": 0.1},
    "fast": {"fast": True},
}


def delays(switching: Switching, now: np.ndarray, reward: np.ndarray, after_s: float) -> tuple[list, list]:
    """From each switch up and each switch down to the first message that follows it; infinite if none does.

    A switch is left out if the reward already had its new state.
    """
    up, down = [], []
    for index, at in enumerate(np.arange(switching.first_s, now[-1] - 4, switching.period_s)):
        high = index % 2 == 0
        if at > after_s and reward[now <= at][-1] != high:
            followed = now[(now > at) & (now < at + switching.period_s) & (reward == high)]
            (up if high else down).append(followed[0] - at if len(followed) else np.inf)
    return up, down


def print_delays(title: str, up: list, down: list) -> None:
    for name, found in (("on", up), ("off", down)):
        median, late = np.quantile(found, [0.5, 0.95], method="nearest")
        print(f"{title}, reward {name}: median {median:.2f} s, 95 % {late:.2f} s ({len(found)} switches)")


def simulated() -> None:
    print(f"Share rewarded, high / low (targets 80 / 20 %): {'; '.join(SCHEDULES)}")
    up, down = [], []
    for path in recordings("emotiv/*.edf") + recordings("arithmetic/*-rest.edf") + recordings("rest/*.edf"):
        eeg, cells = background(path), []
        for switching, baseline_s in SCHEDULES.values():
            rows = feed_back(switching.amplify(eeg, GAIN), CHUNK / 128, baseline_s=baseline_s)
            begins = rows.t[rows.training][0]
            high, low = switching.shares(rows, begins)
            cells.append(f"{high:4.0%} /{low:4.0%} {'      ' if high >= 0.8 and low <= 0.2 else 'MISSED'}")
            ups, downs = delays(switching, rows.now, rows.reward, begins)
            up, down = up + ups, down + downs
        print(f"{path.parent.name + '/' + path.name:32}", *cells, flush=True)
    print_delays("Engine, simulated time", up, down)


def against_envelope(path: Path) -> list[list[float]]:
    """For each timing: the lag and height of its best correlation with the true envelope; its rewards."""
    eeg, found = background(path), []
    sites = [site for site in ("O1", "O2", "EEG O1", "EEG O2") if site in eeg.labels]
    at_sites = eeg.samples[[eeg.labels.index(site) for site in sites]]
    alpha = signal.sosfiltfilt(signal.butter(3, [8, 13], "band", fs=eeg.rate, output="sos"), at_sites)
    envelope = np.sqrt((np.abs(signal.hilbert(alpha)) ** 2).mean(axis=0))
    switching, baseline_s = SCHEDULES["10 s periods, low baseline"]
    for timing in TIMINGS.values():
        rows = feed_back(eeg, CHUNK / 128, baseline_s=5, sites=["O1", "O2"], **timing)
        rows, lags = rows[rows.has_value], np.arange(0, 2, 0.02)
        fits = [spearmanr(rows.value, np.interp(rows.now - lag, eeg.times, envelope))[0] for lag in lags]
        rows = feed_back(switching.amplify(eeg, GAIN), CHUNK / 128, baseline_s=baseline_s, **timing)
        up, _ = delays(switching, rows.now, rows.reward, begins := rows.t[rows.training][0])
        found.append(
            [lags[np.argmax(fits)], max(fits), fits[0], np.median(up), *switching.shares(rows, begins)]
        )
    return found


def delay_and_accuracy() -> None:
    paths = recordings("emotiv/*.edf") + recordings("arithmetic/*-rest.edf")
    for name, row in zip(TIMINGS, np.median(side_by_side(against_envelope, paths), axis=0), strict=True):
        print(
            "{:13} lag {:.2f} s, r {:.2f}, at once {:.2f}; reward after {:.2f} s, {:.0%} / {:.0%}".format(
                name, *row
            )
        )


def send(eeg: Eeg, start: float) -> None:
    """Push each chunk at the moment when its last sample is taken. ``start`` is on the LSL clock."""
    import pylsl

    info = pylsl.StreamInfo("bench", "EEG", len(eeg.labels), eeg.rate, "float32", "bench")
    info.set_channel_labels(eeg.labels)
    info.set_channel_units("microvolts")
    outlet = pylsl.StreamOutlet(info)
    for stop in range(CHUNK, eeg.samples.shape[1], CHUNK):
        taken = start + (stop - 1) / eeg.rate
        time.sleep(max(0.0, taken - pylsl.local_clock()))
        outlet.push_chunk(eeg.samples[:, stop - CHUNK : stop].T, taken)


def live(folder: Path) -> None:
    os.environ.update(private_lsl(folder))
    import pylsl

    switching, baseline_s = SCHEDULES["5 s periods, mixed baseline"]
    eeg = switching.amplify(background(recordings("emotiv/*.edf")[0]), GAIN)
    with serve(folder, "--mqtt", "off", env=dict(os.environ)) as service, service.socket() as socket:
        start = pylsl.local_clock()
        unix_start = time.time()
        sender = threading.Thread(target=send, args=(eeg, start), daemon=True)
        sender.start()
        (device,) = socket.first("status", lambda message: message["devices"])["devices"]
        service.http.post(
            "/api/feedback", json={"device": device, "baseline_s": baseline_s}
        ).raise_for_status()
        rows = []
        while sender.is_alive():
            message = socket.first("feedback")
            entry = message["devices"][device]
            if entry["phase"] == "training" and entry["value"] is not None:
                rows.append((pylsl.local_clock() - start, message["t"] - unix_start, entry["reward"]))
    now, t, reward = np.array(rows).T
    print_delays("Live, LSL to WebSocket", *delays(switching, now, reward > 0, now[0]))
    median, late = np.quantile(now - t, [0.5, 0.95]) * 1e3
    print(f"Of which from a window's end to the client: median {median:.0f} ms, 95 % {late:.0f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        live(Path(scratch))
    simulated()
    delay_and_accuracy()
