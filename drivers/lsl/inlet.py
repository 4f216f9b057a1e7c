"""One connection to one outlet."""

import ctypes
import queue
import threading
import time
from collections.abc import Callable
from ctypes import byref, c_double, c_int, c_ulong, c_void_p
from typing import Any

import numpy as np

from neurochorus.drivers.events import Chunk, ClockOffset, TextChunk
from neurochorus.drivers.lsl.headers import Header
from neurochorus.drivers.lsl.library import FORMATS, LOST, TIMEOUT, local_clock, quick, text, waiting

BUFFER_S = 30
MAX_TEXT_BYTES = 65536
_FEWEST_BUFFERED = 3000
_IN_SAMPLES = 1  # liblsl's flag for the unit of the buffer's length
_WAIT_S = 0.25


class Gone(Exception):
    """The sender closed or refused the connection."""


class Unanswered(Exception):
    """The sender did not answer in time."""


class Inlet:
    """Freeing a connection may wait, and crashes a thread that still uses it. So there is no ``close``:
    when the last reference goes, the handle is put in ``discarded`` for another thread to free.
    """

    def __init__(self, found: Header, discarded: "queue.SimpleQueue[c_void_p]") -> None:
        self._discarded, self._uid, self._width = discarded, found.uid, found.n_columns
        buffered = max(round(found.rate * BUFFER_S), _FEWEST_BUFFERED)
        # Never liblsl's own recovery: it can attach to another person's stream of the same name.
        self.handle = c_void_p(waiting().lsl_create_inlet_ex(found.handle, buffered, 0, False, _IN_SAMPLES))
        if not self.handle:
            raise Gone
        self._error = c_int()
        self._measured_at: float | None = None
        self._room = self._usual = 0
        self._arguments: tuple[object, ...] = ()
        _, self._dtype, letter = FORMATS[found.format]
        if letter:
            self._pull = getattr(quick(), f"lsl_pull_chunk_{letter}")
            self._pull_waiting = getattr(waiting(), f"lsl_pull_chunk_{letter}")
            self._allocate(64)

    def __del__(self) -> None:
        if self.handle:
            self._discarded.put(self.handle)

    def header(self, patience: float, stop: threading.Event) -> Header:
        header = Header(self._wait(waiting().lsl_get_fullinfo, patience, stop))
        if header.uid != self._uid:  # another outlet has taken over the port
            raise Gone
        return header

    def subscribe(self, patience: float, stop: threading.Event) -> None:
        self._wait(waiting().lsl_open_stream, patience, stop)

    def _wait(self, call: Callable[..., int], patience: float, stop: threading.Event) -> int:
        error, end = c_int(), time.monotonic() + patience
        while not stop.is_set() and time.monotonic() < end:
            result = call(self.handle, _WAIT_S, byref(error))
            if not error.value:
                return result
            if error.value != TIMEOUT:
                raise Gone
        raise Unanswered

    def fresh_offset(self) -> ClockOffset | None:
        """The time correction, if it is one not given before. The first call starts the probes."""
        remote, round_trip, error = c_double(), c_double(), c_int()
        # Until there is a first value, even a timeout of 0 sleeps a little.
        lsl = waiting() if self._measured_at is None else quick()
        offset = lsl.lsl_time_correction_ex(self.handle, byref(remote), byref(round_trip), 0.0, byref(error))
        if error.value == LOST:
            raise Gone
        if error.value or remote.value == self._measured_at:
            return None
        self._measured_at = remote.value
        if not abs(offset) + abs(round_trip.value) < 1e12:
            return None
        now = local_clock()
        return ClockOffset(self._uid, offset, max(round_trip.value, 0.0), now, time.time() - now)

    def next_sample(self) -> Chunk | TextChunk | None:
        """Waits a moment for one. If one is there, the GIL is kept, so that a burst is read at once."""
        there = quick().lsl_samples_available(self.handle)
        if not self._dtype:
            return self._next_text(quick() if there else waiting())
        samples, stamps = np.empty((self._width, 1), self._dtype), np.empty(1)
        pointers = c_void_p(samples.ctypes.data), c_void_p(stamps.ctypes.data)
        rest = c_ulong(self._width), c_ulong(1), c_double(_WAIT_S), byref(self._error)
        if (self._pull if there else self._pull_waiting)(self.handle, *pointers, *rest):
            return Chunk(self._uid, samples, stamps, local_clock())
        if self._error.value:
            raise Gone
        return None

    def pull(self, available: int, now: float) -> Chunk | None:
        """All that a numeric stream has sent."""
        if available > self._room:
            self._allocate(available)
        n = self._pull(*self._arguments) // self._width
        if n:
            if n != self._usual:  # most pulls have the same length, so its views are kept
                self._usual, self._views = n, (self._samples[:n].T, self._stamps[:n])
            samples, stamps = self._views
            return Chunk(self._uid, samples.copy("F"), stamps.copy(), now)
        if self._error.value:
            raise Gone
        return None

    def _allocate(self, n: int) -> None:
        self._samples, self._stamps = np.empty((n, self._width), self._dtype), np.empty(n)
        self._room, self._usual = n, 0
        pointers = c_void_p(self._samples.ctypes.data), c_void_p(self._stamps.ctypes.data)
        sizes = c_ulong(self._samples.size), c_ulong(n)
        self._arguments = (self.handle, *pointers, *sizes, c_double(0.0), byref(self._error))

    def _next_text(self, lsl: Any) -> TextChunk | None:
        cells, lengths = (c_void_p * self._width)(), (ctypes.c_uint32 * self._width)()
        stamp = lsl.lsl_pull_sample_buf(self.handle, cells, lengths, self._width, _WAIT_S, byref(self._error))
        if self._error.value:
            raise Gone
        sizes = [min(length, MAX_TEXT_BYTES) for length in lengths]
        sample = tuple(map(text, map(ctypes.string_at, cells, sizes))) if stamp else None
        for cell in cells:
            quick().lsl_destroy_string(cell)
        return TextChunk(self._uid, (sample,), np.array([stamp]), local_clock()) if sample else None
