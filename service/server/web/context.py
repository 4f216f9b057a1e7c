"""The parts of the service that the routes use."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Response
from starlette.requests import HTTPConnection

from neurochorus.service.config import Config
from neurochorus.service.engine import Engine
from neurochorus.service.feedback.logs import DecisionLogs
from neurochorus.service.feedback.saved import SavedProtocols
from neurochorus.service.feedback.studies import Studies
from neurochorus.service.outputs.batch import encode
from neurochorus.service.outputs.rooms import Rooms
from neurochorus.service.recording.participants import Participants
from neurochorus.service.recording.recorder import Recorder
from neurochorus.service.server.belongings import Belongings
from neurochorus.service.server.engine_thread import EngineThread, Unavailable
from neurochorus.service.server.interruptions import Interruptions
from neurochorus.service.server.markers import MarkerInlet
from neurochorus.service.server.metrics import Metrics
from neurochorus.service.server.sources import Sources
from neurochorus.service.server.web.access import Access
from neurochorus.service.server.web.hub import Hub
from neurochorus.service.server.web.senders import Senders

_ANSWER_S = 30.0
T = TypeVar("T")


@dataclass(frozen=True)
class Context:
    config: Config
    engine_thread: EngineThread
    hub: Hub
    senders: Senders
    access: Access
    rooms: Rooms
    markers: MarkerInlet
    decision_logs: DecisionLogs
    protocols: SavedProtocols
    studies: Studies
    recorder: Recorder
    participants: Participants
    belongings: Belongings
    interruptions: Interruptions
    sources: Sources
    metrics: Metrics
    port: int
    is_ready: Callable[[], bool]
    use: str | None = None
    reporting: asyncio.Lock = field(default_factory=asyncio.Lock)
    """Reports, exports and erasures run one at a time."""

    async def ask(self, question: Callable[[Engine], T]) -> T:
        """Read something from the engine. ``question`` must return a copy, since the engine goes on."""
        self.engine_thread.require_ready()
        return await engine_result(self.engine_thread.call(question))

    async def act(self, action: str, details: dict[str, Any], command: Callable[[Engine], T]) -> T:
        """Change something, as the operator."""
        self.engine_thread.require_ready()
        return await engine_result(self.engine_thread.act(action, details, command))


async def engine_result(future: Future[T]) -> T:
    try:
        return await asyncio.wait_for(asyncio.wrap_future(future), _ANSWER_S)
    except TimeoutError:
        raise Unavailable("The engine does not answer; see the service's log.") from None


def json_response(content: dict[str, Any], status: int = 200) -> Response:
    """Encoded as messages are, so it may hold NumPy values."""
    return Response(encode(content), status, media_type="application/json")


async def _context(connection: HTTPConnection) -> Context:
    return connection.app.state.context


AppContext = Annotated[Context, Depends(_context)]
