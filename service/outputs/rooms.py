"""This room's summary for the MQTT bus, and the summaries received from other rooms."""

import logging
import secrets
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import orjson
from pydantic import BaseModel

from neurochorus.service.core.messages import Message, Online, Summary
from neurochorus.service.outputs.batch import Batch, Output
from neurochorus.service.outputs.privacy import Privacy

log = logging.getLogger(__name__)

MAX_ROOMS = 500
SILENT_AFTER_S = 5.0
RECENT_S = 300
_MAX_NOTICE_BYTES = 4096
_ISC_LIFE_S = 5.0

BusState = Literal["connected", "connecting", "off"]
RoomState = Literal["online", "silent", "offline", "unknown"]
Point = tuple[float, float | None, float | None]


class RoomReport(BaseModel):
    """One room. Its values are null unless it is online."""

    room: str
    here: bool
    state: RoomState
    age_s: float | None
    recent: list[Point]
    headsets: int | None = None
    streaming: int | None = None
    states: dict[str, int] = {}
    n: int | None = None
    isc: float | None = None
    chance: float | None = None
    p: float | None = None
    alerts: list[str] = []
    recording: bool = False


class RoomsReport(BaseModel):
    bus: BusState
    problem: str | None
    rooms: list[RoomReport]


@dataclass
class _Room:
    online: bool = True
    summary: Summary | None = None
    last_heard: float | None = None
    recent: deque[Point] = field(default_factory=lambda: deque(maxlen=RECENT_S))


class Rooms(Output):
    """Fed by the engine's thread and the MQTT thread, and read by the web server's."""

    def __init__(self, room: str, clock: Callable[[], float] = time.monotonic) -> None:
        self.room = room
        self.summary: Summary | None = None
        self.bus: BusState = "off"
        self.problem: str | None = None
        self._clock = clock
        self._instance = secrets.token_hex(4)
        self._lock = threading.Lock()
        self._rooms = {room: _Room()}
        self._privacy = Privacy()  # viewers and other rooms read the summary
        self._isc: Message | None = None
        self._alerts: set[str] = set()
        self._name_clash_at: float | None = None

    def publish(self, messages: Batch) -> None:
        for message in messages:
            kind = message["kind"]
            if kind in ("isc", "alert"):
                self._privacy.note(message)
            if kind == "isc":
                self._isc = self._privacy.for_viewer(message)
            elif kind == "alert" and self._privacy.for_viewer(message):
                (self._alerts.add if message["active"] else self._alerts.discard)(message["alert"])
            elif kind == "status" and (self.summary is None or message["t"] - self.summary.t >= 0.5):
                self.summary = self._summarise(message)
                self._update(self.summary)

    def _summarise(self, status: Message) -> Summary:
        isc = self._isc if self._isc and status["t"] - self._isc["t"] < _ISC_LIFE_S else {}
        return Summary(
            kind="summary",
            room=self.room,
            t=status["t"],
            instance=self._instance,
            headsets=len(status["devices"]),
            states=Counter(device["state"] for device in status["devices"].values()),
            n=isc.get("n", 0),
            isc=isc["isc"][0] if isc.get("isc") else None,
            chance=isc.get("chance"),
            p=isc.get("p"),
            alerts=sorted(self._alerts),
            recording=bool(status.get("recording")),
        )

    def receive(self, room: str, kind: str, payload: bytes) -> None:
        """Take in a room's ``online`` or ``summary``. An empty ``online`` forgets that room."""
        if kind == "online" and not payload and room != self.room:
            with self._lock:
                self._rooms.pop(room, None)
        elif (notice := _parse(Online if kind == "online" else Summary, payload)) and notice.room == room:
            if room != self.room:
                self._update(notice)
            elif isinstance(notice, Summary) and notice.instance != self._instance:
                if self._name_clash_at is None:
                    log.warning("%s", self._name_clash_text())
                self._name_clash_at = self._clock()

    def _name_clash_text(self) -> str:
        return f"Another service on this broker is also called {self.room!r}. Give each its own --room."

    def _update(self, notice: Online | Summary) -> None:
        with self._lock:
            if notice.room not in self._rooms and len(self._rooms) >= MAX_ROOMS:
                return
            room = self._rooms.setdefault(notice.room, _Room())
            room.online = isinstance(notice, Summary) or notice.online
            if isinstance(notice, Summary):
                room.summary, room.last_heard = notice, self._clock()
                room.recent.append((notice.t, notice.isc, notice.chance))

    def report(self) -> RoomsReport:
        now = self._clock()
        with self._lock:
            rooms = [self._report(name, room, now) for name, room in sorted(self._rooms.items())]
        clash = self._name_clash_at is not None and now - self._name_clash_at < SILENT_AFTER_S
        problem = self._name_clash_text() if clash else self.problem
        return RoomsReport(bus=self.bus, problem=problem, rooms=rooms)

    def _report(self, name: str, room: _Room, now: float) -> RoomReport:
        here = name == self.room
        age_s = None if room.last_heard is None else now - room.last_heard
        state: RoomState
        if not room.online:
            state = "offline"
        elif not here and self.bus != "connected":
            state = "unknown"
        else:
            state = "online" if age_s is not None and age_s < SILENT_AFTER_S else "silent"
        values = {}
        if state == "online" and room.summary:
            values = room.summary.model_dump(exclude={"kind", "room", "t", "instance"})
            values["streaming"] = room.summary.states.get("streaming", 0)
        return RoomReport(room=name, here=here, state=state, age_s=age_s, recent=list(room.recent), **values)


def _parse(model: type[Online] | type[Summary], payload: bytes) -> Online | Summary | None:
    """None for anything that is not such a notice. Fields that a newer service has added are ignored."""
    if len(payload) > _MAX_NOTICE_BYTES:
        return None
    try:
        data = orjson.loads(payload)
        return model.model_validate({key: data[key] for key in model.model_fields})
    except (ValueError, TypeError, KeyError):
        return None
