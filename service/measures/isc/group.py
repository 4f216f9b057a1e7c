"""ISC of the room, once a second."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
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
from neurochorus.service.core.montage import Montage
from neurochorus.service.measures.base import Room
from neurochorus.service.measures.headset import Headset
from neurochorus.service.measures.isc.copies import Copies, Window
from neurochorus.service.measures.isc.evidence import Evidence
from neurochorus.service.measures.isc.montage import shared_channels
from neurochorus.service.measures.isc.settings import PRECISE_MS, IscMethod, IscSettings, method_of
from neurochorus.service.models.isc_filters import filters_from_document, filters_to_document, read_filters

_LEARN_S = 8
_PRESENT_S = 30  # after their last good second, a person still has a say in the montage
_LONGEST_CATCH_UP_S = 30
UNNAMED = "its channels have no electrode names: name them on the operator's page or in the configuration"
TOO_LITTLE = "too little good signal in the window"


class GroupIsc:
    def __init__(self, settings: IscSettings, room: Room) -> None:
        self.method: IscMethod = settings.method
        self.reasons: dict[str, str] = {}  # why each person was left out of the last window
        self.on_block: Callable[[int, tuple[str, ...], list[str], np.ndarray, np.ndarray], None] | None = None
        self.settings, self._headsets, self._remove_eyes = settings, room.headsets, room.remove_eyes
        self._background, self._evidence = Background(room.live, "ISC"), Evidence(settings.window_s)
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
        self._background.shutdown()

    def step(self, now: float) -> list[Message]:
        """Score each second that everyone has delivered, or that has waited long enough."""
        messages = []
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
                messages.append(self._measure(self._next, headsets))
            self._next += 1
        return messages

    def forget(self, id_: str) -> None:
        """The headset has changed heads."""
        self._handovers[id_] += 1
        self._smoothed.pop(id_, None)

    def freeze(self, frozen: bool) -> None:
        """Stop the filters from learning, or let them go on."""
        if self._sliding and (self._sliding.model or not frozen):
            self._sliding.frozen = frozen
        elif frozen:
            raise InputError("frozen: there are no ISC filters yet. They take about 15 s of two headsets.")

    def export(self) -> dict[str, Any]:
        if not self._sliding or not self._sliding.model:
            raise InputError("There are no ISC filters yet. They take about 15 s of two headsets.")
        return filters_to_document(self._channels, self._sliding.model)

    def load(self, document: object) -> None:
        """Use saved filters, frozen. People who lack one of their channels are left out."""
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

    def _measure(self, t: int, headsets: list[Headset]) -> Message:
        self.reasons = {}
        for headset in headsets:
            if problem := UNNAMED if headset.montage.positions is None else headset.timing_problem:
                self.reasons[headset.id] = problem
        able = [headset for headset in headsets if headset.id not in self.reasons]
        self._choose_channels(t, able)
        members = self._members(t, able)
        counted, score = [], None
        if self._sliding:
            self._push(t, members)
            ids = [headset.id for headset in headsets]
            id_of = dict(zip(self._keys(ids), ids, strict=True))
            keys = sorted(set(self._sliding.countable()) - set(self._keys(self.reasons)))
            counted, score = [id_of.get(key, key) for key in keys], self._sliding.score(keys)
        self.reasons |= dict.fromkeys({headset.id for headset in members} - set(counted), TOO_LITTLE)
        message = self._message(t, headsets, counted, score)
        self._evidence.add_to(message, score.surrogates if score else None)
        return message

    def _choose_channels(self, t: int, able: list[Headset]) -> None:
        for headset in able:
            if not headset.signal.grid.read((t - 1) * GRID_RATE, t * GRID_RATE)[1].all():
                self._last_good[headset.id] = t
        self._last_good = {id_: last for id_, last in self._last_good.items() if t - last < _PRESENT_S}
        if self._sliding and self._sliding.frozen:
            return
        current = frozenset(self._channels)
        montages = [frozenset(headset.montage.labels) for headset in able if headset.id in self._last_good]
        chosen = shared_channels(montages, current)
        if self._sliding and chosen < current:
            picks = [at for at, label in enumerate(self._channels) if label in chosen]
            self._sliding.keep_channels(picks)
            self._channels, self._scale = tuple(self._channels[at] for at in picks), RobustScale()
        elif chosen != current:
            self._start(in_fixed_order(list(chosen)))

    def _use(self, channels: tuple[str, ...], model: CorrCA) -> None:
        fits = (channels, method_of(model)) == (self._channels, self.method)
        self.method = method_of(model)
        sliding = self._sliding if self._sliding and fits else self._start(channels)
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
            members = [
                headset
                for headset in self._headsets()
                if headset.id not in self._copies.original_of and not headset.timing_problem
                if _picks(headset.montage, channels) is not None
            ]
            for past in range(self._next - settings.window_s - _LEARN_S - 1, self._next):
                self._push(past, members)
        return self._sliding

    def _members(self, t: int, able: list[Headset]) -> list[Headset]:
        """Those who have the channels in use, less copies of each other."""
        members = []
        for headset in able:
            if not self._channels:
                self.reasons[headset.id] = "no second headset with good signal shares its channels"
            elif _picks(headset.montage, self._channels) is None:
                lacking = headset.montage.lacking(self._channels)
                self.reasons[headset.id] = f"it lacks channels that the others share: {', '.join(lacking)}"
            else:
                members.append(headset)
        self._copies.update({headset.id: self._window(headset, t) for headset in members})
        for copy, original in self._copies.original_of.items():
            self.reasons[copy] = f"duplicate: it carries the same signal as {original}, which is counted once"
        return [headset for headset in members if headset.id not in self.reasons]

    def _window(self, headset: Headset, t: int) -> Window:
        samples, faults = headset.signal.grid.read((t - self.settings.window_s) * GRID_RATE, t * GRID_RATE)
        return samples[_picks(headset.montage, self._channels)], faults

    def _push(self, t: int, members: list[Headset]) -> None:
        assert self._sliding is not None
        ids, blocks, good = self._second(t, members)
        if isinstance(self._sliding, SlidingIsc):
            self._sliding.push(self._keys(ids), blocks, good)
        else:
            self._sliding.push(self._keys(ids), blocks, good, uncertainties(members))

    def _second(self, t: int, members: list[Headset]) -> tuple[list[str], np.ndarray, np.ndarray]:
        """The ids, signals and good samples of the second that ends at ``t``; scaled, if classic."""
        members, classic = sorted(members, key=lambda headset: headset.id), self.method == "classic"
        ids = [headset.id for headset in members]
        blocks = np.empty((len(ids), len(self._channels), GRID_RATE), np.float32)
        faults = np.empty((len(ids), GRID_RATE), np.uint8)
        for row, headset in enumerate(members):
            samples, faults[row] = headset.signal.grid.read((t - 1) * GRID_RATE, t * GRID_RATE)
            if classic and headset.wearer.eye_filter and t > headset.wearer.eye_filter_start:
                samples = headset.wearer.eye_filter.matrix @ samples
            blocks[row] = samples[_picks(headset.montage, self._channels)]
        good = faults == 0
        if classic:
            self._scale.apply(self._keys(ids), blocks, good)
        if self.on_block:
            self.on_block(t, self._channels, ids, blocks, good)
        return ids, blocks, good

    def _message(self, t: int, headsets: list[Headset], counted: list[str], score: Score | None) -> Message:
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
            message["reason"] = _why_too_few(headsets)
        else:
            message["reason"] = (
                "the people have no good samples in common" if model else "learning the filters"
            )
        message["devices"] = {
            headset.id: self._personal(t, headset.id, each[headset.id])
            if headset.id in each
            else {"isc": None, "window": None, "reason": self.reasons.get(headset.id) or message["reason"]}
            for headset in headsets
        }
        self._smoothed = {id_: kept for id_, kept in self._smoothed.items() if t - kept[0] < _PRESENT_S}
        return message

    def _personal(self, t: int, id_: str, isc: float) -> Entry:
        then, total, weight = self._smoothed.get(id_, (t, 0.0, 0.0))
        fade = math.exp((then - t) / self.settings.smoothing_s) if self.settings.smoothing_s else 0.0
        total, weight = fade * total + isc, fade * weight + 1
        self._smoothed[id_] = (t, total, weight)
        return {"isc": round(total / weight, 5), "window": round(isc, 5)}


def uncertainties(headsets: list[Headset]) -> list[float]:
    """In the order of their ids."""
    return [headset.uncertainty_ms for headset in sorted(headsets, key=lambda headset: headset.id)]


def _why_too_few(headsets: list[Headset]) -> str:
    named = [headset for headset in headsets if headset.montage.positions is not None]
    if len(named) < 2 <= len(headsets):
        return "ISC needs two people whose channels have electrode names"
    if sum(not headset.timing_problem for headset in named) < 2 <= len(named):
        return "ISC needs two people whose timing is certain enough"
    return "ISC needs two people with good signal on the same channels"


@lru_cache(maxsize=256)
def _picks(montage: Montage, channels: tuple[str, ...]) -> slice | list[int] | None:
    """Where ``channels`` are in ``montage``; None if it lacks one."""
    if montage.labels == channels:
        return slice(None)
    return None if montage.lacking(channels) else montage.picks(channels)
