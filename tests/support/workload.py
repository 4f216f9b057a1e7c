"""Studies and calibrations made of the real recordings of mental arithmetic."""

import numpy as np

from support.data import recordings
from support.engine import Arrays, Output, drive, make_engine
from support.study import write_table

QUIET = {kind: {"enabled": False} for kind in ("isc", "lzc", "bands", "microstates")}
_HEADER = "file,person,condition,start,stop"


def arithmetic_pairs():
    return list(zip(recordings("arithmetic*/*-rest.edf"), recordings("arithmetic*/*-task.edf"), strict=True))


def _of_each(folder, rows_of):
    rows = [row for person, pair in enumerate(arithmetic_pairs()) for row in rows_of(person, *pair)]
    return write_table(folder / "study.csv", _HEADER, rows)


def rest_against_task(folder):
    return _of_each(
        folder, lambda person, rest, task: [(rest, person, "rest", "", ""), (task, person, "task", "", "")]
    )


def late_against_early(folder):
    return _of_each(
        folder, lambda person, rest, _: [(rest, person, "early", 0, 120), (rest, person, "late", 120, "")]
    )


def rounds(folder, first, second, seconds):
    """Of ``tasks``, whose rounds last 100 s: relaxing begins at 0 s of each, and arithmetic at 75 s."""
    rows = [
        (file, file.stem, name, 100 * n + start, 100 * n + start + seconds)
        for file in recordings("tasks/*.edf")
        for n in range(3)
        for name, start in (("first", first), ("second", second))
    ]
    return write_table(folder / "study.csv", _HEADER, rows)


def calibrated(blocks, rate, labels):
    """The status of a calibration marked by hand: a baseline of 30 s, then easy and hard in turn."""
    joined = [np.diff(block, prepend=block[:, :1]) for block in (blocks[0][:, : int(rate)], *blocks)]
    engine, source, output = (
        make_engine(**QUIET),
        Arrays({"p": (np.hstack(joined).cumsum(axis=1), rate, labels)}),
        Output(),
    )
    drive(engine, source, now := 1, output=output)
    engine.calibrate("p", guided=False)
    for n, block in enumerate(blocks):
        if n:
            engine.state.mark("p", "easy" if n % 2 else "hard")
        drive(engine, source, end := now + round(block.shape[1] / rate), now, 1.0, output)
        now = end
    engine.state.finish("p")
    return drive(engine, source, now + 5, now, output=output).status["p"]["calibration"]
