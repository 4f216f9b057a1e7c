"""A pass's messages, encoded once; the base of the outputs; and a queue into an event loop."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import orjson

from neurochorus.service.core.messages import Message

MAX_WAITING_PASSES = 2000


def encode(message: Message) -> bytes:
    try:
        payload = orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY)
    except TypeError:
        # orjson refuses a lone surrogate, so one bad stream name would lose the whole status message.
        payload = orjson.dumps(_valid_unicode(message), option=orjson.OPT_SERIALIZE_NUMPY)
    # Copy it: orjson allocates 4 kB or more for each result, which limits on len() would not count.
    return bytes(memoryview(payload))


def _valid_unicode(value: Any) -> Any:
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    if isinstance(value, dict):
        return {_valid_unicode(key): _valid_unicode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_valid_unicode(item) for item in value]
    return value


class Batch(list[Message]):
    """Messages with their JSON in ``payloads``. Several threads read a batch; none may change it."""

    def __init__(self, messages: Iterable[Message]) -> None:
        super().__init__(messages)
        self.payloads = [encode(message) for message in self]


class Output:
    """Receives each pass's messages on the engine's thread, and must not block it."""

    @property
    def dropped(self) -> int:
        """How many messages were dropped to keep a queue bounded."""
        return 0

    def publish(self, messages: Batch) -> None:
        raise NotImplementedError

    def close(self) -> None:
        """Release what the output holds, if anything."""


class LoopQueue:
    """Carries batches to an event loop, and wakes it once however many are waiting."""

    def __init__(self, loop: asyncio.AbstractEventLoop, receive: Callable[[Batch], None]) -> None:
        self.dropped = 0
        self._loop = loop
        self._receive = receive
        self._waiting: deque[Batch] = deque()
        self._woken = False

    def put(self, batch: Batch) -> None:
        if len(self._waiting) >= MAX_WAITING_PASSES:
            with suppress(IndexError):
                self.dropped += len(self._waiting.popleft())
        self._waiting.append(batch)
        if not self._woken:
            self._woken = True
            with suppress(RuntimeError):  # the loop has closed: the service is stopping
                self._loop.call_soon_threadsafe(self._deliver)

    def _deliver(self) -> None:
        self._woken = False
        while self._waiting:
            self._receive(self._waiting.popleft())
