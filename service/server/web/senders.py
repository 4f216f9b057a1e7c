"""Who sends on ``/ws/ingest``, and which source id is whose. It runs on the web server's loop."""

import asyncio
import math
from collections import deque
from collections.abc import Callable, Container
from dataclasses import dataclass, field

from neurochorus.drivers.events import Closed, Event, Opened, StreamInfo
from neurochorus.drivers.ingest import Description, IngestStream
from neurochorus.drivers.lsl import local_clock
from neurochorus.drivers.profiles import recognise
from neurochorus.drivers.profiles.units import microvolts_per
from neurochorus.dsp.errors import InputError
from neurochorus.service.engine.roster import MOST_DEVICES
from neurochorus.service.engine.stream import rate_problem
from neurochorus.service.server.web.access import Grant
from neurochorus.service.server.web.hub import BAD_FRAME, REVOKED

MOST_VALUES_A_SECOND = 200_000
REPLACED = 4409
_MOST_CLAIMS = 2000
_DEAD_S = 1.5  # a living sender answers several pings in this time
# More frames than the web server can read would stall every sender, every page and the feedback.
_LATE_S, _BEHIND_S, _CATCHING_UP_S, _FULL_S = 0.3, 3.0, 10.0, 300.0
_FEWEST_KEPT, _SHARE_KEPT = 50, 0.7
_OVERLOADED = "The computer is overloaded. Send longer frames, or use fewer headsets."


@dataclass(eq=False)
class Connection:
    grant: Grant
    ended: asyncio.Future[tuple[int, str]] = field(default_factory=lambda: asyncio.Future())
    heard: float = -math.inf
    opened: float = field(default_factory=local_clock)
    stream: IngestStream | None = None
    device: str | None = None  # once the sender has been told its id

    def end(self, code: int, reason: str) -> None:
        if not self.ended.done():
            self.ended.set_result((code, reason))


@dataclass
class _Claim:
    owner: tuple[Grant, str | None]  # many may share a token, and then differ in their key
    connection: Connection | None = None
    newest: float | None = None


class Senders:
    def __init__(
        self, inbox: deque[Event], wanted: Callable[[StreamInfo], str | None], in_feedback: Container[str]
    ) -> None:
        self.inbox = inbox
        self.connections: set[Connection] = set()
        self._wanted, self._in_feedback = wanted, in_feedback
        self._late_since, self._relieved, self._room_for = math.inf, -math.inf, MOST_DEVICES
        self._claims: dict[str, _Claim] = {}

    async def open(self, connection: Connection, description: Description) -> IngestStream:
        """Raises ``InputError`` for a headset that could not be measured."""
        owner = (connection.grant, description.key)
        description = description.model_copy(update={"source_id": self._own_id(description.source_id, owner)})
        self._check(info := description.info(), description)
        claim = self._claims.setdefault(info.source_id, _Claim(owner))
        if earlier := claim.connection:  # its link may have died without a word
            heard = earlier.heard
            await asyncio.wait([earlier.ended], timeout=max(heard + _DEAD_S - local_clock(), 0))
            if claim.connection not in (earlier, None) or (
                earlier.heard > heard and not earlier.ended.done()
            ):
                raise InputError("source_id: another sender is using it. Give each headset its own.")
            earlier.end(REPLACED, "Another connection has taken its place.")
            self.close(earlier)
        claim.connection, connection.stream = connection, IngestStream(info)
        connection.stream.newest = claim.newest
        self.inbox.append(Opened(info))
        return connection.stream

    def hand_on(self, connection: Connection) -> None:
        if connection.stream and (chunk := connection.stream.take(local_clock())):
            self.inbox.append(chunk)

    def close(self, connection: Connection) -> None:
        self.hand_on(connection)
        self.connections.discard(connection)
        if stream := connection.stream:
            if claim := self._claims.get(stream.info.source_id):
                claim.connection, claim.newest = None, stream.newest
            code, reason = connection.ended.result() if connection.ended.done() else (1000, "")
            why = (
                f"its sender was closed: {reason}"
                if code != 1000
                else "its sender has left, or lost the Wi-Fi"
            )
            self.inbox.append(Closed(stream.info.uid, why))
            connection.stream = None

    def note_lateness(self, late_s: float, now: float) -> None:
        """A timer has run so late. If all do for long, the last senders to come are sent away."""
        self._late_since = math.inf if late_s < _LATE_S else min(self._late_since, now)
        if now < max(self._late_since + _BEHIND_S, self._relieved + _CATCHING_UP_S):
            return
        sending = [each for each in self.connections if each.stream]
        sending.sort(key=lambda each: (each.device not in self._in_feedback, each.opened))
        self._room_for = max(round(_SHARE_KEPT * len(sending)), _FEWEST_KEPT)
        self._late_since, self._relieved = math.inf, now
        for connection in sending[self._room_for :]:
            connection.end(BAD_FRAME, _OVERLOADED)
            self.close(connection)

    def introduce_again(self, device: str) -> None:
        """A phone goes with its headset, so it gets the new wearer's link."""
        for connection in self.connections:
            if connection.device == device:
                connection.device = None

    def revoke(self, grant: Grant) -> None:
        for connection in [each for each in self.connections if each.grant is grant]:
            connection.end(REVOKED, "The token was revoked.")
            self.close(connection)
        self._claims = {id_: claim for id_, claim in self._claims.items() if claim.owner[0] is not grant}

    def _own_id(self, source_id: str, owner: tuple[Grant, str | None]) -> str:
        """One that is somebody else's gets a number."""
        candidate, number = source_id, 1
        while (claim := self._claims.get(candidate)) and claim.owner != owner:
            number += 1
            candidate = f"{source_id}-{number}"
        return candidate

    def _check(self, info: StreamInfo, description: Description) -> None:
        if problem := rate_problem(info.rate):
            raise InputError(f"rate: {problem}.")
        if info.rate * len(description.channels) > MOST_VALUES_A_SECOND:
            raise InputError(f"rate: times the channels, it is over {MOST_VALUES_A_SECOND:,}. Send fewer.")
        if not microvolts_per(description.unit):
            raise InputError("unit: give V, mV, uV or nV.")
        try:
            recognise(info)
        except InputError as error:
            raise InputError(f"channels: {error}") from None
        if problem := self._wanted(info):
            raise InputError(f"name: {problem}.")
        claim = self._claims.get(info.source_id)
        if not claim and len(self._claims) >= _MOST_CLAIMS:
            raise InputError(f"source_id: {_MOST_CLAIMS} are known. Withdraw the link, and make a new one.")
        others = 0 if claim and claim.connection else sum(bool(c.stream) for c in self.connections)
        if others >= self._room_for and local_clock() < self._relieved + _FULL_S:
            raise InputError(_OVERLOADED)
        if others >= MOST_DEVICES:
            raise InputError(f"The limit of {MOST_DEVICES} headsets is reached. Add a room.")
