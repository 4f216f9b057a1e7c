"""Real EEG whose alpha is switched up and down, played through the engine to a feedback loop."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy import signal

from neurochorus.drivers.events import Chunk, Column, Opened, StreamInfo
from neurochorus.service.engine import Engine, EngineSettings
from neurochorus.service.feedback.settings import LoopSettings

EPOC = ("AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4")
SETTLING_S = 2.0


@dataclass
class Eeg:
    labels: list[str]
    rate: float
    samples: np.ndarray  # (channels, n) in uV

    @property
    def times(self):
        return np.arange(self.samples.shape[1]) / self.rate


def background(path, duration_s=100):
    raw = mne.io.read_raw_edf(path, verbose="error")
    labels = list(EPOC) if "AF3" in raw.ch_names and path.parent.name == "emotiv" else raw.ch_names[:19]
    rate = raw.info["sfreq"]
    return Eeg(labels, rate, raw.get_data(labels, stop=round(duration_s * rate)) * 1e6)


@dataclass(frozen=True)
class Switching:
    """Low until `first_s`, then high and low in turn."""

    first_s: float
    period_s: float

    def is_high(self, t):
        return (t >= self.first_s) & ((t - self.first_s) // self.period_s % 2 == 0)

    def since_switch(self, t):
        return np.where(t < self.first_s, np.inf, (t - self.first_s) % self.period_s)

    def amplify(self, eeg, gain):
        """The person's own 8-13 Hz activity, `gain` times as large in the high periods."""
        alpha = signal.sosfiltfilt(signal.butter(4, [8, 13], "band", fs=eeg.rate, output="sos"), eeg.samples)
        return Eeg(eeg.labels, eeg.rate, eeg.samples + (gain - 1) * alpha * self.is_high(eeg.times))

    def add_tone(self, eeg, amplitude_uv):
        """A 10 Hz rhythm in the high periods, in its own phase at each channel."""
        phases = np.linspace(0, np.pi, len(eeg.labels))[:, None]
        tone = amplitude_uv * np.sin(20 * np.pi * eeg.times + phases)
        return Eeg(eeg.labels, eeg.rate, eeg.samples + tone * self.is_high(eeg.times))

    def shares(self, rows, after_s):
        """The shares of the high and of the low windows that were rewarded. One with no value was not."""
        t, reward = rows["t"], rows["reward"]
        counted = (t > after_s) & (self.since_switch(t) >= SETTLING_S)
        return reward[counted & self.is_high(t)].mean(), reward[counted & ~self.is_high(t)].mean()


def feed_back(eeg, chunk_s=0.5, absent=(0.0, 0.0), **loop):
    """An alpha loop's messages, as records of `t`, `now`, `reward`, `has_value`, `training` and `value`."""
    off = {"enabled": False}
    loops = [LoopSettings(device="a", measure="alpha", direction="up", **loop)]
    engine = Engine(EngineSettings(isc=off, lzc=off, microstates=off, feedback=loops))
    info = StreamInfo(
        "a", "a", eeg.rate, tuple(Column(x, "uV") for x in eeg.labels), exact=True, device_id="a"
    )
    engine.process([Opened(info)], 0.0)
    times, size, rows = eeg.times, round(chunk_s * eeg.rate), []
    for start in range(0, len(times), size):
        stamps = times[start : start + size]
        chunk = Chunk("a", eeg.samples[:, start : start + size], stamps, now := stamps[-1])
        for message in engine.process([] if absent[0] <= stamps[0] < absent[1] else [chunk], now):
            if message["kind"] == "feedback":
                entry = message["devices"]["a"]
                flags = entry["reward"], entry["value"] is not None, entry["phase"] == "training"
                rows.append((message["t"], now, *flags, entry["value"] or np.nan))
    engine.close()
    return np.rec.fromrecords(rows, names="t,now,reward,has_value,training,value")
