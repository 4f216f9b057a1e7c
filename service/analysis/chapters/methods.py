"""How the figures were made, in words that a paper can take over, and the settings used."""

from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

from neurochorus.dashboard.report import Section, details, number, paragraph, table
from neurochorus.dsp.bands import BANDS
from neurochorus.dsp.isc.scoring import N_SURROGATES
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.dsp.signal.gate import HIGH_PASS_HZ
from neurochorus.service.analysis.chapter import Chapter, Run
from neurochorus.service.analysis.chapters.wording import listing
from neurochorus.service.engine import EngineSettings
from neurochorus.service.measures.base import MIN_GOOD
from neurochorus.service.measures.lzc import Lzc
from neurochorus.service.measures.registry import MeasureSettings

# Not the rest, which can name hosts, or tell who had sham feedback.
_SHOWN = {*MeasureSettings.model_fields, "baseline_s", "quality", "device"}
_EYES = {
    "off": "Eye artifacts were not removed.",
    "isc": "Where a person's blinks could be learnt, eye artifacts were from then on removed for ISC only.",
    "all": "Where a person's blinks could be learnt, eye artifacts were from then on removed.",
}


class Methods(Chapter):
    def finish(self, run: Run) -> Section:
        blocks = [paragraph(" ".join(_signal(run))), *map(paragraph, _measures(run))]
        files = [
            [file["name"], listing([run.names[id_] for id_ in file["devices"]]), number(file["start_s"], 3)]
            for file in run.summary["files"]
        ]
        if files:
            blocks.append(details("Files", table(("File", "People", "Begins at (s)"), files)))
        settings = _flat(run.settings.model_dump(include=_SHOWN, exclude={"device": {"__all__": {"match"}}}))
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
    yield _EYES[settings.eyes.remove]
    if settings.baseline_s:
        yield f"Each person's baseline was the median of the first {settings.baseline_s:g} s of good windows."


def _measures(run: Run) -> Iterator[str]:
    settings, summary = run.settings, run.summary
    if summary["isc"]["windows"]:
        yield _isc(settings, summary)
    if settings.lzc.enabled:
        lzc, chosen = Lzc(settings.lzc), settings.lzc.channels
        channels = f"{chosen} channels" if isinstance(chosen, str) else ", ".join(chosen)
        yield (
            f"LZc was computed on {channels}{', after a surface Laplacian' * settings.lzc.laplacian}, in "
            f"windows of {lzc.window_s:g} s every {lzc.step_s:g} s, from each channel's Hilbert envelope "
            "split at its mean, and normalised by the count for shuffled bits."
        )
    if settings.bands.enabled:
        edges = ", ".join(f"{name} {low}-{high}" for name, (low, high) in BANDS.items())
        yield (
            f"Band power ({edges} Hz) came from Hann periodograms of {settings.bands.window_s:g} s every "
            f"{settings.bands.step_s:g} s, averaged over channels."
        )
    if summary.get("microstates", {}).get("devices"):
        states = settings.microstates
        yield (
            "For microstates, each sample at the headset's own rate was referred to the average, filtered "
            f"to {states.band[0]:g}-{states.band[1]:g} Hz and given the nearest of "
            f"{len(summary['microstates']['letters'])} maps, with windowed smoothing of "
            f"{states.smoothing_ms:g} ms to either side and rejection of runs under "
            f"{states.min_segment_ms:g} ms. No transition was counted across a gap. Variance explained is "
            "the mean over windows of 5 s."
        )


def _isc(settings: EngineSettings, summary: dict[str, Any]) -> str:
    isc = settings.isc
    if isc.audience:
        return (
            "ISC was computed between each person and a recorded audience on "
            f"{len(summary['isc']['channels'])} channels, in windows of {isc.window_s} s every second, with "
            "the filters of a correlated component analysis of the audience alone. Its chance level is the "
            "95th percentile over all circular shifts of the window. No correction was made for the number "
            "of windows."
        )
    learning = f"shrinkage {isc.shrinkage:g}, half-life {isc.half_life_s:g} s"
    filters = "saved filters" if isc.filters else f"filters learnt from earlier signal only ({learning})"
    text = (
        f"ISC was computed by correlated component analysis on {len(summary['isc']['channels'])} shared "
        f"channels, in windows of {isc.window_s} s every second, with {filters}. Its chance level is the "
        f"95th percentile of {N_SURROGATES} surrogates in which people were shifted in time against each "
        "other. No correction was made for the number of windows."
    )
    if summary["isc"]["frozen_windows"] and not isc.filters:
        text += f" The operator froze the filters for {summary['isc']['frozen_windows']} windows."
    if summary.get("offline_isc", {}).get("isc"):
        text += (
            " For the whole recording, filters were fitted to all of it, and afresh to each time-shifted "
            "surrogate; cross-validation used five consecutive parts."
        )
    return text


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
    return (
        str(value).lower()
        if isinstance(value, bool)
        else f"{value:g}"
        if isinstance(value, float)
        else str(value)
    )
