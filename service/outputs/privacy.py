"""What must be kept from viewers and participants although it is the group's, or their own."""

import math
from collections import deque
from dataclasses import dataclass, field

from neurochorus.dsp.isc.sustained import SUSTAINED_S
from neurochorus.service.core.messages import Message
from neurochorus.service.outputs.views import of_group, of_person

_NO_EVIDENCE = {"sustained": None, "verdict": "unclear"}
_NO_ISC = {"isc": None, "p": None, **_NO_EVIDENCE, "reason": "so few are measured that their ISC is private"}
_FAILED = "A part of the service has failed. The operator's page says which."
_AFTER_LOOP_S = 10.0  # so that no window that is shown overlaps the loop


@dataclass(slots=True)
class _Alone:
    """A time in which the sustained ISC with a recorded audience rests on one person at a time."""

    start: float
    end: float
    ids: set[str] = field(default_factory=set)


class Privacy:
    """It must ``note`` each message before it is asked about that one or any later."""

    def __init__(self) -> None:
        self._loop_ends: dict[str, float] = {}
        self._alone: deque[_Alone] = deque(maxlen=1000)  # of 30 s or more, so they outlast the history
        self._began_in_secret: dict[tuple[str, str | None], bool] = {}  # an alert's end would tell of it too

    def note(self, message: Message) -> None:
        kind, t = message["kind"], message["t"]
        if kind == "feedback":
            for id, entry in message["devices"].items():
                if entry.get("phase") != "finished":
                    self._loop_ends[id] = math.inf
                elif self._loop_ends.get(id) == math.inf:
                    self._loop_ends[id] = t + _AFTER_LOOP_S
        elif kind == "isc" and message.get("audience") and message["n"] == 1:
            if not self._alone_at(t):
                self._alone.append(_Alone(t, t))
            self._alone[-1].end = t + SUSTAINED_S
            self._alone[-1].ids |= {id for id, own in message["devices"].items() if own["window"] is not None}
        elif kind == "alert" and message["active"]:
            personal = message["alert"] == "isc_at_chance" and bool(self._alone_at(t))
            self._began_in_secret[message["alert"], message["device"]] = personal or self._tells_sham(message)

    def for_viewer(self, message: Message) -> Message | None:
        return self._without_others(of_group(message), None)

    def for_participant(self, message: Message, id: str) -> Message | None:
        """During a loop, true values beside the feedback would show whether it is a sham."""
        kind, in_loop = message["kind"], self._in_loop(id, message["t"])
        seen = self._without_others(of_person(message, id), id)
        if seen is None or kind in ("feedback", "status"):
            return seen
        if kind == "alert":
            return None if self._tells_sham(message) else seen
        if in_loop:  # a pair's ISC is each one's own
            is_groups = kind == "isc" and seen["n"] > 2 and not seen.get("audience")
            return seen | {"devices": {}} if is_groups else None
        if kind == "isc" and seen.get("audience") and seen["n"] == 2:
            return seen | _NO_ISC  # less their own value, it is the other's
        return seen

    def _without_others(self, seen: Message | None, id: str | None) -> Message | None:
        if seen and seen["kind"] == "isc" and self._alone_at(seen["t"]) - {id}:
            return seen | (_NO_ISC if seen["n"] == 1 else _NO_EVIDENCE)
        if seen and seen["kind"] == "alert":
            if self._began_in_secret.get((seen["alert"], seen["device"])):
                return None
            if seen["active"] and seen["alert"].endswith("_failed"):  # a plug-in's error may quote a value
                return seen | {"text": _FAILED}
        return seen

    def _tells_sham(self, alert: Message) -> bool:
        return alert["alert"] != "headset_lost" and self._in_loop(alert["device"], alert["t"])

    def _in_loop(self, id: str, t: float) -> bool:
        return t < self._loop_ends.get(id, -math.inf)

    def _alone_at(self, t: float) -> set[str]:
        span = next((span for span in reversed(self._alone) if span.start <= t), None)
        return span.ids if span and t < span.end else set()
