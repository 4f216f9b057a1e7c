"""Runs the direct routes: those of the configuration, and those that the operator adds, which are kept."""

import json
import logging
import secrets
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, model_validator

from neurochorus.drivers.events import Chunk, Event
from neurochorus.drivers.routes.boards import serial_ports
from neurochorus.drivers.routes.brainflow import BrainFlowRoute
from neurochorus.drivers.routes.cortex import CortexRoute
from neurochorus.drivers.routes.osc import OscRoute
from neurochorus.drivers.routes.route import Route, Wanted
from neurochorus.drivers.routes.sbs2 import Sbs2Route
from neurochorus.dsp.errors import InputError
from neurochorus.service.config import MAX_SOURCES, SourceSettings, secret
from neurochorus.service.core.network import is_loopback, is_wildcard, listen, network_addresses, url_of
from neurochorus.service.core.private_files import make_private_folder, put_whole
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.stored import StoredFormat
from neurochorus.service.engine.identity import unused_id
from neurochorus.service.outputs.worker import run_together

log = logging.getLogger(__name__)

SOURCES_FORMAT = StoredFormat("neurochorus-sources", 1, "file of sources", "Mend it, or move it away.")
_LOGIN = ("NEUROCHORUS_CORTEX_CLIENT_ID", "NEUROCHORUS_CORTEX_CLIENT_SECRET")
_MOST_WAITING = 200_000  # events, while the engine is compiling or stuck


def _checked_secret(value: object) -> str | None:
    """Pydantic's own errors would quote the value."""
    if value is not None and not (isinstance(value, str) and len(value) <= 1000 and value.isprintable()):
        raise ValueError("give one line of text, of up to 1000 characters")
    return value and (value.strip() or None)


Secret = Annotated[str | None, BeforeValidator(_checked_secret), Field(repr=False)]


class AddedSource(SourceSettings):
    """A `[[source]]` table. For `cortex`, the login may come with it; it is never shown again."""

    client_id: Secret = None
    client_secret: Secret = None

    @model_validator(mode="after")
    def _login_is_whole(self) -> Self:
        login = (self.client_id, self.client_secret)
        if any(login) and not (all(login) and self.kind == "cortex"):
            raise ValueError("client_id and client_secret are for cortex; give both or neither")
        return self


class _Document(Settings):
    sources: dict[str, AddedSource] = Field(max_length=MAX_SOURCES)


def make_route(settings: SourceSettings, option: str = "`{}`") -> Route:
    """Checks all that can be checked at once, and takes the port. ``option`` is how errors name a key."""
    if settings.kind == "brainflow":
        parameters = settings.table()
        del parameters["kind"]
        return BrainFlowRoute(parameters.pop("board"), parameters)
    if settings.kind == "cortex":
        if isinstance(settings, AddedSource) and settings.client_id:
            client_id, client_secret = settings.client_id, settings.client_secret
        else:
            client_id, client_secret = (secret(variable, None) or "" for variable in _LOGIN)
        if not (client_id and client_secret):
            raise InputError(
                "Cortex needs the client id and secret of an app, which you make at account.emotiv.com. "
                f"Give them in {' and '.join(_LOGIN)}, or in files that those names with _FILE point to."
            )
        return CortexRoute(settings.url, settings.ca_file, client_id, client_secret, _is_local(settings))
    port = listen(settings.host, settings.port, option.format("port"), option.format("host"), udp=True)
    return OscRoute(port) if settings.kind == "osc" else Sbs2Route(port, settings.layout)


def address_of(route: Route) -> str | None:
    """What a sender must be pointed at."""
    if route.address is None:
        return None
    host, port = route.address
    host = [*network_addresses(), "127.0.0.1"][0] if is_wildcard(host) else host
    return url_of("udp", host, port).removeprefix("udp://")


def _is_local(settings: SourceSettings) -> bool:
    return is_loopback(urlsplit(settings.url).hostname or "")


def _refuse_what_reaches_further(settings: AddedSource) -> None:
    """The operator's token runs a room. It must not open this computer's files, or send its secrets away."""
    in_file = "can be set only in the configuration file"
    for key in ("file", "ca_file"):
        if getattr(settings, key):
            raise InputError(f"{key}: the path of a file {in_file}.")
    if not _is_local(settings):
        raise InputError(f"url: a Cortex on another computer {in_file}. Or run `neurochorus bridge` there.")
    if settings.serial_port and settings.serial_port not in (ports := serial_ports()):
        raise InputError(
            f"serial_port: this computer has {', '.join(ports) or 'none'}. Plug the dongle in. "
            f"Any other path {in_file}."
        )


@dataclass
class _Source:
    settings: SourceSettings
    route: Route | None
    problem: str = ""  # why there is no route


class Sources:
    """Making one takes the ports; nothing runs until ``start``. Without ``path``, nothing is kept."""

    def __init__(
        self, configured: Sequence[SourceSettings], path: Path | None, inbox: deque[Event], wanted: Wanted
    ) -> None:
        self._path, self._inbox, self._wanted = path, inbox, wanted
        self._sources: dict[str, _Source] = {}
        self._lock = threading.Lock()
        try:
            for number, settings in enumerate(configured):
                try:
                    route = make_route(settings)
                except InputError as error:
                    raise InputError(f"source[{number}] ({settings.kind}): {error}") from None
                self._sources[unused_id(settings.kind, self._sources)] = _Source(settings, route)
            self._restore()
        except InputError:
            self.close()
            raise

    def start(self) -> None:
        for source in self._sources.values():
            if source.route:
                source.route.start(self._emit, self._wanted)

    def close(self) -> None:
        run_together((source.route.close for source in list(self._sources.values()) if source.route), 1.3)

    def describe(self) -> list[dict[str, Any]]:
        return [self._entry(id, source) for id, source in list(self._sources.items())]

    def add(self, settings: AddedSource) -> dict[str, Any]:
        with self._lock:
            if len(self._sources) >= MAX_SOURCES:
                raise InputError(f"There are {MAX_SOURCES} sources, which is the limit. Remove one first.")
            _refuse_what_reaches_further(settings)
            route = make_route(settings)
            try:
                if route.address:  # a free port, once taken, is the one that senders are pointed at
                    settings = settings.model_copy(update={"port": route.address[1]})
                if any(each.settings.table() == settings.table() for each in self._sources.values()):
                    raise InputError("There is such a source already. To change it, remove that one first.")
                id, source = f"{settings.kind}-{secrets.token_hex(4)}", _Source(settings, route)
                self._keep(self._sources | {id: source})
            except InputError:
                route.close()
                raise
            route.start(self._emit, self._wanted)
        return self._entry(id, source)

    def remove(self, id: str) -> bool:
        with self._lock:
            if (source := self._sources.get(id)) is None:
                return False
            if not isinstance(source.settings, AddedSource):
                raise InputError(
                    "id: this source is in the configuration file. Remove it there, and restart."
                )
            self._keep({other: each for other, each in self._sources.items() if other != id})
            if source.route:
                source.route.close()
        return True

    def _emit(self, event: Event) -> None:
        if len(self._inbox) < _MOST_WAITING or not isinstance(event, Chunk):
            self._inbox.append(event)

    def _entry(self, id: str, source: _Source) -> dict[str, Any]:
        route = source.route
        state, text = route.status if route else ("failed", source.problem)
        return {
            "id": id,
            "settings": source.settings.table(),
            "added": isinstance(source.settings, AddedSource),
            "state": state,
            "text": text,
            "headsets": route.headsets if route else 0,
            "address": address_of(route) if route else None,
        }

    def _restore(self) -> None:
        """One that cannot start must not keep the service down, or nobody could remove it."""
        if not (self._path and self._path.exists()):
            return
        saved = SOURCES_FORMAT.read(self._path, lambda found: SOURCES_FORMAT.check(found, _Document).sources)
        for id, settings in saved.items():
            source = self._sources[unused_id(id, self._sources)] = _Source(settings, None)
            try:
                source.route = make_route(settings)
            except InputError as error:
                source.problem = f"{error} Then remove this source and add it again, or restart."
                log.warning("The source %s cannot start. %s", settings.kind, source.problem)

    def _keep(self, sources: dict[str, _Source]) -> None:
        """Make these the sources, once they are on the disk."""
        tables = {
            id: each.settings.model_dump(mode="json", exclude_unset=True)
            for id, each in sources.items()
            if isinstance(each.settings, AddedSource)
        }
        try:
            if self._path:
                make_private_folder(self._path.parent)
                document = SOURCES_FORMAT.document(sources=tables)
                put_whole(self._path, json.dumps(document, indent=1).encode(), sync=True)
        except OSError as error:
            raise InputError(f"Cannot save the sources: {error.strerror}. Check the data folder.") from None
        self._sources = sources
