"""The group's ISC against a feature of the stimulus."""

from dataclasses import asdict

import numpy as np

from neurochorus.dashboard.report import (
    Line,
    Points,
    Section,
    facts,
    number,
    p_value,
    paragraph,
    scatter_chart,
)
from neurochorus.drivers.files.stimulus import Feature
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.isc.contrasts import association, in_windows
from neurochorus.service.offline.analyze.chapter import Chapter, Run
from neurochorus.service.offline.analyze.chapters.timeline import Timeline
from neurochorus.service.offline.csv_files import write_csv

_TITLE = "ISC and the stimulus"


class StimulusChapter(Chapter):
    """The stimulus begins at ``onset``. The ISC is that of the whole recording, where the run has it."""

    tables = ("stimulus",)

    def __init__(self, feature: Feature, onset: float) -> None:
        self._feature, self._onset = feature, onset

    def finish(self, run: Run) -> Section:
        offline, name = bool(run.summary.get("offline_isc", {}).get("isc")), self._feature.name
        windows = run.table("isc_offline" if offline else "isc")
        t, isc = windows["t"], windows["isc1"]
        feature = in_windows(self._feature.seconds, t - self._onset, run.settings.isc.window_s)
        rows = np.column_stack([t, isc, feature]).tolist()
        write_csv(run.folder / "stimulus.csv", ("t", "isc", "feature"), rows)
        about = run.summary["stimulus"] = {"feature": name, "start": self._onset, "r": None}
        try:
            found = association(isc, feature)
        except InputError as error:
            about["reason"] = str(error)
            return Section(_TITLE, [paragraph(f"There is no test. {error}")])
        about |= asdict(found)
        verdict = "did not clearly follow" if found.p >= 0.05 else "rose with" if found.r > 0 else "fell with"
        timeline, known = Timeline(run), np.isfinite(isc + feature)
        lines = [
            Line(title, timeline.x(t), (each - each[known].mean()) / each[known].std())
            for title, each in (("ISC", isc), (name.capitalize(), feature))
        ]
        return Section(
            _TITLE,
            [
                paragraph(
                    f"ISC {verdict} the {name}. The test shifts one against the other by every number of "
                    "seconds, after a straight line through time is taken out of both. It rests on "
                    f"{found.n} windows, with the filters "
                    f"{'of the whole recording' if offline else 'as they were live'}."
                ),
                facts(
                    ("Correlation", number(found.r, 2)),
                    ("Chance level", f"\N{PLUS-MINUS SIGN}{number(found.chance, 2)}"),
                    ("p", p_value(found.p)),
                    ("Slope through zero", number(found.slope)),
                ),
                timeline.chart(lines, "Standard deviations", "Both, on one scale.", steady=True),
                scatter_chart(
                    [Points("Windows", feature[known], isc[known])],
                    x_title=name.capitalize(),
                    y_title="ISC",
                    caption="One point for each window. Windows overlap.",
                ),
            ],
        )
