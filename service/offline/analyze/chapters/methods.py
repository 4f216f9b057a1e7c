"""How the figures were made, in words that a paper can take over, and the settings used."""

from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Any

from neurochorus.dashboard.report import Section, details, number, paragraph, table
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.dsp.signal.gate import HIGH_PASS_HZ
from neurochorus.service.core.formatting import listing
from neurochorus.service.measures.registry import registered
from neurochorus.service.measures.windows import MIN_GOOD
from neurochorus.service.offline.analyze.chapter import Chapter, Run

_EYES = {
    "off": "Eye artifacts were not removed.",
    "isc": "Where a person's blinks could be learnt, eye artifacts were from then on removed for ISC.",
    "all": "Where a person's blinks could be learnt, eye artifacts were from then on removed.",
}


class MethodsChapter(Chapter):
    def __init__(self, others: Sequence[Chapter]) -> None:
        self._others = others

    def finish(self, run: Run) -> Section:
        blocks = [
            paragraph(" ".join(_signal(run))),
            *(paragraph(text) for each in self._others if (text := each.method(run))),
        ]
        files = [
            [file["name"], listing([run.names[id_] for id_ in file["devices"]]), number(file["start_s"], 3)]
            for file in run.summary["files"]
        ]
        if files:
            blocks.append(details("Files", table(("File", "People", "Begins at (s)"), files)))
        # The other tables can name hosts, or tell who had sham feedback.
        shown = {*registered(), "eyes", "baseline_s", "quality", "artifacts", "device"}
        settings = _flat(run.settings.model_dump(include=shown, exclude={"device": {"__all__": {"match"}}}))
        return Section("Methods", [*blocks, details("Settings", table(("Setting", "Value"), settings))])


def _signal(run: Run) -> Iterator[str]:
    summary, settings = run.summary, run.settings
    how = "from files, causally, as they would have been live" if summary["files"] else "live"
    yield f"Signals were analyzed {how}, with neurochorus {summary['neurochorus']}."
    if len(summary["files"]) > 1:
        ways = {
            "start": "at their start",
            "clock": "by their clocks",
            "marker": f"at the marker “{summary['marker']}”",
        }
        yield f"The {len(summary['files'])} files were lined up {ways[summary['align']]}."
    yield (
        "Lost, flat, saturated and noisy samples were masked automatically, and single bad channels "
        f"predicted from the others. The signal was high-passed at {HIGH_PASS_HZ:g} Hz; for ISC, LZc and "
        f"band power it was low-passed at 45 Hz and resampled to {GRID_RATE} Hz. A window of LZc or band "
        f"power needed {100 * MIN_GOOD:.0f}\xa0% of good samples."
    )
    if settings.artifacts.enabled:
        yield (
            "For LZc, band power, microstates and models, stretches of movement and strong muscle activity "
            "were withheld, judged against each person's own clean signal; mild tension was turned down "
            "above 14 Hz."
        )
    yield _EYES[settings.eyes.remove]
    if settings.baseline_s:
        yield f"Each person's baseline was the median of the first {settings.baseline_s:g} s of good windows."


def _flat(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """As in the configuration file, but with only the names of files."""
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flat(inner, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list | tuple) and any(isinstance(inner, dict) for inner in value):
        for at, inner in enumerate(value, 1):
            yield from _flat(inner, f"{key}[{at}]")
    elif value not in (None, (), []):
        yield key, ", ".join(map(_shown, value if isinstance(value, list | tuple) else [value]))


def _shown(value: Any) -> str:
    if isinstance(value, PurePath):
        return value.name
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)
