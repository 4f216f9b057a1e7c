"""Senders as people script them with plain pylsl, in simulated time."""

import numpy as np

from neurochorus.drivers.events import Chunk, ClockOffset, Column, Opened, StreamInfo

LABELS = ("F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2")
START = 1000.0


def pink(rng, channels, n, rate):
    frequencies = np.fft.rfftfreq(n, 1 / rate)
    spectrum = np.fft.rfft(rng.normal(size=(channels, n))) / np.maximum(frequencies, 1) ** 0.75
    noise = np.fft.irfft(spectrum, n)
    return noise / noise.std()


class Script:
    """Pushes ``chunk`` samples at ``true_rate`` from ``START`` on, without a counter or a unit.

    ``stamp(push time, sample numbers)`` gives a push's stamps; by default they are made as liblsl makes them.
    With ``oversleep_s``, each pause is about that much too long, and the script never catches up.
    """

    def __init__(
        self, name, rate=128, true_rate=None, chunk=4, stamp=None, oversleep_s=0.0, scale=1.0, seconds=40
    ):
        rng = np.random.default_rng(list(name.encode()))
        true_rate = true_rate or rate
        n = int(seconds * true_rate) // chunk
        pauses = chunk / true_rate + rng.gamma(2, oversleep_s / 2, n)
        self.name, self._rate, self._chunk = name, rate, chunk
        self._pushes = START + np.cumsum(pauses) + rng.gamma(2, 1e-4, n)
        self._stamp = stamp or (lambda time, numbers: time - (numbers[-1] - numbers) / rate)
        mixed = rng.normal(size=(len(LABELS), 4)) @ pink(rng, 4, n * chunk, true_rate)
        self.samples = scale * 5 * (mixed + pink(rng, len(LABELS), n * chunk, true_rate))
        self._sent, self._probe = 0, None

    def events(self, until):
        events = []
        if self._probe is None:
            columns = tuple(Column(label) for label in LABELS)
            events.append(Opened(StreamInfo(self.name, self.name, self._rate, columns, local=True)))
            self._probe = START + 0.7
        if until >= self._probe:
            events.append(ClockOffset(self.name, 0.0, 1e-4, until))
            self._probe += 2
        due = range(self._sent, np.searchsorted(self._pushes, until))
        if due:
            numbers = np.arange(due.start * self._chunk, due.stop * self._chunk)
            pushes = zip(self._pushes[due], numbers.reshape(len(due), -1), strict=True)
            stamps = np.concatenate([self._stamp(*push) for push in pushes]).astype(float)
            events.append(Chunk(self.name, self.samples[:, numbers], stamps, self._pushes[due[-1]] + 0.001))
            self._sent = due.stop
        return events


class Scripts(list):
    def events(self, until):
        return [event for script in self for event in script.events(until)]
