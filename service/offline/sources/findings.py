"""What the methods write to: tables, sections of the report, and lines for the terminal."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from neurochorus.dashboard.report import Block, Section, head_views, number, paragraph, table
from neurochorus.dsp.sources import head
from neurochorus.service.core.formatting import significant
from neurochorus.service.offline.csv_files import write_csv
from neurochorus.service.offline.sources.people import Person

PLACE = ("x", "y", "z", "region", "error_mm")
_HEADINGS = {"x": "x (mm)", "y": "y (mm)", "z": "z (mm)", "p": "p", "error_mm": "Error (mm)", "auc": "AUC"}
_HEADINGS |= {"rms_nam": "RMS (nAm)", "peak_s": "Peak (s)", "p_corrected": "Corrected p"}
_MOST_SHOWN = 40  # rows


@dataclass
class Findings:
    folder: Path
    people: list[Person]
    events: Sequence[str]
    times: np.ndarray  # seconds from an event
    sections: list[Section] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)

    @property
    def error_mm(self) -> int:
        return max(person.error_mm for person in self.people)

    def place(self, point: np.ndarray, error_mm: int | None = None) -> list[object]:
        """The cells of ``PLACE``."""
        region = head.REGIONS[head.region_of(point[None])[0]]
        return [*point.round().astype(int).tolist(), region, error_mm or self.error_mm]

    def say(self, line: str) -> Block:
        self.lines.append(line)
        return paragraph(line)

    def write(self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        short = ([significant(cell, 5) if isinstance(cell, float) else cell for cell in row] for row in rows)
        write_csv(self.folder / f"{name}.csv", header, short)

    def tabulate(self, name: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> list[Block]:
        """Write ``NAME.csv``, and show its first rows, if it has any."""
        self.write(name, header, rows)
        headings = [_HEADINGS.get(each, each.replace("_", " ").capitalize()) for each in header]
        caption = f"The first {_MOST_SHOWN} rows of {name}.csv." if len(rows) > _MOST_SHOWN else ""
        return [table(headings, rows[:_MOST_SHOWN], caption)] if rows else []

    def views(
        self,
        points: np.ndarray,
        caption: str,
        groups: np.ndarray | None = None,
        sizes: np.ndarray | None = None,
        error_mm: int | None = None,
    ) -> Block:
        error_mm = error_mm or self.error_mm
        caption += f" The bar is the error of a place, about {number(error_mm)} mm; a real head adds to it."
        places = (np.reshape(points, (-1, 3)) - head.centre()) / head.scalp_mm()
        return head_views(places, error_mm / head.scalp_mm(), caption, groups, sizes)
