"""Markers that other programs send by HTTP or MQTT, and the limits on them."""

import logging
import time
from concurrent.futures import Future

import orjson
from pydantic import Field

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.rate_limit import RateLimit
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.validation import validated
from neurochorus.service.engine.markers import LONGEST_LABEL
from neurochorus.service.recording.about import Correction
from neurochorus.service.server.engine_thread import EngineThread, Unavailable

log = logging.getLogger(__name__)

RATE = 50.0
BURST = 200
MAX_AGE_S = 600.0
MAX_LEAD_S = 5.0
NO_SUCH_MARKER = "of: there is no marker of this time and label. It may have been corrected already."
_WARN_EVERY_S = 5.0
_MAX_PAYLOAD_BYTES = 16 * LONGEST_LABEL


class RateLimited(Exception):
    """A rate limit was reached."""


class NewMarker(Settings):
    label: str = Field(min_length=1, max_length=LONGEST_LABEL, coerce_numbers_to_str=True)
    t: float | None = Field(None, strict=True, description="Unix time of the event; by default, now.")


def check_correction(correction: Correction, earliest: float, latest: float) -> None:
    if (to := correction.to) and not (to.label.strip() and len(to.label) <= LONGEST_LABEL):
        raise InputError(f"to.label: a marker has 1 to {LONGEST_LABEL} characters; say what happened.")
    if to and to.t != correction.of.t and not earliest <= to.t <= latest:
        raise InputError("to.t: that time lies outside the session. Move the marker by less.")


class MarkerInlet:
    """Markers from HTTP or from MQTT. Each has its own rate limit, so that a flood blocks only one."""

    def __init__(self, engine_thread: EngineThread, source: str) -> None:
        self.dropped = 0
        self._thread = engine_thread
        self._source = source
        self._limit = RateLimit(RATE, BURST)
        self._warning_limit = RateLimit(1 / _WARN_EVERY_S, 1)

    def add(self, marker: NewMarker) -> Future[None]:
        self._thread.require_ready()
        if not marker.label.strip():
            raise InputError("label: it is blank; say what happened")
        if marker.t is not None and not -MAX_LEAD_S <= self._thread.t - marker.t <= MAX_AGE_S:
            raise InputError(
                f"t: {marker.t:.3f} is not within the last {MAX_AGE_S:.0f} s; the service's time is "
                f"{self._thread.t:.3f}. Give Unix seconds, or leave t out"
            )
        if not self._limit.take(time.monotonic()):
            raise RateLimited(
                f"More than {RATE:.0f} markers a second. Send fewer, or use an LSL marker stream."
            )
        return self._thread.call(lambda engine: engine.add_marker(marker.label, self._source, marker.t))

    def add_payload(self, payload: bytes) -> None:
        """Take a JSON object, or the label as plain text. Nobody awaits an answer, so refusals are logged."""
        try:
            if payload:  # an empty one only clears a retained message
                self.add(_parse(payload)).add_done_callback(lambda done: self._refuse(done.exception()))
        except (InputError, RateLimited, Unavailable) as error:
            self._refuse(error)

    def _refuse(self, error: BaseException | None) -> None:
        if error is not None:
            self.dropped += 1
            if self._warning_limit.take(time.monotonic()):
                log.warning("A marker from %s was refused (%d so far): %s", self._source, self.dropped, error)


def _parse(payload: bytes) -> NewMarker:
    if len(payload) > _MAX_PAYLOAD_BYTES:
        raise InputError(f"label: longer than {LONGEST_LABEL} characters")
    try:
        is_object = payload.lstrip().startswith(b"{")
        fields = orjson.loads(payload) if is_object else {"label": payload.decode()}
    except ValueError as error:
        raise InputError(f"it is neither UTF-8 text nor valid JSON ({error})") from None
    return validated(NewMarker, fields)
