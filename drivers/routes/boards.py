"""What is known of BrainFlow's boards: their names, what they need, and how they count."""

import difflib
import json
import os
import pickle
import queue
import re
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.dsp.errors import InputError

PLAYBACK = "playback_file"
_INSTALL = "pip install 'neurochorus[brainflow]'"
_LIST_S, _RELEASE_S = 30.0, 1.2
_NEEDS = {
    ("serial_port",): "cyton cyton_daisy ganglion *_bled freeeeg* ironbci* neuropawn_* shimmer*",
    ("mac_address",): "enophone explore_*",
    ("ip_address", "ip_port"): "*_wifi",
    ("file", "master_board"): PLAYBACK,
}


@dataclass(frozen=True)
class Counting:
    """How a board numbers its packets. Its ``profile`` says when the counter that is made of them wraps."""

    profile: str
    packets: int  # in a cycle
    samples: int = 1  # in a packet; 0 if that depends on the board's mode
    step: int = 1


_COUNTING = {
    "synthetic cyton cyton_wifi": Counting("brainflow", 256),
    "cyton_daisy": Counting("brainflow-daisy", 128, step=2),
    "ganglion ganglion_native": Counting("brainflow-ganglion", 100, 2),
    "muse_s_athena": Counting("brainflow-muse", 256, 0),
    "muse_*": Counting("brainflow-muse", 1 << 16, 12),
    "unicorn": Counting("unicorn", 1 << 32),
}


class SampleCounter:
    """Turns the numbers of packets into a count of samples, lost ones too."""

    def __init__(self, counting: Counting, modulus: int) -> None:
        self._rule, self._modulus = counting, modulus
        self._number: float | None = None
        self._count, self._run = -1.0, 0

    def count(self, numbers: np.ndarray) -> np.ndarray:
        rule, numbers = self._rule, np.nan_to_num(numbers) // self._rule.step
        if rule.samples == 1:
            return numbers
        counts = []
        for number in numbers.tolist():
            if self._number is not None and (step := (number - self._number) % rule.packets):
                self._count += (step - 1) * (rule.samples or self._run)
                self._run = 0
            self._number, self._run, self._count = number, self._run + 1, (self._count + 1) % self._modulus
            counts.append(self._count)
        return np.array(counts)


@dataclass(frozen=True)
class Board:
    name: str
    description: dict[str, Any]  # BrainFlow's, with its number as "id"

    @property
    def title(self) -> str:
        return self.name.replace("_", " ").title()

    @property
    def needs(self) -> tuple[str, ...]:
        return next((keys for keys, patterns in _NEEDS.items() if self.is_one_of(patterns)), ())

    @property
    def counting(self) -> Counting | None:
        return next((rule for patterns, rule in _COUNTING.items() if self.is_one_of(patterns)), None)

    def is_one_of(self, patterns: str) -> bool:
        return any(fnmatchcase(self.name, pattern) for pattern in patterns.split())


@contextmanager
def board_process(request: object) -> Iterator["queue.SimpleQueue[tuple[str, Any]]"]:
    """What ``board_process.py`` says, and last of all ``("ended", None)``."""
    # In its own process group it gets no Ctrl-C, and so has time to release the board.
    process = subprocess.Popen(
        [sys.executable, "-P", Path(__file__).with_name("board_process.py"), json.dumps(request)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()

    def read() -> None:
        assert process.stdout
        with process.stdout, suppress(EOFError, pickle.UnpicklingError):
            while True:
                messages.put(pickle.load(process.stdout))
        messages.put(("ended", None))

    threading.Thread(target=read, name="brainflow", daemon=True).start()
    try:
        yield messages
    finally:
        assert process.stdin
        process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_RELEASE_S)
        process.kill()
        process.wait()


@cache
def boards() -> tuple[Board, ...]:
    """Those with EEG, and the one that plays a file."""
    if find_spec("brainflow") is None:
        raise InputError(f"BrainFlow is not installed: {_INSTALL}")
    kind = found = None
    with board_process(None) as messages, suppress(queue.Empty):
        kind, found = messages.get(timeout=_LIST_S)
    if kind != "boards" or not found:
        raise InputError(
            "BrainFlow does not load on this computer. Its package has libraries for Windows, macOS and "
            "x86-64 Linux; elsewhere, build it from source."
        )
    every = (Board(name.lower().replace("_board", ""), each) for name, each in found.items())
    return tuple(board for board in every if board.description.get("eeg_channels") or board.name == PLAYBACK)


def _bare(name: object) -> str:
    return re.sub(r"board|(?<=\w)-|[\s_]", "", str(name).lower())


def find_board(wanted: str | int, key: str = "board") -> Board:
    """By its number, or its name in any spelling: ``cyton_daisy``, ``CYTON_DAISY_BOARD``, ``CytonDaisy``."""
    for board in boards():
        if _bare(wanted) in (
            _bare(board.name),
            str(board.description["id"]),
            board.name.removesuffix("_file"),
        ):
            return board
    names = [board.name for board in boards()]
    near = difflib.get_close_matches(str(wanted).lower(), names)
    advice = f"Did you mean {' or '.join(near)}?" if near else f"Choose from: {', '.join(names)}."
    raise InputError(f"{key}: BrainFlow has no EEG board {wanted!r}. {advice}")


def serial_ports() -> list[str]:
    try:
        from serial.tools import list_ports
    except ImportError:
        return []
    return sorted(port.device for port in list_ports.comports())
