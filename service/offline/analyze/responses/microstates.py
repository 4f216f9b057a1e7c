"""The sequence of maps in the group's responses."""

from itertools import groupby
from string import ascii_lowercase

import numpy as np

from neurochorus.dashboard.report import (
    Line,
    Section,
    bullets,
    line_chart,
    paragraph,
    percent,
    row,
    scalp_map,
)
from neurochorus.drivers.electrodes import electrode, positions
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.filtering import zero_phase
from neurochorus.dsp.microstates.responses import response_microstates
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.offline.analyze.chapter import Chapter, Run
from neurochorus.service.offline.analyze.responses.chapter import ResponsesChapter
from neurochorus.service.offline.analyze.responses.section import MICROVOLTS, X_TITLE
from neurochorus.service.offline.csv_files import write_csv

_TITLE = "Microstates of the responses"
_COLUMNS = ("event", "label", "t", "duration_ms", "gfp")


class ResponseMicrostatesChapter(Chapter):
    """Its classes have small letters, since they are not the resting maps A to D."""

    tables = ("response_microstates",)

    def __init__(self, responses: ResponsesChapter) -> None:
        self._responses = responses

    def finish(self, run: Run) -> Section:
        write_csv(path := run.folder / "response_microstates.csv", _COLUMNS, ())
        kinds = [kind for kind in self._responses.events if kind.is_clear]
        unclear = bullets(
            f"{kind.pattern} has no clear response, so its labels would be noise."
            for kind in self._responses.events
            if not kind.is_clear
        )
        if not kinds:
            return Section(_TITLE, [unclear])
        means = np.array([kind.mean.mean for kind in kinds])
        shared, after = np.isfinite(means).all(axis=(0, 2)), kinds[0].lags >= 0
        channels, times = np.array(kinds[0].channels)[shared].tolist(), kinds[0].lags[after]
        averages = np.array([zero_phase(mean[shared], GRID_RATE, None, 30)[:, after] for mean in means])
        try:
            found = response_microstates(averages, GRID_RATE)
        except InputError as error:
            return Section(_TITLE, [paragraph(f"There are none. {error}")])
        maps = dict(zip(ascii_lowercase, found.maps.round(4).tolist(), strict=False))
        run.summary["response_microstates"] = {"channels": channels, "maps": maps, "gev": round(found.gev, 4)}
        blocks = [
            paragraph(
                f"{len(maps)} maps, fitted to the group's averages together, explain {percent(found.gev)} of "
                "their variance after the event. Where the field is weak, a label means little."
            ),
            unclear,
        ]
        if electrode(channels[0]):
            blocks.append(
                row(*(scalp_map(m, channels, positions(channels), name) for name, m in maps.items()))
            )
        rows = []
        for kind, labels, gfp in zip(kinds, found.labels, averages.std(axis=1), strict=True):
            for label, members in groupby(range(len(labels)), labels.__getitem__):
                at = list(members)
                figures = times[at[0]], 1000 * len(at) / GRID_RATE, gfp[at].mean()
                rows += [[kind.pattern, ascii_lowercase[label], *np.round(figures, 3).tolist()]] * bool(
                    label >= 0
                )
            lines = [Line(name, times, np.where(labels == at, gfp, np.nan)) for at, name in enumerate(maps)]
            caption = f"{kind.pattern}: global field power, by the map that fits best."
            blocks.append(line_chart(lines, x_title=X_TITLE, y_title=MICROVOLTS, caption=caption))
        write_csv(path, _COLUMNS, rows)
        return Section(_TITLE, blocks)
