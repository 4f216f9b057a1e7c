"""ISC with a recorded audience, in place of ISC within the room."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.isc import PersonalFilters, PersonalIsc, SharedSource
from neurochorus.dsp.isc.audience import Agreement
from neurochorus.dsp.isc.sliding import MIN_GOOD
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.core.hed import is_marker
from neurochorus.service.core.messages import Message
from neurochorus.service.measures.base import Room
from neurochorus.service.measures.headset import Headset
from neurochorus.service.measures.isc.evidence import Evidence
from neurochorus.service.measures.isc.group import TOO_LITTLE, UNNAMED, GroupIsc, uncertainties
from neurochorus.service.measures.isc.settings import IscSettings, method_of
from neurochorus.service.measures.isc.snapshot import Snapshot
from neurochorus.service.models.audience import SavedAudience, read_audience
from neurochorus.service.models.isc_filters import filters_to_document

DEFAULT_MARKER = "start"
_KEPT_ONSETS = 16
_FIXED = "the filters are those of the recorded audience. Start without one to change them."

Second = dict[str, tuple[np.ndarray, np.ndarray]]  # by person: component signals, and which samples are good


def marker_of(settings: IscSettings, audience: SavedAudience) -> str:
    return settings.audience_marker or audience.facts.marker or DEFAULT_MARKER


class AudienceIsc(GroupIsc):
    """Everyone's last window is always kept, so that a late marker costs only its delay."""

    def __init__(self, settings: IscSettings, room: Room) -> None:
        assert settings.audience is not None
        super().__init__(settings, room)
        self.on_second: Callable[[int, Second], None] | None = None
        self.audience = read_audience(settings.audience)
        self.marker = marker_of(settings, self.audience)
        self._channels, model = self.audience.facts.channels, self.audience.signal.model
        self.method = method_of(model)
        if isinstance(model, SharedSource):
            filters = PersonalFilters[str](len(self._channels), None, settings.half_life_s, self._background)
            filters.use(model)
            self._sliding = PersonalIsc(filters, settings.window_s, together=False)
        self._seconds: deque[tuple[int, Second]] = deque(maxlen=settings.window_s)
        self._onsets: list[float] = []
        self._onset: float | None = None

    def hear(self, markers: Sequence[Message]) -> None:
        for marker in markers:
            if is_marker(marker["label"], self.marker):
                # A new list, since the scoring thread may be reading the old one.
                self._onsets = sorted([*self._onsets, marker["t"]])[-_KEPT_ONSETS:]

    def forget(self, id_: str) -> None:
        super().forget(id_)
        for _, second in self._seconds:
            second.pop(id_, None)

    def freeze(self, frozen: bool) -> None:
        if not frozen:
            raise InputError(f"frozen: {_FIXED}")

    def export(self) -> dict[str, Any]:
        return filters_to_document(self._channels, self.audience.signal.model)

    def load(self, document: object) -> None:
        raise InputError(f"filters: {_FIXED}")

    def _look(self, t: int, headsets: list[Headset]) -> list[Snapshot]:
        return [Snapshot.of(headset, t, 1) for headset in headsets]

    def _measure(self, t: int, people: list[Snapshot]) -> Message:
        problems = {person.id: self._problem(person) for person in people}
        reasons = {id_: problem for id_, problem in problems.items() if problem}
        self._keep(t, [person for person in people if person.id not in reasons])
        onset = max((onset for onset in self._onsets if onset < t), default=None)
        if onset != self._onset:  # one viewing's values must not linger in the next
            self._onset, self._smoothed, self._evidence = onset, {}, Evidence(self.settings.window_s)
        message: Message = {"kind": "isc", "t": float(t), "isc": None, "chance": None, "p": None, "n": 0}
        message |= {"channels": list(self._channels), "patterns": None, "method": self.method, "frozen": True}
        message["audience"] = self.audience.facts.people
        surrogates, each = None, dict[str, Agreement]()
        if onset is None or t - onset > self.audience.duration_s + 1:
            ended = "" if onset is None else "the recorded audience has ended; "
            message["reason"] = (
                f"{ended}waiting for the marker {self.marker[:80]!r}, which starts the stimulus"
            )
        else:
            message["position_s"] = round(t - onset, 3)
            surrogates, each = self._score(t, t - onset, message)
        message["devices"] = {
            id_: self._personal(t, id_, float(each[id_].isc[0])) | _levels(each[id_])
            if id_ in each
            else {
                "isc": None,
                "window": None,
                "reason": reasons.setdefault(id_, message.get("reason", TOO_LITTLE)),
            }
            for id_ in problems
        }
        self.reasons = reasons
        self._evidence.add_to(message, surrogates)
        return message

    def _problem(self, person: Snapshot) -> str | None:
        if person.montage.positions is None:
            return UNNAMED
        return self.audience.why_unfit(person.montage) or person.timing_problem

    def _keep(self, t: int, members: list[Snapshot]) -> None:
        ids, blocks, good = self._second(t, members)
        if isinstance(self._sliding, PersonalIsc):
            self._sliding.push(self._keys(ids), blocks, good, uncertainties(members))
            signals = self._sliding.newest_signals()
        else:
            signals = self.audience.signal.model.filters.T @ blocks
        second = dict(zip(ids, zip(signals, good, strict=True), strict=True))
        self._seconds.append((t, second))
        if self.on_second:
            self.on_second(t, second)

    def _score(
        self, t: int, position_s: float, message: Message
    ) -> tuple[np.ndarray | None, dict[str, Agreement]]:
        """Fill in the figures of the people together. Returns their surrogates, and each one's figures."""
        window_s, model = self.settings.window_s, self.audience.signal.model
        excerpt = self.audience.excerpt(position_s - window_s, window_s * GRID_RATE)
        ids = list(self._seconds[-1][1])
        signals, good = joined(self._seconds, ids, t - window_s, t, len(model.isc))
        counted = (good & (excerpt.present > 0)).mean(axis=1) >= MIN_GOOD
        scored = excerpt.score(signals[counted], good[counted])
        if scored is None:
            message["reason"] = "no headset has good signal on the channels of the recorded audience"
            if np.mean(excerpt.present > 0) < MIN_GOOD:
                starting = position_s < self.audience.facts.first_s + window_s
                message["reason"] = (
                    "the stimulus has just begun" if starting else "the recorded audience has no signal here"
                )
            return None, {}
        together, each = scored
        patterns = model.patterns / np.linalg.norm(model.patterns, axis=0)
        message |= {"isc": together.isc.round(5).tolist(), "n": len(each), **_levels(together)}
        message["patterns"] = patterns.T.round(3).tolist()
        return together.surrogates, dict(zip(np.array(ids, object)[counted], each, strict=True))


def joined(
    seconds: Iterable[tuple[int, Second]], ids: Sequence[str], start: int, stop: int, n_components: int
) -> tuple[np.ndarray, np.ndarray]:
    """Signals (people, components, n) and good (people, n), from ``start`` to ``stop``."""
    signals = np.zeros((len(ids), n_components, (stop - start) * GRID_RATE), np.float32)
    good = np.zeros((len(ids), signals.shape[2]), bool)
    for end, second in seconds:
        span = slice((end - 1 - start) * GRID_RATE, (end - start) * GRID_RATE)
        for row, id_ in enumerate(ids):
            if start < end <= stop and id_ in second:
                signals[row, :, span], good[row, span] = second[id_]
    return signals, good


def _levels(agreement: Agreement) -> dict[str, float]:
    return {"chance": round(agreement.chance, 5), "p": round(agreement.p, 5)}
