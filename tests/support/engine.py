"""Drive the engine in simulated time."""

from collections import defaultdict

import numpy as np

from neurochorus.drivers.events import Chunk, Column, Opened, StreamInfo
from neurochorus.drivers.files import read
from neurochorus.drivers.profiles import recognise
from neurochorus.service.engine import Engine, EngineSettings

ONLY_ISC = {kind: {"enabled": False} for kind in ("lzc", "bands", "microstates")}


class Output:
    """Messages by kind."""

    def __init__(self, messages=()):
        self.all, self._by_kind = [], defaultdict(list)
        self.add(messages)

    def add(self, messages):
        self.all += messages
        for message in messages:
            self._by_kind[message["kind"]].append(message)

    def __getitem__(self, kind):
        return self._by_kind[kind]

    def values(self, kind, device):
        """``{t: value}`` of one device."""
        return {m["t"]: m["devices"][device] for m in self[kind] if device in m["devices"]}

    def series(self, kind, device, field=None):
        """Times and one field of one device, NaN for null."""
        values = self.values(kind, device)
        return np.array(list(values)), np.array([value[field or kind] for value in values.values()], float)

    def isc(self, field="isc"):
        """Times and one field of the group (the first component for ``isc``), NaN for null."""
        values = [m[field][0] if isinstance(m[field], list) else m[field] for m in self["isc"]]
        return np.array([m["t"] for m in self["isc"]]), np.array(values, float)

    @property
    def status(self):
        return self["status"][-1]["devices"]


def make_engine(**settings):
    return Engine(EngineSettings.model_validate(settings))


def drive(engine, source, until, start=0.0, step=0.5, output=None):
    """Feed ``source.events(now)`` to the engine from ``start`` to ``until``."""
    output = output or Output()
    for i in range(1, round((until - start) / step) + 1):
        now = round(start + i * step, 9)
        output.add(engine.process(source.events(now), now))
    return output


class Arrays:
    """A source of exactly timed streams, from ``{name: (microvolts, rate, labels)}``."""

    def __init__(self, people):
        self._people, self._sent = people, dict.fromkeys(people)

    def events(self, until):
        events = []
        for name, (eeg, rate, labels) in self._people.items():
            if self._sent[name] is None:
                columns = tuple(Column(label, "uV") for label in labels)
                events.append(Opened(StreamInfo(name, name, rate, columns, exact=True)))
            start, stop = self._sent[name] or 0, min(int(until * rate + 1e-6) + 1, eeg.shape[1])
            self._sent[name] = stop
            if stop > start:
                events.append(Chunk(name, eeg[:, start:stop], np.arange(start, stop) / rate, until))
        return events


def run_arrays(people, step=0.5, **settings):
    duration = max(eeg.shape[1] / rate for eeg, rate, _ in people.values())
    return drive(make_engine(**settings), Arrays(people), np.ceil(duration / step) * step, step=step)


def load(path, **options):
    """``(microvolts, rate, labels)`` of a file's one headset."""
    recording = read(path, **options)
    (info,) = [stream.info for stream in recording.headsets]
    layout = recognise(info)
    events = [event for _, batch in recording.events(chunk_s=60) for event in batch]
    samples = np.hstack([e.samples for e in events if isinstance(e, Chunk) and e.uid == info.uid])
    return layout.split(samples)[0], info.rate, layout.labels


def shifted(people, rng, seconds=96):
    """Each person from a random place on, so that nothing is shared. Files may end in padding."""
    moved = {}
    for name, (eeg, rate, labels) in people.items():
        rolled = np.roll(eeg[:, : -3 * int(rate)], rng.integers(eeg.shape[1]), axis=1)
        moved[name] = (rolled[:, : seconds * int(rate)], rate, labels)
    return moved
