"""The running service: its parts, joined, started and stopped."""

import asyncio
from contextlib import ExitStack, suppress

from neurochorus.service.config import Config, ServerSettings, secret
from neurochorus.service.core.network import is_loopback, listen, reachable, url_of
from neurochorus.service.engine import Engine
from neurochorus.service.feedback.logs import DecisionLogs
from neurochorus.service.feedback.saved import SavedProtocols
from neurochorus.service.feedback.studies import Studies
from neurochorus.service.outputs.lsl import LslOutput
from neurochorus.service.outputs.mqtt import MqttOutput
from neurochorus.service.outputs.osc import OscOutput
from neurochorus.service.outputs.rooms import Rooms
from neurochorus.service.outputs.worker import run_together
from neurochorus.service.recording.participants import Participants
from neurochorus.service.recording.recorder import Recorder
from neurochorus.service.server.belongings import Belongings
from neurochorus.service.server.certificate import with_own_certificate
from neurochorus.service.server.child import ChildProcess
from neurochorus.service.server.engine_thread import EngineThread, Source, Unavailable
from neurochorus.service.server.interruptions import Interruptions
from neurochorus.service.server.markers import MarkerInlet
from neurochorus.service.server.metrics import Metrics
from neurochorus.service.server.mqtt_setup import find_broker
from neurochorus.service.server.people_store import PeopleStore
from neurochorus.service.server.sources import Sources
from neurochorus.service.server.web.access import Access, checked_token
from neurochorus.service.server.web.app import make_app
from neurochorus.service.server.web.context import Context
from neurochorus.service.server.web.hub import Hub
from neurochorus.service.server.web.routes.participants import finish_erasures
from neurochorus.service.server.web.saved_links import keep_links
from neurochorus.service.server.web.senders import Senders
from neurochorus.service.server.web.server import WebServer

_LAST_PASS_S = 0.5
_CLOSING_S = 1.3


class Service:
    """Making one checks every setting and takes the port; nothing runs until ``start``.

    To add an output, append it to ``engine_thread.outputs`` before ``start``; it is closed with the others.
    """

    def __init__(self, config: Config, source: Source, use: str | None = None) -> None:
        server = with_own_certificate(config.server)
        self.config = config = config.model_copy(update={"server": server})
        self.data_dir = server.data_dir.expanduser()
        self.access = _access(server)
        self.rooms = Rooms(config.room)
        self.children: list[ChildProcess] = []
        with ExitStack() as undo:
            listener = undo.enter_context(listen(server.host, server.port, "--port", "--host"))
            self.port: int = listener.getsockname()[1]
            address, self._broker = find_broker(config.mqtt)
            self._engine = Engine(config, epoch=source.epoch, live=source.live)
            undo.callback(self._engine.close)
            self._decision_logs = DecisionLogs(self.data_dir / "feedback")
            self._engine.feedback.attach(self._decision_logs)
            self.engine_thread = thread = EngineThread(self._engine, source, config.lsl.poll_ms / 1000)
            self.recorder = Recorder(self._engine, source.epoch, self.data_dir / "recordings")
            thread.event_listeners.append(self.recorder.on_events)
            thread.amenders.append(self.recorder.amend)
            thread.action_listeners.append(self.recorder.on_action)
            saved = self.data_dir / "sources" / f"{config.room}.json" if use is None else None
            self.sources = Sources(config.source, saved, source.inbox, self._engine.wanted)
            undo.callback(self.sources.close)
            loop = asyncio.new_event_loop()
            undo.callback(loop.close)
            self.hub = Hub(loop, config.room, self._watch_traces)
            self._senders = Senders(source.inbox, self._engine.wanted, self._engine.feedback.devices)
            self.access.on_revoke += [self.hub.revoke, self._senders.revoke]
            self._metrics = Metrics(self._engine, thread, lambda: self.hub.clients)
            self.mqtt: MqttOutput | None = None
            thread.outputs += [self.hub, self.rooms, self.recorder, self._metrics]
            undo.callback(lambda: run_together((output.close for output in thread.outputs), _CLOSING_S))
            if use is None:  # a demo's simulated people are not saved
                people_store = PeopleStore(self._engine, self.data_dir / "people" / f"{config.room}.json")
                thread.outputs.append(people_store)
                thread.action_listeners.append(people_store.save)
                keep_links(self.access, self.data_dir / "links" / f"{config.room}.json")
            running = self.data_dir / "running" / f"{config.room}.json" if use is None else None
            self._interruptions = Interruptions(self._engine, self.recorder, running)
            thread.amenders.append(self._interruptions.amend)
            self.participants = Participants(self.data_dir / "participants")
            self._belongings = Belongings(self._engine, self.participants)
            thread.outputs += [self._belongings, self._interruptions]
            thread.action_listeners.append(self._belongings.on_action)
            self._routes_context, self._loop = self._context(use), loop
            self._web = WebServer(make_app(self._routes_context), server, listener, loop)
            if address:
                markers = MarkerInlet(thread, "mqtt")
                self.mqtt = MqttOutput(address, self.rooms, config.mqtt.per_device, markers.add_payload)
                thread.outputs.append(self.mqtt)
            if config.outputs.osc.enabled:
                thread.outputs.append(OscOutput(config.outputs.osc))
            if config.outputs.lsl.enabled:
                thread.outputs.append(LslOutput(config.outputs.lsl, lambda: source.epoch + source.slept))
            if server.record:
                self.recorder.start(self.recorder.prepare())
            undo.pop_all()

    @property
    def url(self) -> str:
        """Where a browser on this computer finds the service."""
        server = self.config.server
        return url_of("https" if server.certificate else "http", reachable(server.host), self.port)

    def is_ready(self) -> bool:
        """Whether streams are being looked for, and the embedded broker, if any, is in use."""
        awaits_broker = self._broker and self.mqtt and not self.mqtt.has_tried
        return self.engine_thread.ready.is_set() and not awaits_broker

    def start(self) -> None:
        self.children += [self._broker] if self._broker else []
        for child in self.children:
            child.start()
        self._web.start()
        self.engine_thread.start()
        self.sources.start()
        if owed := [each.id for each in self.participants.all() if each.erasing]:
            asyncio.run_coroutine_threadsafe(finish_erasures(self._routes_context, owed), self._loop)
        if self.mqtt:
            self.mqtt.start(after=self._broker.ready if self._broker else None)

    def check(self) -> None:
        """Raise the error of any part that has failed for good."""
        for failure in (self.engine_thread.failure, *(child.failure for child in self.children)):
            if failure:
                raise failure
        if not self._web.alive:
            raise RuntimeError("The web server has stopped.")

    def close(self) -> None:
        """Stop within about 2 s, even if a part hangs."""
        self.engine_thread.stop(_LAST_PASS_S)
        with suppress(RuntimeError):  # it has been closed before, or the engine's thread hangs in a pass
            self._interruptions.save()
        closers = [self.sources.close, *(output.close for output in self.engine_thread.outputs)]
        run_together([*closers, self._web.close, self._decision_logs.close, self._engine.close], _CLOSING_S)
        run_together((child.close for child in self.children), 0.3)

    def _context(self, use: str | None) -> Context:
        return Context(
            config=self.config,
            engine_thread=self.engine_thread,
            hub=self.hub,
            senders=self._senders,
            access=self.access,
            rooms=self.rooms,
            markers=MarkerInlet(self.engine_thread, "http"),
            decision_logs=self._decision_logs,
            protocols=SavedProtocols(self.data_dir / "protocols.json"),
            studies=Studies(self.data_dir),
            recorder=self.recorder,
            participants=self.participants,
            belongings=self._belongings,
            interruptions=self._interruptions,
            sources=self.sources,
            metrics=self._metrics,
            port=self.port,
            is_ready=self.is_ready,
            use=use,
        )

    def _watch_traces(self, ids: frozenset[str]) -> None:
        with suppress(Unavailable):
            self.engine_thread.call(lambda engine: engine.watch_traces(ids))


def _access(server: ServerSettings) -> Access:
    operator, viewer = (
        checked_token(secret(variable, file), variable)
        for variable, file in (
            ("NEUROCHORUS_TOKEN", server.token_file),
            ("NEUROCHORUS_VIEWER_TOKEN", server.viewer_token_file),
        )
    )
    return Access(not is_loopback(server.host) or server.public_url is not None, operator, viewer)
