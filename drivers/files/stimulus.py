"""A feature of a stimulus, one value a second: from a video, or from a table."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from neurochorus.drivers.files.text import workbook
from neurochorus.drivers.files.text.table import column_key, read_table
from neurochorus.dsp.errors import InputError

_TABLES = (".csv", ".tsv", ".txt", *workbook.SUFFIXES)
_TIME_COLUMNS = ("t", "time", "seconds", "onset")
_LONGEST_S = 24 * 3600
_MOST_PIXELS = 200_000  # of a frame; a larger one is sampled at even steps


@dataclass(frozen=True)
class Feature:
    name: str
    seconds: np.ndarray  # for each second from the start of the stimulus; NaN where unknown


def read_feature(path: str | os.PathLike[str], column: str | None = None) -> Feature:
    """A video's average luminance difference, or a ``column`` of a table that also has times in ``t``."""
    path = Path(path)
    if path.suffix.lower() in _TABLES:
        return _from_table(path, column)
    if column is not None:
        raise InputError(f"{path} is no table, so it has no column {column!r}. Leave the column out.")
    return Feature("average luminance difference", luminance_difference(path))


def luminance_difference(path: str | os.PathLike[str]) -> np.ndarray:
    """How much a video's picture changes in each second.

    Parameters
    ----------
    path : path
        A video. Reading it needs the extra ``video``.

    Returns
    -------
    array (seconds,)
        The largest mean squared change in grey level (0 to 255) between two frames.

    References
    ----------
    Poulsen (2019), appendix A.
    """
    largest: dict[int, float] = {}
    start = previous = None
    for time, grey in _frames(Path(path)):
        start = time if start is None else start
        if previous is not None and previous.shape == grey.shape and 0 <= time - start < _LONGEST_S:
            second = int(time - start + 1e-6)
            largest[second] = max(largest.get(second, 0.0), float(np.mean((grey - previous) ** 2)))
        previous = grey
    if not largest:
        raise InputError(f"{path} has fewer than two frames. Give a video, or a table that ends in .csv.")
    return np.array([largest.get(second, 0.0) for second in range(max(largest) + 1)])


def _frames(path: Path) -> Iterator[tuple[float, np.ndarray]]:
    try:
        import av
    except ImportError:
        raise InputError(f"Reading the video {path} needs PyAV: pip install 'neurochorus[video]'") from None
    try:
        # A playlist must not make FFmpeg open anything on the network.
        with path.open("rb") as file, av.open(file, "r", options={"protocol_whitelist": "file"}) as container:
            for stream in container.streams.video[:1]:
                stream.thread_type = "AUTO"
                for number, frame in enumerate(container.decode(stream)):
                    step = int((frame.width * frame.height / _MOST_PIXELS) ** 0.5) or 1
                    pixels = frame.to_ndarray(format="rgb24")[::step, ::step]
                    time = number / float(stream.guessed_rate or 25) if frame.time is None else frame.time
                    yield time, pixels @ np.full(3, 1 / 3, np.float32)
    except (av.FFmpegError, OSError) as error:
        raise InputError(
            f"Cannot read the video {path}: {error.strerror}. Give a video, or a table that ends in .csv."
        ) from None


def _from_table(path: Path, column: str | None) -> Feature:
    table = read_table(path, [column_key(column)] if column else [])
    time = next((name for name in _TIME_COLUMNS if name in table.columns), None)
    others = [column_key(column)] if column else [name for name in table.columns if name != time]
    if time is None or len(others) != 1:
        raise InputError(
            f"{path} has the columns {', '.join(table.columns[:20])}. Give seconds in a column t, and the "
            "feature in one other, or choose it with --stimulus-column."
        )
    rows = np.array([table.numbers(time), table.numbers(others[0])], float)
    times, values = rows[:, np.isfinite(rows[0])]
    if len(times) < 2 or (np.diff(times) < 0).any() or not 0 < times[-1] <= _LONGEST_S:
        raise InputError(
            f"{path}: {time} must rise from row to row, in seconds from the start of the stimulus, for up to "
            f"{_LONGEST_S // 3600} hours. Sort the rows, and take the starting time off."
        )
    # Rows may be dense or sparse: the mean of each second, or else a line between the rows on either side.
    n, known = int(times[-1]) + 1, np.isfinite(values) & (times >= 0)
    counts, sums = (np.bincount(times[known].astype(int), each, n) for each in (None, values[known]))
    between = np.interp(np.arange(n) + 0.5, times, values, left=np.nan)
    return Feature(others[0].replace("_", " "), np.where(counts > 0, sums / np.maximum(counts, 1), between))
