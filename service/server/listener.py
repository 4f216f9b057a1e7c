"""Lets simulated people learn from a running service's feedback, and watch the film that it plays."""

import json
import os
import threading
from collections import deque
from contextlib import suppress

from websockets.exceptions import InvalidURI, WebSocketException
from websockets.sync.client import connect
from websockets.uri import parse_uri

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.drivers.simulator.scenarios import Learner, watch
from neurochorus.dsp.errors import InputError

_EVERY_S = 1.0


class ServiceListener:
    """Listens in the background, and reconnects by itself. The room's time began at Unix time ``unix``."""

    def __init__(self, url: str, room: SimulatedRoom, unix: float) -> None:
        try:
            parse_uri(url)
        except (InvalidURI, ValueError):
            raise InputError(f"--learn-from is {url!r}. Give one like ws://127.0.0.1:8000/ws.") from None
        self._url = url + ("&" if "?" in url else "?") + "kinds=feedback,marker,status"
        self._room, self._unix, self._updated_at = room, unix, room.now
        self._markers: deque[tuple[str, float]] = deque(maxlen=1000)
        self._received: deque[tuple[str, bool]] = deque(maxlen=100_000)  # source id, rewarded
        self._learners: dict[int, Learner] = {}
        self._closed = threading.Event()
        threading.Thread(target=self._listen, name="listener", daemon=True).start()

    def update_room(self) -> None:
        while self._markers:
            watch(self._room, *self._markers.popleft())
        if (seconds := self._room.now - self._updated_at) < _EVERY_S:
            return
        self._updated_at = self._room.now
        rewards: dict[str, list[bool]] = {}
        while self._received:
            source_id, rewarded = self._received.popleft()
            rewards.setdefault(source_id, []).append(rewarded)
        for index, person in enumerate(self._room.people):
            own = rewards.get(person.info.source_id, [False])
            if any(own) or index in self._learners:
                self._learners.setdefault(index, Learner(person)).update(sum(own) / len(own), seconds)

    def close(self) -> None:
        self._closed.set()

    def _listen(self) -> None:
        token = os.environ.get("NEUROCHORUS_TOKEN")
        headers = {"Authorization": f"Bearer {token}"} if token else None
        source_ids: dict[str, str] = {}
        while not self._closed.is_set():
            with (
                suppress(OSError, WebSocketException, ValueError, KeyError),
                connect(self._url, additional_headers=headers, proxy=None, max_size=2**24) as socket,
            ):
                for message in map(json.loads, socket):
                    if self._closed.is_set():
                        return
                    devices = message.get("devices", {}).items()
                    if message["kind"] == "status":
                        source_ids = {name: status["source_id"] for name, status in devices}
                    elif message["kind"] == "marker":
                        self._markers.append((message["label"], message["t"] - self._unix))
                    elif message["kind"] == "feedback":
                        self._received.extend(
                            (source_ids.get(name, name), own["reward"]) for name, own in devices
                        )
            self._closed.wait(1.0)
