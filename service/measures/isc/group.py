"""ISC of the room, once a second.

The engine's thread only chooses the channels, and copies each headset's window. Live, the rest is done on
another thread, so whatever changes the scorer from outside first waits for that.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from typing import Any

import numpy as np

from neurochorus.drivers.electrodes import in_fixed_order, positions
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.isc import (
    CorrCA,
    PersonalFilters,
    PersonalIsc,
    RobustScale,
    Score,
    SharedSource,
    SlidingIsc,
)
from neurochorus.dsp.isc.spectra import supported_hz
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.core.background import Background
from neurochorus.service.core.messages import Entry, Message
from neurochorus.service.measures.base import Room
from neurochorus.service.measures.headset import Headset
from neurochorus.service.measures.isc.copies import Copies
from neurochorus.service.measures.isc.evidence import Evidence
from neurochorus.service.measures.isc.montage import shared_channels
from neurochorus.service.measures.isc.settings import PRECISE_MS, IscMethod, IscSettings, method_of
from neurochorus.service.measures.isc.snapshot import Snapshot, picks_in
from neurochorus.service.models.isc_filters import filters_from_document, filters_to_document, read_filters

_LEARN_S = 8
_PRESENT_S = 30  # after their last good second, a person still has a say in the montage
_LONGEST_CATCH_UP_S = 30
_MOST_WAITING = 10  # seconds, which bounds memory; more than a deadline lets fall due at once
UNNAMED = "its channels have no electrode names: name them on the operator's page or in the configuration"
TOO_LITTLE = "too little good signal in the window"


class GroupIsc:
    def __init__(self, settings: IscSettings, room: Room) -> None:
        self.method: IscMethod = settings.method
        self.reasons: dict[str, str] = {}  # why each person was left out of the last window
        self.on_block: Callable[[int, tuple[str, ...], list[str], np.ndarray, np.ndarray], None] | None = None
        self.settings, self._headsets, self._remove_eyes = settings, room.headsets, room.remove_eyes
        self._background, self._evidence = Background(room.live, "ISC"), Evidence(settings.window_s)
        self._scoring, self._jobs = Background(room.live, "ISC scores"), deque[Future[Message | None]]()
        self._next: int | None = None
        self._awaited: Headset | None = None
        self._channels: tuple[str, ...] = ()
        self._sliding: SlidingIsc[str] | PersonalIsc[str] | None = None
        self._scale, self._copies = RobustScale(), Copies()
        self._last_good: dict[str, int] = {}
        self._smoothed: dict[str, tuple[int, float, float]] = {}  # time, weighted sum, weight
        self._handovers: Counter[str] = Counter()
        if settings.filters:
            self._use(*read_filters(settings.filters))

    @property
    def timing_limit_ms(self) -> float:
        return self.settings.timing_limit_ms(self.method)

    def notes_on(self, headset: Headset) -> Iterator[str]:
        """How the personal method treats this headset, if not like any other."""
        if isinstance(self._sliding, PersonalIsc) and not headset.timing_problem:
            if self._sliding.filters.eyes_removed:
                yield "eye artifacts are removed from ISC"
            if (uncertainty := headset.uncertainty_ms) > PRECISE_MS:
                below = f"below about {supported_hz(uncertainty):.0f} Hz"
                yield f"its timing is uncertain by {uncertainty:.0f} ms, so ISC counts it {below}"

    def close(self) -> None:
        self._scoring.shutdown()
        self._background.shutdown()

    def step(self, now: float) -> list[Message]:
        """Score each second that everyone has delivered, or that has waited long enough."""
        if self._next is None:
            earliest = min((headset.joined for headset in self._headsets()), default=None)
            self._next = None if earliest is None else math.floor(earliest) + 1
        while self._next is not None and self._is_due(self._next, now):
            headsets = list(self._headsets())
            if self._next < now - _LONGEST_CATCH_UP_S and not any(
                each.heard_until > self._next for each in headsets
            ):
                self._next = math.floor(now) - _LONGEST_CATCH_UP_S
            if headsets:
                if len(self._jobs) >= _MOST_WAITING:
                    wait([self._jobs[-_MOST_WAITING]])
                people = self._look(self._next, headsets)
                self._jobs.append(self._scoring.submit(self._measure, self._next, people))
            self._next += 1
        messages = []
        while self._jobs and self._jobs[0].done():
            if message := self._jobs.popleft().result():
                messages.append(message)
        return messages

    def forget(self, id_: str) -> None:
        """The headset has changed heads."""
        wait(self._jobs)
        self._handovers[id_] += 1
        self._smoothed.pop(id_, None)

    def freeze(self, frozen: bool) -> None:
        """Stop the filters from learning, or let them go on."""
        wait(self._jobs)
        if self._sliding and (self._sliding.model or not frozen):
            self._sliding.frozen = frozen
        elif frozen:
            raise InputError("frozen: there are no ISC filters yet. They take about 15 s of two headsets.")

    def export(self) -> dict[str, Any]:
        wait(self._jobs)
        if not self._sliding or not self._sliding.model:
            raise InputError("There are no ISC filters yet. They take about 15 s of two headsets.")
        return filters_to_document(self._channels, self._sliding.model)

    def load(self, document: object) -> None:
        """Use saved filters, frozen. People who lack one of their channels are left out."""
        wait(self._jobs)
        self._use(*filters_from_document(document))

    def _keys(self, ids: Iterable[str]) -> list[str]:
        """The filters know each wearer of a headset under another key."""
        return [f"{id_}\n{self._handovers[id_]}" for id_ in ids]

    def _is_due(self, t: int, now: float) -> bool:
        def awaited(headset: Headset) -> bool:
            behind = headset.signal.grid.end < t * GRID_RATE and headset.montage.positions is not None
            return behind and now <= headset.heard_until + self.settings.deadline_s

        if t > now or (self._awaited and awaited(self._awaited)):
            return False
        self._awaited = next(filter(awaited, self._headsets()), None)
        return self._awaited is None

    def _look(self, t: int, headsets: list[Headset]) -> list[Snapshot]:
        people = [Snapshot.of(headset, t, self.settings.window_s) for headset in headsets]
        self._choose_channels(t, [person for person in people if not _problem_of(person)])
        return people

    def _measure(self, t: int, people: list[Snapshot]) -> Message:
        reasons = {person.id: problem for person in people if (problem := _problem_of(person))}
        members = self._members([person for person in people if person.id not in reasons], reasons)
        counted, score = [], None
        if self._sliding:
            self._push([t], members)
            ids = [person.id for person in people]
            id_of = dict(zip(self._keys(ids), ids, strict=True))
            keys = sorted(set(self._sliding.countable()) - set(self._keys(reasons)))
            counted, score = [id_of.get(key, key) for key in keys], self._sliding.score(keys)
        self.reasons = reasons | dict.fromkeys({person.id for person in members} - set(counted), TOO_LITTLE)
        message = self._message(t, people, counted, score)
        self._evidence.add_to(message, score.surrogates if score else None)
        return message

    def _choose_channels(self, t: int, able: list[Snapshot]) -> None:
        for person in able:
            if 0 in person.faults[-GRID_RATE:].tobytes():
                self._last_good[person.id] = t
        self._last_good = {id_: last for id_, last in self._last_good.items() if t - last < _PRESENT_S}
        if self._sliding and self._sliding.frozen:
            return
        current = frozenset(self._channels)
        montages = [frozenset(person.montage.labels) for person in able if person.id in self._last_good]
        if (chosen := shared_channels(montages, current)) == current:
            return
        wait(self._jobs)
        if self._sliding and chosen < current:
            picks = [at for at, label in enumerate(self._channels) if label in chosen]
            self._sliding.keep_channels(picks)
            self._channels, self._scale = tuple(self._channels[at] for at in picks), RobustScale()
        else:
            self._start(in_fixed_order(list(chosen)))

    def _use(self, channels: tuple[str, ...], model: CorrCA) -> None:
        fits = (channels, method_of(model)) == (self._channels, self.method)
        self.method = method_of(model)
        sliding = self._sliding if self._sliding and fits else self._start(channels)
        wait(self._jobs)
        if isinstance(sliding, SlidingIsc):
            sliding.model, sliding.frozen = model, True
        elif isinstance(model, SharedSource):
            sliding.filters.use(model)

    def _start(self, channels: tuple[str, ...]) -> SlidingIsc[str] | PersonalIsc[str]:
        """Begin anew on other channels, from the seconds that the rings still hold."""
        settings = self.settings
        self._channels, self._scale = channels, RobustScale()
        if self.method == "classic":
            learning = settings.window_s, _LEARN_S, settings.half_life_s, settings.shrinkage
            self._sliding = SlidingIsc(len(channels), GRID_RATE, *learning)
        else:
            sites = positions(channels) if self._remove_eyes else None
            filters = PersonalFilters[str](len(channels), sites, settings.half_life_s, self._background)
            self._sliding = PersonalIsc(filters, settings.window_s)
        if self._next is not None:
            past = range(self._next - settings.window_s - _LEARN_S - 1, self._next)
            members = [
                Snapshot.of(headset, past[-1], len(past))
                for headset in self._headsets()
                if headset.id not in self._copies.original_of and not headset.timing_problem
                if picks_in(headset.montage, channels) is not None
            ]
            self._jobs.append(self._scoring.submit(self._push, past, members))
        return self._sliding

    def _members(self, able: list[Snapshot], reasons: dict[str, str]) -> list[Snapshot]:
        """Those who have the channels in use, less copies of each other. The rest go into ``reasons``."""
        windows = {}
        for person in able:
            if not self._channels:
                reasons[person.id] = "no second headset with good signal shares its channels"
            elif (picks := picks_in(person.montage, self._channels)) is None:
                lacking = person.montage.lacking(self._channels)
                reasons[person.id] = f"it lacks channels that the others share: {', '.join(lacking)}"
            else:
                windows[person.id] = person.samples[picks], person.faults
        self._copies.update(windows)
        for copy, original in self._copies.original_of.items():
            reasons[copy] = f"duplicate: it carries the same signal as {original}, which is counted once"
        return [person for person in able if person.id not in reasons]

    def _push(self, seconds: Iterable[int], members: list[Snapshot]) -> None:
        assert self._sliding is not None
        for t in seconds:
            ids, blocks, good = self._second(t, members)
            if isinstance(self._sliding, SlidingIsc):
                self._sliding.push(self._keys(ids), blocks, good)
            else:
                self._sliding.push(self._keys(ids), blocks, good, uncertainties(members))

    def _second(self, t: int, members: list[Snapshot]) -> tuple[list[str], np.ndarray, np.ndarray]:
        """The ids, signals and good samples of the second that ends at ``t``; scaled, if classic."""
        members, classic = sorted(members, key=lambda person: person.id), self.method == "classic"
        ids = [person.id for person in members]
        blocks = np.empty((len(ids), len(self._channels), GRID_RATE), np.float32)
        faults = np.empty((len(ids), GRID_RATE), np.uint8)
        for row, person in enumerate(members):
            samples, faults[row] = person.second(t, without_eyes=classic)
            blocks[row] = samples[picks_in(person.montage, self._channels)]
        good = faults == 0
        if classic:
            self._scale.apply(self._keys(ids), blocks, good)
        if self.on_block:
            self.on_block(t, self._channels, ids, blocks, good)
        return ids, blocks, good

    def _message(self, t: int, people: list[Snapshot], counted: list[str], score: Score | None) -> Message:
        model = self._sliding.model if self._sliding else None
        message: Message = {"kind": "isc", "t": float(t), "isc": None, "chance": None, "p": None}
        message |= {"n": len(counted), "channels": list(self._channels), "patterns": None}
        message |= {"method": self.method, "frozen": bool(self._sliding and self._sliding.frozen)}
        each: dict[str, float] = {}
        if score and model:
            each = dict(zip(counted, score.each.tolist(), strict=True))
            patterns = model.patterns / np.linalg.norm(model.patterns, axis=0)
            message |= {"isc": score.isc.round(5).tolist(), "chance": round(score.chance, 5)}
            message |= {"p": round(score.p, 5), "patterns": patterns.T.round(3).tolist()}
        elif len(counted) < 2:
            message["reason"] = _why_too_few(people)
        else:
            message["reason"] = (
                "the people have no good samples in common" if model else "learning the filters"
            )
        message["devices"] = {
            person.id: self._personal(t, person.id, each[person.id])
            if person.id in each
            else {"isc": None, "window": None, "reason": self.reasons.get(person.id) or message["reason"]}
            for person in people
        }
        self._smoothed = {id_: kept for id_, kept in self._smoothed.items() if t - kept[0] < _PRESENT_S}
        return message

    def _personal(self, t: int, id_: str, isc: float) -> Entry:
        then, total, weight = self._smoothed.get(id_, (t, 0.0, 0.0))
        fade = math.exp((then - t) / self.settings.smoothing_s) if self.settings.smoothing_s else 0.0
        total, weight = fade * total + isc, fade * weight + 1
        self._smoothed[id_] = (t, total, weight)
        return {"isc": round(total / weight, 5), "window": round(isc, 5)}


def _problem_of(person: Snapshot) -> str | None:
    return UNNAMED if person.montage.positions is None else person.timing_problem


def uncertainties(people: Sequence[Snapshot]) -> list[float]:
    """In the order of their ids."""
    return [person.uncertainty_ms for person in sorted(people, key=lambda person: person.id)]


def _why_too_few(people: list[Snapshot]) -> str:
    named = [person for person in people if person.montage.positions is not None]
    if len(named) < 2 <= len(people):
        return "ISC needs two people whose channels have electrode names"
    if sum(not person.timing_problem for person in named) < 2 <= len(named):
        return "ISC needs two people whose timing is certain enough"
    return "ISC needs two people with good signal on the same channels"
