"""Synchrony between each two people, for conversation and group work. It runs only when asked for."""

import logging
import math
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from neurochorus.drivers.electrodes import in_fixed_order
from neurochorus.dsp.bands import BANDS
from neurochorus.dsp.connectivity.analytic import Analytic
from neurochorus.dsp.connectivity.people import MEASURES, pair_synchrony
from neurochorus.dsp.signal import GRID_RATE, main_fault
from neurochorus.service.core.formatting import rounded
from neurochorus.service.core.messages import Entry, Envelope, Message, MessageModel
from neurochorus.service.core.settings import Settings
from neurochorus.service.measures.base import Measure, Room
from neurochorus.service.measures.connectivity import MOST_CHANNELS, BandName, check_bands
from neurochorus.service.measures.headset import Headset, Stretch
from neurochorus.service.measures.isc.copies import Copies
from neurochorus.service.measures.isc.group import UNNAMED
from neurochorus.service.measures.isc.montage import shared_channels

MOST_PEOPLE = 40
_DEADLINE_S = 3.0  # for a late headset
_ENOUGH = 0.8  # of a window, or of a channel in it
_EDGE = GRID_RATE // 2  # at the ends, where everyone's envelope fades together
_EVERY = 4  # an analytic signal changes slowly
log = logging.getLogger(__name__)


class PairSynchronySettings(Settings):
    """Synchrony between each two people."""

    enabled: bool = False
    """Measure from the start. Otherwise, only while the operator has it turned on."""
    window_s: int = Field(10, ge=6, le=16)
    """Length of a window, of which half a second at each end is not used."""
    step_s: int = Field(2, ge=1, le=16)
    """Time between two windows."""
    bands: dict[BandName, tuple[float, float]] = Field(
        {name: BANDS[name] for name in ("theta", "alpha", "beta")}, min_length=1, max_length=8
    )
    """Edges in Hz, by name: up to 8."""

    @model_validator(mode="after")
    def _bands_can_be_measured(self) -> Self:
        check_bands(self.bands)
        return self


class GroupSynchrony(MessageModel):
    value: float
    """The mean over all pairs."""
    chance: float
    """Its 95 % level, when each person is shifted in time."""
    p: float
    """The share of shifts that reach it."""


class PairValues(MessageModel):
    value: list[list[float | None]]
    """`ids` x `ids`; null on the diagonal."""
    chance: list[list[float | None]]
    """Each pair's 95 % level."""


class PairMatrices(MessageModel):
    ids: list[str]
    """The people counted."""
    measures: dict[str, dict[str, PairValues]]
    """By measure and band."""


class _GroupFields(Envelope):
    synchrony: dict[Literal["envelope", "plv", "imaginary_coherence"], dict[str, GroupSynchrony]] | None
    """By measure and band."""
    n: int
    """People counted. `devices` has the reason for each of the others."""
    channels: list[str]
    """The channels that those people share."""
    pairs: PairMatrices | None = None
    """Only for the operator's WebSocket."""
    reason: str | None = None
    """Why `synchrony` is null."""


class PairSynchrony(Measure):
    name, title = "pair_synchrony", "Synchrony between pairs"
    description = (
        "How alike the rhythms at the same electrodes of two people are: in their rise and fall (envelope "
        "correlation), in phase (phase locking, PLV), and in phase but with a lag (imaginary coherence)."
    )
    settings: PairSynchronySettings
    message_model = _GroupFields
    on_request, tabulated, of_group = True, False, True

    @classmethod
    def group_channels(cls, message: Message, before: Sequence[str]) -> Entry:
        if not message["synchrony"]:
            return {name: message.get(name) for name in before}
        return {"n": message["n"]} | {
            f"{measure}_{band}{suffix}": found[field]
            for measure, bands in message["synchrony"].items()
            for band, found in bands.items()
            for field, suffix in (("value", ""), ("chance", "_chance"))
        }

    def start(self, room: Room) -> None:
        super().start(room)
        self.on = self.enabled
        self._next: int | None = None
        self._channels: frozenset[str] = frozenset()
        self._copies = Copies()
        self._job: tuple[Message, Future[Message]] | None = None

    def poll(self, t: float) -> list[Message]:
        messages = self._finished()
        headsets, step_s = list(self.room.headsets()) if self.on else [], self.settings.step_s
        if not headsets:
            self._next = None
            return messages
        if self._next is None:
            began = min(headset.joined for headset in headsets) + self.settings.window_s
            self._next = step_s * math.ceil(max(began, t - _DEADLINE_S) / step_s)
        while self._next <= t and not any(
            each.signal.grid.end < self._next * GRID_RATE and t <= each.heard_until + _DEADLINE_S
            for each in headsets
        ):
            # Windows that fall due while an earlier one still waits are skipped, so that no backlog grows.
            if not self._job and self._next >= t - 2 * _DEADLINE_S:
                self._job = self._begin(self._next, headsets)
                messages += self._finished()
            self._next += step_s
        return messages

    def _finished(self) -> list[Message]:
        if not self._job or not self._job[1].done():
            return []
        (message, job), self._job = self._job, None
        if error := job.exception():
            log.error("Synchrony between pairs failed", exc_info=error)
        return [message | ({"reason": "it failed; see the log"} if error else job.result())]

    def _begin(self, t: int, headsets: list[Headset]) -> tuple[Message, Future[Message]]:
        """The message without its values, and the work on those."""
        start, windows, reasons = t - self.settings.window_s, {}, {}
        named = [each for each in headsets if each.montage.positions is not None]
        self._channels = shared_channels((frozenset(each.montage.labels) for each in named), self._channels)
        channels = in_fixed_order(list(self._channels))
        for each in headsets:
            samples, faults, repaired = each.read(start * GRID_RATE, t * GRID_RATE)
            if problem := UNNAMED if each not in named else each.timing_problem:
                reasons[each.id] = problem
            elif not channels or each.montage.lacking(channels):
                reasons[each.id] = "it lacks channels that others share"
            elif np.mean(faults == 0) < _ENOUGH:
                reasons[each.id] = each.explain(main_fault(faults), start)
            else:
                picks = each.montage.picks(channels)
                windows[each.id] = Stretch(samples[picks], faults.copy(), repaired[picks] & (faults == 0))
        self._copies.update({id_: (each.samples, each.faults) for id_, each in windows.items()})
        for copy, original in self._copies.original_of.items():
            reasons[copy] = f"duplicate: it carries the same signal as {original}, which is counted once"
            del windows[copy]
        message = {
            "kind": self.name,
            "t": t,
            "synchrony": None,
            "n": len(windows),
            "channels": list(channels),
        }
        message["devices"] = {id_: {"reason": reason} for id_, reason in reasons.items()}
        return message, self.room.background.submit(self._values, windows, t)

    def _values(self, windows: dict[str, Stretch], t: int) -> Message:
        if len(windows) < 2:
            return {"reason": "it takes two people with good signal on the same channels"}
        if len(windows) > MOST_PEOPLE or len(next(iter(windows.values())).samples) > MOST_CHANNELS:
            return {
                "reason": f"it takes up to {MOST_PEOPLE} people and {MOST_CHANNELS} channels: leave some out"
            }
        group: dict[str, Entry] = {name: {} for name in MEASURES}
        pairs: dict[str, Entry] = {name: {} for name in MEASURES}
        people = [_by_band(window, list(self.settings.bands.values())) for window in windows.values()]
        for band, signals in zip(self.settings.bands, np.swapaxes(people, 0, 1), strict=True):
            for name, found in pair_synchrony(signals, abs(t)).items():
                if math.isnan(found.mean):
                    return {"reason": "no two people have enough good signal on one channel"}
                figures = {"value": found.mean, "chance": found.chance, "p": found.p}
                group[name][band] = {key: rounded(figure, 4) for key, figure in figures.items()}
                pairs[name][band] = {"value": _listed(found.pairs), "chance": _listed(found.pair_chance)}
        return {"synchrony": group, "pairs": {"ids": list(windows), "measures": pairs}}


def _by_band(window: Stretch, bands: list[tuple[float, float]]) -> np.ndarray:
    """(bands, channels, n): the analytic signal, and NaN wherever it is bad or repaired."""
    analytic = Analytic(window.samples, GRID_RATE, window.faults == 0)
    signals = np.full((len(bands), *window.samples.shape), np.nan, np.complex64)
    signals[..., analytic.counted] = [analytic(band) for band in bands]
    signals[:, window.repaired | (window.repaired.mean(axis=1, keepdims=True) > 1 - _ENOUGH)] = np.nan
    return signals[..., _EDGE:-_EDGE:_EVERY]


def _listed(matrix: np.ndarray) -> list[list[float | None]]:
    return np.where(np.isnan(matrix), np.array(None), matrix.round(4)).tolist()
