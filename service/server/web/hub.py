"""Hands each pass's messages to the WebSocket clients. All but ``publish`` runs on the web server's loop."""

import asyncio
import time
from collections.abc import Callable, Iterator

import orjson

from neurochorus.service.measures.registry import registered
from neurochorus.service.outputs.backlog import Backlog
from neurochorus.service.outputs.batch import Batch, LoopQueue, Output, encode
from neurochorus.service.outputs.privacy import Privacy
from neurochorus.service.outputs.views import Thinner, of_devices
from neurochorus.service.server.web.access import Grant
from neurochorus.service.server.web.connections import SocketConnection, text_frame
from neurochorus.service.server.web.history import History, PastMessage
from neurochorus.service.server.web.subscription import Subscription, View

BAD_FRAME, REVOKED = 1008, 4401
VALUE_LIFE_S = 10.0
_REPLAY_BYTES = 32_000  # of history sent to one client before the others get a turn


class Client:
    """One socket. What cannot be sent at once waits in a bounded backlog."""

    def __init__(self, connection: SocketConnection, grant: Grant, subscription: Subscription) -> None:
        self.grant = grant
        self.view = View(grant.role, grant.device, subscription)
        self.backlog = Backlog(VALUE_LIFE_S)
        self.ended: asyncio.Future[tuple[int, str]] = asyncio.get_running_loop().create_future()
        self._connection = connection
        self._catching_up = True
        self._drained = asyncio.Event()
        connection.on_drained = self._flush

    def send(self, frames: list[tuple[str, bytes]], joined: bytes) -> None:
        if not (self._catching_up or self._connection.stalled):
            return self._connection.write(joined)
        for kind, frame in frames:
            self.backlog.add(kind, frame, time.monotonic())
        return None

    async def catch_up(self, payloads: Iterator[tuple[bytes | None, int]]) -> None:
        """Send the history, then what has queued meanwhile. Each payload comes with its unfiltered size."""
        frames, spent = [], 0
        for payload, cost in payloads:
            frames += [text_frame(payload)] if payload else []
            if (spent := spent + cost) > _REPLAY_BYTES:
                self._write(b"".join(frames))
                frames, spent = [], 0
                await asyncio.sleep(0.001)
                while self._connection.stalled:
                    self._drained.clear()
                    await self._drained.wait()
        self._write(b"".join(frames))
        self._catching_up = False
        self._flush()

    def end(self, code: int, reason: str) -> None:
        if not self.ended.done():
            self.ended.set_result((code, reason))
        if self._connection.stalled:  # a close frame would wait behind all the unread data
            self._connection.abort()

    def _write(self, frames: bytes) -> None:
        if not self.ended.done():
            self._connection.write(frames)

    def _flush(self) -> None:
        self._drained.set()
        while not (self._catching_up or self._connection.stalled):
            if (item := self.backlog.pop(time.monotonic())) is None:
                break
            self._write(item.payload)


class _ClientGroup:
    """The clients that share a view."""

    def __init__(self, view: View) -> None:
        self.clients: set[Client] = set()
        every = view.subscription.every
        kinds = [name for name, measure in registered().items() if measure.thinned]
        self.thinners = {kind: Thinner(every) for kind in kinds} if every and every >= 0.01 else {}


class Hub(Output):
    def __init__(
        self, loop: asyncio.AbstractEventLoop, room: str, watch_traces: Callable[[frozenset[str]], object]
    ) -> None:
        self.history = History()
        self._room = room
        self._watch_traces = watch_traces
        self._incoming = LoopQueue(loop, self._deliver)
        self._groups: dict[View, _ClientGroup] = {}
        self._traced: frozenset[str] = frozenset()
        self._privacy = Privacy()
        self._dropped_by_former_clients = 0

    @property
    def clients(self) -> list[Client]:
        return [client for group in list(self._groups.values()) for client in list(group.clients)]

    @property
    def dropped(self) -> int:
        present = sum(client.backlog.dropped for client in self.clients)
        return self._incoming.dropped + self._dropped_by_former_clients + present

    def publish(self, messages: Batch) -> None:
        self._incoming.put(messages)

    def join(self, client: Client) -> None:
        if client.view not in self._groups:
            self._groups[client.view] = _ClientGroup(client.view)
        self._groups[client.view].clients.add(client)
        self._update_traces()

    def change(self, client: Client, subscription: Subscription) -> None:
        if self._remove(client):
            client.view = View(client.grant.role, client.grant.device, subscription)
            self.join(client)

    def leave(self, client: Client) -> None:
        if self._remove(client):
            self._dropped_by_former_clients += client.backlog.dropped
            self._update_traces()

    def revoke(self, grant: Grant) -> None:
        for client in self.clients:
            if client.grant is grant:
                self.leave(client)
                client.end(REVOKED, "The token was revoked.")

    def past(self, view: View, history: bool, since: float | None) -> Iterator[tuple[bytes | None, int]]:
        """A snapshot of what a new client is sent first: the status, and the history if it asked."""
        items = [self.history.status] if self.history.status else []
        notice = {"kind": "history", "room": self._room, "t": items[0].t if items else time.time()}
        notice |= {"step_s": self.history.step_s}
        # A participant's own past would show whether their feedback was a sham.
        items += self.history.since(since) if history and view.role != "participant" else []

        def payloads() -> Iterator[tuple[bytes | None, int]]:
            if history:
                yield encode(notice | {"done": False}), 0
            for item in items:
                if view.wants(item.kind):
                    yield self._payload_for(item, view), len(item.payload)
            if history:
                yield encode(notice | {"done": True}), 0

        return payloads()

    def _remove(self, client: Client) -> bool:
        group = self._groups.get(client.view)
        if group is None or client not in group.clients:
            return False
        group.clients.remove(client)
        if not group.clients:
            del self._groups[client.view]
        return True

    def _update_traces(self) -> None:
        traced = frozenset[str]().union(*(view.traced for view in self._groups))
        if traced != self._traced:
            self._traced = traced
            self._watch_traces(traced)

    def _deliver(self, batch: Batch) -> None:
        for message in batch:
            self._privacy.note(message)
        whole = [text_frame(payload) for payload in batch.payloads] if self._groups else []
        for view, group in self._groups.items():
            if frames := list(self._frames(batch, whole, view, group)):
                joined = b"".join(frame for _, frame in frames)
                for client in group.clients:
                    client.send(frames, joined)
        for message, payload in zip(batch, batch.payloads, strict=True):
            self.history.add(message, payload)

    def _frames(
        self, batch: Batch, whole: list[bytes], view: View, group: _ClientGroup
    ) -> Iterator[tuple[str, bytes]]:
        for message, frame in zip(batch, whole, strict=True):
            kind = message["kind"]
            seen = view.select(message, self._privacy)
            if seen is not None and kind in group.thinners:
                seen = group.thinners[kind].thin(seen)
            if seen is not None:
                yield kind, frame if seen is message else text_frame(encode(seen))

    def _payload_for(self, item: PastMessage, view: View) -> bytes | None:
        former = {id for id, when in self.history.handed_over.items() if item.t <= when}
        if view.role == "operator" and view.subscription.devices is None and not former:
            return item.payload
        seen = view.select(orjson.loads(item.payload), self._privacy)
        if seen and "devices" in seen and item.kind != "status":
            seen = of_devices(seen, seen["devices"].keys() - former)
        return encode(seen) if seen else None
