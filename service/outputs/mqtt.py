"""The MQTT client, on a thread of its own so that no broker can delay anything else."""

import asyncio
import logging
import math
import random
import secrets
import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import aiomqtt

from neurochorus.service.core.messages import Message
from neurochorus.service.core.network import url_of
from neurochorus.service.outputs.backlog import Backlog
from neurochorus.service.outputs.batch import Batch, LoopQueue, Output, encode
from neurochorus.service.outputs.client import Client
from neurochorus.service.outputs.rooms import Rooms
from neurochorus.service.outputs.topics import ROOT, RetainedStates, Topics

log = logging.getLogger(__name__)

VALUE_LIFE_S = 2.0
TIMEOUT_S = 10
RETRY_S = (0.25, 5.0)
_DISCONNECT_S = 0.8
_MOST_UNRETURNED = 4
_CONFIRM_EVERY_S = 1.0
_FEEDBACK_CONFIRM_S = 0.005


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        return url_of("mqtts" if self.tls else "mqtt", self.host, self.port)


def _unless_reported(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """aiomqtt also keeps the error of a lost connection in a future that nobody may have awaited."""
    if not isinstance(context.get("exception"), aiomqtt.MqttError | OSError):
        loop.default_exception_handler(context)


class MqttOutput(Output):
    def __init__(
        self, address: BrokerAddress, rooms: Rooms, per_device: bool, on_marker: Callable[[bytes], None]
    ) -> None:
        self.address = address
        self.has_tried = False
        """Whether the first attempt to connect has succeeded or failed."""
        self._rooms = rooms
        self._topics = Topics(rooms.room, per_device)
        self._on_marker = on_marker
        self._backlog = Backlog(VALUE_LIFE_S)
        self._status: Message | None = None
        self._states = RetainedStates()
        self._online_due = self._states_due = self._closing = False
        self._confirmed_at = self._connected_at = -math.inf
        self._wake = asyncio.Event()
        # aiomqtt needs add_reader, which Windows' default loop lacks.
        self._loop = asyncio.SelectorEventLoop()
        self._loop.set_exception_handler(_unless_reported)
        self._incoming = LoopQueue(self._loop, self._enqueue)
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)
        self._task: asyncio.Task[None] | None = None
        self._client: Client | None = None
        self._refused: list[str] = []  # the subscriptions that the broker would not make
        self._unreturned = 0  # how many of our summaries have been sent since one came back
        rooms.bus = "connecting"

    @property
    def dropped(self) -> int:
        return self._incoming.dropped + self._backlog.dropped

    def start(self, after: threading.Event | None = None) -> None:
        """Connect in the background, once ``after`` is set: it says that the embedded broker is up."""
        self._task = self._loop.create_task(self._stay_connected(after))
        self._thread.start()

    def publish(self, messages: Batch) -> None:
        self._incoming.put(messages)

    def close(self) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._begin_closing)
            self._thread.join(_DISCONNECT_S + 0.1)
        else:
            self._loop.close()

    def _run(self) -> None:
        assert self._task is not None
        with suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)
        self._loop.run_until_complete(self._loop.shutdown_default_executor())  # it may still be connecting
        if self._client:
            self._loop.run_until_complete(self._client.abandon())
        self._loop.run_until_complete(asyncio.sleep(0.01))  # lets aiomqtt's own tasks end
        self._loop.close()

    def _begin_closing(self) -> None:
        assert self._task is not None
        self._closing = True
        self._wake.set()
        self._loop.call_later(_DISCONNECT_S if self._rooms.bus == "connected" else 0, self._task.cancel)

    def _enqueue(self, batch: Batch) -> None:
        now = time.monotonic()
        for kind, payload, topic in self._topics.route(batch):
            self._backlog.add(kind, payload, now, topic)
        for message in batch:
            if message["kind"] == "status":
                self._status, self._states_due = message, True
        self._wake.set()

    async def _stay_connected(self, after: threading.Event | None) -> None:
        while after and not after.is_set():
            await asyncio.sleep(0.02)
        pause_s = RETRY_S[0]
        while not self._closing:
            began = time.monotonic()
            try:
                await self._connection()
            except* (aiomqtt.MqttError, OSError) as errors:
                self._report_problem(errors.exceptions[0])
            except* Exception:
                log.exception("The MQTT client failed, and starts again.")
            self._rooms.bus, self.has_tried = "connecting", True
            if self._connected_at >= began and time.monotonic() - self._connected_at > RETRY_S[1]:
                pause_s = RETRY_S[0]
            if not self._closing:
                await asyncio.sleep(pause_s * random.uniform(0.5, 1.0))  # so that rooms don't retry in step
                pause_s = min(2 * pause_s, RETRY_S[1])

    def _report_problem(self, error: BaseException) -> None:
        cause = str(error) or "it does not answer"
        if "authorized" in cause or "password" in cause:
            cause += "; check mqtt.username and NEUROCHORUS_MQTT_PASSWORD"
        elif "CERTIFICATE" in cause:
            cause += "; check the host name" if "mismatch" in cause else "; check mqtt.ca_file and the dates"
        self._set_problem(f"No connection to the MQTT broker at {self.address} ({cause}).")

    def _check_access(self) -> None:
        """MQTT 3.1.1 cannot refuse a message. But one that an access list drops does not return to us."""
        if self._unreturned > _MOST_UNRETURNED:
            fault = "does not pass on this room's messages"
        elif self._refused:
            fault = f"refuses to let this room read {', '.join(self._refused)}"
        else:
            return self._set_problem(None)
        user = f"the user {self.address.username!r}" if self.address.username else "clients without a login"
        return self._set_problem(
            f"The MQTT broker at {self.address} {fault}. Check --room, and that its access list lets {user} "
            f"read and write {ROOT}/{self._rooms.room}/# and read each room's online and summary."
        )

    def _set_problem(self, problem: str | None) -> None:
        if problem and problem != self._rooms.problem and not self._closing:
            log.warning("%s Trying again; the dashboard is not affected.", problem)
        self._rooms.problem = problem

    def _online(self, online: bool) -> bytes:
        return encode({"kind": "online", "room": self._rooms.room, "t": time.time(), "online": online})

    async def _connection(self) -> None:
        self._client = client = Client(
            self.address.host,
            self.address.port,
            username=self.address.username,
            password=self.address.password,
            tls_context=self.address.tls,
            identifier=f"neurochorus{secrets.token_hex(6)}",
            will=aiomqtt.Will(self._topics.online, self._online(False), qos=1, retain=True),
            keepalive=TIMEOUT_S,
            timeout=math.inf,  # one asyncio.timeout for many calls is much cheaper than aiomqtt's for each
            max_queued_incoming_messages=5000,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        try:
            self._states = RetainedStates()
            async with asyncio.timeout(TIMEOUT_S):
                await client.__aenter__()
                filters = [f"{ROOT}/+/online", f"{ROOT}/+/summary", self._topics.device("+", "status")]
                wanted = [(self._topics.markers_in, 1), *((topic, 0) for topic in filters)]
                codes = await client.subscribe(wanted)
                self._refused = [
                    topic for (topic, _), code in zip(wanted, codes, strict=True) if code == 0x80
                ]
                await self._confirm_delivery(client)
            log.info("Connected to the MQTT broker at %s.", self.address)
            self._rooms.bus, self._rooms.problem, self._connected_at = "connected", None, time.monotonic()
            self._unreturned = 0
            self.has_tried = self._online_due = self._states_due = True
            self._wake.set()
            async with asyncio.TaskGroup() as tasks:
                listening = tasks.create_task(self._listen(client))
                await self._send(client)
                listening.cancel()
            await self._disconnect(client)
        finally:
            await client.abandon()

    async def _confirm_delivery(self, client: Client) -> None:
        """Return once the broker has read everything sent so far.

        Unsubscribing is the one round trip that no other client sees. The first call also ends the
        subscription that found the retained states of an earlier run.
        """
        await client.flush()
        await client.unsubscribe(self._topics.device("+", "status"))
        self._confirmed_at = time.monotonic()

    async def _send(self, client: Client) -> None:
        summary = None
        while not self._closing:
            await self._wake.wait()
            self._wake.clear()
            async with asyncio.timeout(TIMEOUT_S) as deadline:
                if self._online_due:
                    self._online_due = False
                    await client.publish(self._topics.online, self._online(True), qos=1, retain=True)
                await self._send_backlog(client, deadline)
                if self._states_due:
                    self._states_due = False
                    self._add_states(client, self._status)
                if (latest := self._rooms.summary) is not None and latest is not summary:
                    summary = latest
                    client.add(self._topics.summary, encode(summary.model_dump()))
                    self._unreturned += 1
                    self._check_access()
                await client.flush()

    async def _send_backlog(self, client: Client, deadline: asyncio.Timeout) -> None:
        turn_ends = time.monotonic() + _CONFIRM_EVERY_S
        while item := self._backlog.pop(now := time.monotonic()):
            # A message cannot expire once it is in the socket, so feedback waits for the broker to catch up.
            confirm_after_s = _FEEDBACK_CONFIRM_S if item.kind == "feedback" else _CONFIRM_EVERY_S
            if now - self._confirmed_at > confirm_after_s:
                try:
                    await self._confirm_delivery(client)
                except BaseException:
                    self._backlog.put_back(item)
                    raise
                deadline.reschedule(self._loop.time() + TIMEOUT_S)
                if item.expires < self._confirmed_at:
                    self._backlog.dropped += 1
                    continue
            client.add(item.topic, item.payload)
            if now > turn_ends:  # a slow broker must still get the states and the summary
                self._wake.set()
                return

    def _add_states(self, client: Client, status: Message | None) -> None:
        for id, payload in self._states.changes(status):
            client.add(self._topics.device(id, "status"), payload, retain=True)

    async def _disconnect(self, client: Client) -> None:
        self._add_states(client, None)
        await client.flush()
        await client.publish(self._topics.online, self._online(False), qos=1, retain=True)
        await client.__aexit__(None, None, None)

    async def _listen(self, client: Client) -> None:
        async for message in client.messages:
            topic, payload = message.topic.value, bytes(message.payload)
            if topic == self._topics.markers_in:
                if not message.retain:  # a retained marker would happen again at every connection
                    self._on_marker(payload)
                continue
            match topic.removeprefix(f"{ROOT}/").split("/"):
                case [room, "online" | "summary" as kind]:
                    self._rooms.receive(room, kind, payload)
                    if topic == self._topics.summary:
                        self._online_due |= self._unreturned > _MOST_UNRETURNED  # it was dropped too
                        self._unreturned = 0
                    # The will of an earlier connection can arrive after this one has said that it is online.
                    if topic == self._topics.online and not message.retain and b'"online":false' in payload:
                        self._online_due = True
                case [self._rooms.room, "device", id, "status"] if message.retain and payload:
                    self._states.add_existing(id)
                    self._states_due = True
            if self._online_due or self._states_due:
                self._wake.set()
