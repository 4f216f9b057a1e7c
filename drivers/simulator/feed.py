"""One run of one outlet, as the events that the service would get from it."""

import math
from dataclasses import replace

import numpy as np

from neurochorus.drivers.events import Chunk, ClockOffset, Closed, Column, Event, Opened, Refused, StreamInfo
from neurochorus.drivers.lsl.headers import miscounted
from neurochorus.drivers.lsl.watcher import NO_HEADER, STOPPED, UNREACHABLE
from neurochorus.drivers.simulator.blocks import Block, Blocks, Host
from neurochorus.drivers.simulator.brain import Brain
from neurochorus.drivers.simulator.faults import active, slept
from neurochorus.drivers.simulator.noise import Key, generator
from neurochorus.drivers.simulator.senders import Sender

Timed = list[tuple[float, Event]]

# As liblsl behaves: its first time correction takes 0.64 s, and there is a new one every 2 s.
FIRST_PROBE_S = 0.65
PROBE_EVERY_S = 2.0
ROUND_TRIP_S = 0.0004
_CUT_NOTICED_S = 5.0
_REFUSED_AFTER_S = 2.0


def _describe(sender: Sender, host: Host, key: Key, wrong: set[str]) -> StreamInfo:
    _, number, run, _ = key
    described = sender.described and not wrong & {"broken_metadata", "no_metadata"}
    return StreamInfo(
        uid="sim-" + "-".join(map(str, key)),
        name=sender.name.format(n=number, run=run),
        rate=0.0 if "zero_rate" in wrong else sender.rate / (2 if "lying_rate" in wrong else 1),
        columns=tuple(field.column if described else Column() for field in sender.fields),
        type=sender.type,
        source_id=sender.source_id.format(n=number, run=run),
        hostname=host.name,
        format=sender.format,
        manufacturer=sender.manufacturer,
        simulated=True,
        problem=miscounted(1, len(sender.fields)) if "broken_metadata" in wrong else "",
    )


class Feed:
    """``key`` is the seed, the person's number, the run's number and the outlet's number."""

    def __init__(self, sender: Sender, brain: Brain, host: Host, start: float, key: Key) -> None:
        self.wrong = active(host.faults, start)
        if "new_rate" in self.wrong:
            sender = replace(sender, rate=2 * sender.rate)
        if "epoch_stamps" in self.wrong:
            sender = replace(sender, epoch_stamps=True)
        if self.wrong & {"lying_rate", "zero_rate"}:
            sender = replace(sender, stamped="push")  # liblsl then derives stamps from the declared rate
        self.info = _describe(sender, host, key, self.wrong)
        self.blocks = Blocks(sender, brain, host, start, key, self.info.rate)
        self._host, self._key, self._start = host, key, start
        self._open = self._cut = False
        self._notice = start + (_REFUSED_AFTER_S if "no_metadata" in self.wrong else 0)
        self._block: Block | None = None
        self._number = self._cursor = 0
        self.due = start  # nothing happens before this

    def advance(self, until: float, out: Timed) -> None:
        while self._notice <= until:
            self._send(self._notice, out)
            self._announce(self._notice, out)
        self._send(until, out)

    def close(self, time: float, out: Timed) -> None:
        if not self._open:
            return
        if "garbage" in active(self._host.faults, time) and self._block:
            values = generator(self._key, -2).uniform(-1e30, 1e30, (len(self.info.columns), 1))
            stamp = np.array([self._host.clock + time - slept(self._host.faults, time)])
            out.append((time, Chunk(self.info.uid, values.astype(self._block.samples.dtype), stamp, time)))
        out.append((time, Closed(self.info.uid, STOPPED)))

    def forget(self) -> None:
        """Drop the samples that were made ahead of time, since something has changed."""
        self._block, self.due = None, self._start

    def _announce(self, time: float, out: Timed) -> None:
        uid, faults = self.info.uid, self._host.faults
        cuts = [cut for cut in faults if cut.kind == "link_cut" and cut.start <= time < cut.stop]
        if "no_metadata" in self.wrong:
            out.append((time, Refused(self.info, NO_HEADER)))
            self._open, self._notice = True, math.inf
        elif not self._open:
            out.append((time, Opened(self.info)))
            self._open, self._notice = True, time + FIRST_PROBE_S
        elif cuts and time >= cuts[0].start + _CUT_NOTICED_S:
            out.append((time, Closed(uid, UNREACHABLE)))
            self._open, self._notice = False, cuts[0].stop
        else:
            if not (cuts or "no_probes" in self.wrong or "sleep" in active(faults, time)):
                offset = float(slept(faults, time)) - self._host.clock
                out.append((time, ClockOffset(uid, offset, ROUND_TRIP_S, time)))
            self._notice = time + PROBE_EVERY_S

    def _send(self, until: float, out: Timed) -> None:
        if not self._open or "no_metadata" in self.wrong:
            self.due = self._notice
            return
        samples, stamps, arrival = [], [], 0.0
        while True:
            block = self._block = self._block or self.blocks.block(self._number)
            first, self._cursor = self._cursor, int(block.sent.searchsorted(until, "right"))
            if self._cursor > first:
                samples.append(block.samples[first : self._cursor])
                stamps.append(block.stamps[first : self._cursor])
                arrival = float(block.sent[self._cursor - 1])
            if self._cursor < len(block.sent) or until < block.end:
                break
            self._block, self._number, self._cursor = None, self._number + 1, 0
        self.due = min(
            self._notice, float(block.sent[self._cursor]) if self._cursor < len(block.sent) else block.end
        )
        if samples:
            out.append((arrival, Chunk(self.info.uid, _joined(samples).T, _joined(stamps), arrival)))


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0].copy() if len(parts) == 1 else np.concatenate(parts)
