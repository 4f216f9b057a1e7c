"""Joins a stream's small chunks until one completes a window."""

import math

from neurochorus.drivers.events import Chunk
from neurochorus.dsp.signal import GRID_RATE, grid_index

_MARGIN_S = 0.001  # for what the clock may yet correct


class ChunkJoiner:
    """Most of a chunk's cost does not depend on its size, and nothing is due before the next window ends."""

    def __init__(self) -> None:
        self._held: list[Chunk] = []
        self._due_stamp = -math.inf
        self._samples_to_go = 0.0

    def add(self, chunk: Chunk) -> list[Chunk] | None:
        """All chunks so far; or None while, by both stamps and count, no window is complete."""
        self._held.append(chunk)
        self._samples_to_go -= len(chunk.stamps)
        if self._samples_to_go > 0 and chunk.stamps.item(-1) < self._due_stamp:
            return None
        chunks, self._held, self._samples_to_go = self._held, [], 0
        return chunks

    def note_newest(self, stamp: float, time: float, rate: float, tick_s: float) -> None:
        """The newest sample so far has this stamp, and was taken at this time. Windows end on ticks."""
        next_grid_sample = math.floor((time + 1e-6) * GRID_RATE) + 1
        window_end = (math.floor((next_grid_sample + 0.01) / GRID_RATE / tick_s) + 1) * tick_s
        wait = (grid_index(window_end) - 1) / GRID_RATE - time - _MARGIN_S
        self._due_stamp, self._samples_to_go = stamp + wait, wait * rate
