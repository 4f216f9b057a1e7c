"""The CSV tables of an analysis: written row by row as messages come, and read back by column."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from neurochorus.service.measures.registry import BUILT_IN, registered
from neurochorus.service.offline.csv_files import CsvWriter, read_csv

_TEXT_COLUMNS = (
    *("device", "labels", "label", "source", "state", "reason", "phase", "alert", "text", "from", "to"),
    *("measure", "band", "microstate", "first", "second", "event", "stage", "test"),
)


def read_table(folder: Path, name: str) -> dict[str, np.ndarray]:
    of_plugin = name in registered() and registered()[name] not in BUILT_IN  # its fields can have any name
    return read_csv(folder / f"{name}.csv", ["device"] if of_plugin else _TEXT_COLUMNS)


class Tables(ExitStack):
    """The tables that are being written. Each is made when it is first asked for."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        self._writers: dict[str, CsvWriter] = {}

    def writer(self, name: str, header: Sequence[str]) -> CsvWriter:
        if name not in self._writers:
            self._writers[name] = self.enter_context(CsvWriter(self._folder / f"{name}.csv", header))
        return self._writers[name]
