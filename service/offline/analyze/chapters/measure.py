"""The table and the section that a measure gets from its declaration alone."""

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache

import numpy as np

from neurochorus.dashboard.report import Block, Section, bullets, paragraph, table
from neurochorus.service.core.messages import Message
from neurochorus.service.measures.base import Measure, Quantity
from neurochorus.service.offline.analyze.chapter import Chapter, Run
from neurochorus.service.offline.analyze.chapters.timeline import Timeline, quantile
from neurochorus.service.offline.analyze.chapters.wording import why_each_none, why_none
from neurochorus.service.offline.csv_files import as_cell

_device_cell = lru_cache(maxsize=1024)(as_cell)
_QUARTILES = {"Median": 0.5, "Lower quartile": 0.25, "Upper quartile": 0.75}


class MeasureChapter(Chapter):
    """A measure with special needs has a subclass that overrides a part."""

    def __init__(self, measure: Measure) -> None:
        self.measure, self.kinds = measure, (measure.name,)
        self.people_table = measure.name

    def begin(self, run: Run) -> None:
        measure = self.measure
        self._fields = [each.field for each in measure.results]
        self._changed = [each for each in measure.quantities if each.change_unit and run.with_changes]
        columns = [*self._fields, *map(self.change_column, self._changed)]
        self._writer = run.tables.writer(self.people_table, ("t", "device", *columns))
        run.courses.declare(measure.name, columns)

    def change_column(self, quantity: Quantity) -> str:
        return "change" if len(self.measure.quantities) == 1 else f"{quantity.field}_change"

    def add(self, run: Run, t: float, message: Message) -> None:
        devices = message["devices"]
        rows = [[*map(entry.get, self._fields)] for entry in devices.values()]
        for each in self._changed:
            for row, entry in zip(rows, devices.values(), strict=True):
                row.append(each.change(entry))
        self._writer.add_numbers(row_starts(t, devices), rows)
        for device, values in zip(devices, rows, strict=True):
            run.courses.add(self.measure.name, device, [t, *values])

    def finish(self, run: Run) -> Section | None:
        measure, timeline = self.measure, Timeline(run)
        seconds = {each: timeline.seconds(measure.name, each.field) for each in measure.quantities}
        known = np.isfinite(np.hstack(list(seconds.values()))).any(axis=1)
        if not known.any():
            return self.without_values(run)
        absent = [id_ for id_, has_values in zip(run.names, known, strict=True) if not has_values]
        blocks = [paragraph(measure.description), *self.figures(timeline, seconds)]
        return Section(measure.title, [*blocks, bullets(why_each_none(run, measure.name, absent))])

    def method(self, run: Run) -> str:
        return self.measure.method()

    def without_values(self, run: Run) -> Section:
        return Section(
            self.measure.title, [paragraph(f"There are no values: {why_none(run, self.measure.name)}.")]
        )

    def subject(self, quantity: Quantity) -> str:
        return quantity.title

    def figures(self, timeline: Timeline, seconds: Mapping[Quantity, np.ndarray]) -> Iterator[Block]:
        """``seconds`` holds (people, seconds) for each quantity."""
        for quantity, values in seconds.items():
            subject, title = (
                self.subject(quantity),
                quantity.title + f" ({quantity.unit})" * bool(quantity.unit),
            )
            limits = quantity.limits if np.isfinite(quantity.limits).all() else None
            yield timeline.people_chart(values, title, subject, y_range=limits)
            columns = {name: quantile(values, q, axis=1) for name, q in _QUARTILES.items()}
            change, unit = (
                timeline.seconds(self.measure.name, self.change_column(quantity)),
                quantity.change_unit,
            )
            if np.isfinite(change).any():
                yield timeline.people_heat(change, unit, "Change from each person's baseline", scale="signed")
                columns[f"Median change ({unit})"] = quantile(change, 0.5, axis=1)
            elif len(values) > 1 and unit == "%":
                relative = 100 * (values / columns["Median"][:, None] - 1)
                yield timeline.people_heat(
                    relative, unit, "Each person against their own median", scale="signed"
                )
            elif len(values) > 1:
                yield timeline.people_heat(values, title, "Each person", limits=limits)
            rows = zip(timeline.names, *columns.values(), strict=True)
            yield table(["Person", *columns], rows, f"{subject}, over the means of each second.")


def row_starts(t: float, devices: Iterable[str]) -> list[str]:
    time = str(t)
    return [f"{time},{_device_cell(device)}," for device in devices]
