"""Listening to real LSL: in this process, or in a child with its own network, clock or limits.

As a script, it prints one JSON line for each event. Its arguments are a scope and any peers.
"""

import json
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np

from neurochorus.drivers.events import Chunk, ClockOffset, Opened, Refused, TextChunk
from neurochorus.drivers.lsl import Acquisition, configure


class Heard:
    """Every event so far, by the name of its stream."""

    def __init__(self):
        self.events = []
        self.names = {}

    def add(self, event):
        if isinstance(event, Opened | Refused):
            self.names[event.uid] = event.info.name
        self.events.append(event)

    def of(self, name, kind=object):
        return [e for e in list(self.events) if isinstance(e, kind) and self.names[e.uid] == name]

    def samples(self, name):
        chunks = self.of(name, Chunk)
        return np.hstack([chunk.samples for chunk in chunks]) if chunks else np.empty((0, 0))

    def stamps(self, name):
        return np.concatenate([[], *(chunk.stamps for chunk in self.of(name, Chunk | TextChunk))])


@contextmanager
def listening(**options):
    """Polls in a thread of this process, as the service does."""
    heard, stop = Heard(), threading.Event()

    def poll():
        with Acquisition(**options) as acquisition:
            while not stop.wait(0.005):
                for event in acquisition.poll():
                    heard.add(event)

    thread = threading.Thread(target=poll)
    thread.start()
    try:
        yield heard
    finally:
        stop.set()
        thread.join()


class ChildProcess:
    """The lines of this file run as a script, after ``prefix`` (such as nsenter)."""

    def __init__(self, env, *arguments, prefix=()):
        command = [*prefix, sys.executable, __file__, *arguments]
        self.process = subprocess.Popen(command, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.lines = []
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def _read(self):
        for line in self.process.stdout:
            self.lines.append(json.loads(line))

    def of(self, kind, after=0):
        return [line for line in self.lines[after:] if line["kind"] == kind]

    def names(self, kind, after=0):
        return {line["name"] for line in self.of(kind, after)}

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        with self.process:
            self.process.stdin.close()
            self._reader.join()
        assert self.process.returncode == 0


def _main(scope=None, *peers):
    configure(scope, peers)
    parent = threading.Thread(target=sys.stdin.read, daemon=True)
    parent.start()
    names, printed = {}, {}
    with Acquisition() as acquisition:
        while parent.is_alive():
            for event in acquisition.poll():
                line = {
                    "kind": type(event).__name__,
                    "uid": event.uid,
                    "reason": getattr(event, "reason", None),
                }
                if isinstance(event, Opened | Refused):
                    names[event.uid], line["local"] = event.info.name, event.info.local
                elif isinstance(event, ClockOffset):
                    line |= {"offset": event.offset, "round_trip": event.round_trip}
                elif isinstance(event, Chunk):
                    if event.arrival < printed.get(event.uid, 0) + 0.5:
                        continue
                    printed[event.uid], line["behind"] = event.arrival, event.arrival - event.stamps[-1]
                print(json.dumps(line | {"name": names[event.uid]}), flush=True)
            time.sleep(0.01)


if __name__ == "__main__":
    _main(*sys.argv[1:])
