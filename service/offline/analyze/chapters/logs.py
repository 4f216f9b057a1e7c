"""The tables of what is no measure: markers, alerts, changes of state, and feedback."""

from neurochorus.service.core.messages import Entry, Message
from neurochorus.service.offline.analyze.chapter import Chapter, Run

_DECIDED = ("phase", "block", "reward", "published", "measured", "value", "threshold", "inhibited", "reason")
_HEADERS = {
    "markers": ("t", "label", "source"),
    "status": ("t", "device", "state", "reason"),
    "alerts": ("t", "device", "alert", "active", "text"),
    "feedback": ("t", "device", "value", "reward", "phase"),
    "decisions": ("t", "device", *_DECIDED),
}


class LogsChapter(Chapter):
    tables = tuple(_HEADERS)
    kinds = ("marker", "status", "alert", "feedback", "decision")

    def begin(self, run: Run) -> None:
        self._table = lambda name: run.tables.writer(name, _HEADERS[name])
        self._states: dict[str, str] = {}
        self._markers: set[tuple[float, str]] = set()
        for always in ("markers", "status"):
            self._table(always)
        run.courses.declare("status", ["good"])

    def add(self, run: Run, t: float, message: Message) -> None:
        kind = message["kind"]
        if kind == "status":
            for device, status in message["devices"].items():
                self._add_status(run, t, device, status)
        elif kind == "feedback":
            for device, entry in message["devices"].items():
                self._table("feedback").add(
                    [t, device, entry["value"], int(entry["reward"]), entry.get("phase")]
                )
        elif kind == "decision":
            for device, entry in message["devices"].items():
                cells = (int(cell) if isinstance(cell, bool) else cell for cell in map(entry.get, _DECIDED))
                self._table("decisions").add([t, device, *cells])
        elif kind == "alert":
            self._table("alerts").add(
                [t, message["device"], message["alert"], int(message["active"]), message["text"]]
            )
        elif (t, message["label"]) not in self._markers:  # files that are lined up repeat their markers
            self._markers.add((t, message["label"]))
            self._table("markers").add([t, message["label"], message["source"]])

    def _add_status(self, run: Run, t: float, device: str, status: Entry) -> None:
        state = status["state"]
        if self._states.get(device) != state:
            self._states[device] = state
            self._table("status").add([t, device, state, status["reason"]])
        if state not in ("starting", "lost", "excluded"):
            run.courses.add("status", device, [t, status["quality"]["good"] if status["quality"] else 0])
