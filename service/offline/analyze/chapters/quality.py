"""Data quality and timing for each person."""

from typing import Any

import numpy as np

from neurochorus.dashboard.report import Block, Section, bullets, heading, number, paragraph, percent, table
from neurochorus.service.core.formatting import by_text
from neurochorus.service.offline.analyze.chapter import Chapter, Run
from neurochorus.service.offline.analyze.chapters.timeline import Timeline, clock
from neurochorus.service.offline.analyze.chapters.wording import FAULTS, without_folders

_WORTH_NAMING = 0.05  # of the time
_MOST_CHANNELS = 3
_CLOCK = (
    ("uncertainty_ms", "Uncertainty (ms)", 1),
    ("jitter_ms", "Jitter (ms)", 1),
    ("drift_ppm", "Drift (ppm)", 0),
)


class QualityChapter(Chapter):
    def finish(self, run: Run) -> Section | None:
        devices = {run.names[id_]: device for id_, device in run.summary["devices"].items()}
        if not devices:
            return None
        timeline = Timeline(run)
        good = timeline.seconds("status", "good")
        blocks = [
            paragraph(
                "Lost and spoilt stretches are left out of every measure. A few bad electrodes are filled in "
                "from the others. The less usable signal a person has, the less their figures can be trusted."
            )
        ]
        if np.isfinite(good).any():
            blocks.append(timeline.people_heat(100 * good, "Usable (%)", "Usable signal", limits=(0, 100)))
        header = (
            "Person",
            "Channels",
            "Rate (Hz)",
            "Present (min:s)",
            "Usable",
            "Main cause of gaps",
            "Weak electrodes",
        )
        blocks.append(table(header, [_quality(name, device) for name, device in devices.items()]))
        remarks = [(name, text) for name, device in devices.items() for text in _remarks(device)]
        blocks.append(bullets(without_folders(text, run) for text in by_text(remarks)))
        return Section(
            "Data quality and timing",
            [*blocks, *_artifacts(devices), heading("Timing"), *_timing(run, devices)],
        )


def _quality(name: str, device: dict[str, Any]) -> list[object]:
    missing = (device["measures"].get("bands") or device["measures"].get("lzc") or {}).get("missing", {})
    cause = next((FAULTS[reason] for reason in missing if reason in FAULTS and reason != "starting"), "")
    cause = cause if (device["good"] or 0) < 0.995 else ""
    shares = {label: sum(faults.values()) for label, faults in device["channel_faults"].items()}
    weak = [
        label for label in sorted(shares, key=lambda label: -shares[label]) if shares[label] >= _WORTH_NAMING
    ]
    named = [
        f"{label} {percent(min(shares[label], 1))} ({FAULTS[next(iter(device['channel_faults'][label]))]})"
        for label in weak[:_MOST_CHANNELS]
    ]
    named += [f"{len(weak) - _MOST_CHANNELS} more"] * (len(weak) > _MOST_CHANNELS)
    rate = f"{device['rate']:.6g}" if device["rate"] else None
    present = clock(device["present_s"])
    return [
        name,
        len(device["channels"] or ()),
        rate,
        present,
        percent(device["good"]),
        cause,
        ", ".join(named),
    ]


def _artifacts(devices: dict[str, dict[str, Any]]) -> list[Block]:
    header = {
        "movement": "Withheld: movement",
        "muscle": "Withheld: muscle",
        "tension": "Tension removed",
        "blinks": "Windows with a blink removed",
    }
    rows = [
        [name, *(percent(device["artifacts"][key], 1) for key in header)]
        for name, device in devices.items()
        if device["artifacts"]
    ]
    caption = (
        "Shares of each person's signal since their stream last began. A window that overlaps a withheld "
        "stretch has no value, so more windows than this are missing. ISC is not affected."
    )
    return (
        [heading("Movement and muscle"), table(["Person", *header.values()], rows, caption)] if rows else []
    )


def _remarks(device: dict[str, Any]) -> list[str]:
    hum = [f"mains hum at {device['mains_hz']} Hz"] if device["mains_hz"] else []
    return [*(device["notes"] or ()), *hum]


def _timing(run: Run, devices: dict[str, dict[str, Any]]) -> list[Block]:
    """A file that has a rate and no clock reports zeros, which are no measurement."""
    measured = {name for name, device in devices.items() if any(device["clock"].get(k) for k, _, _ in _CLOCK)}
    rows = [
        [name, percent(device["clock"].get("loss"), 1)]
        + [
            number(device["clock"].get(key) if name in measured else None, digits)
            for key, _, digits in _CLOCK
        ]
        for name, device in devices.items()
    ]
    blocks, limit_ms = [], run.settings.isc.timing_limit_ms(run.summary["isc"]["method"])
    if measured:
        blocks.append(
            paragraph(
                "ISC needs everyone on one clock. Uncertainty is how far a person's samples may be "
                f"misplaced; above {limit_ms:g} ms they are left out of ISC. "
                "Jitter is how unevenly samples were stamped, which is corrected. A fixed delay inside a "
                "headset cannot be seen."
            )
        )
    if len(measured) < len(devices) and run.summary["files"]:
        blocks.append(
            paragraph(
                "Where a file gives its samples' times, they are taken as they are, and no clock is "
                "measured. Whether separate files were really in step cannot be checked."
            )
        )
    header = ["Person", "Samples lost", *(title for _, title, _ in _CLOCK)]
    if measured:
        return [*blocks, table(header, rows, "Loss is the mean over the recording; the others are medians.")]
    lossy = any(device["clock"].get("loss") for device in devices.values())
    return (
        [*blocks, table(header[:2], [line[:2] for line in rows])]
        if lossy
        else blocks or [paragraph("No clock was measured.")]
    )
