"""The report's first section: what was found and what limits it, in plain words."""

from collections.abc import Iterator
from typing import Any

from neurochorus.dashboard.report import Section, bullets, facts, heading, note, number, paragraph, percent
from neurochorus.service.core.formatting import by_text, count
from neurochorus.service.offline.analyze.chapter import Run
from neurochorus.service.offline.analyze.chapters.timeline import clock
from neurochorus.service.offline.analyze.chapters.wording import without_folders

_POOR_BELOW = 0.7
_MOST_WARNINGS = 20
_FEW_WINDOWS = 20


def overview(run: Run) -> Section:
    summary, devices, isc = run.summary, run.summary["devices"], run.summary["isc"]
    shares = [device["good"] for device in devices.values() if device["good"] is not None]
    present = sum(bool(device["present_s"]) or _has_values(device) for device in devices.values())
    figures = [
        ("People", str(present)),
        *([("Left out or absent", str(len(devices) - present))] if present < len(devices) else []),
        (
            "Length (h:min:s)" if summary["duration_s"] >= 3599.5 else "Length (min:s)",
            clock(summary["duration_s"]),
        ),
        ("Usable signal", percent(sum(shares) / len(shares) if shares else None)),
    ]
    if isc["windows"]:
        figures += [
            ("Mean ISC", number(isc["mean"], 3)),
            ("Above chance", percent(isc["share_above_chance"])),
        ]
    if isc["sustained_above_chance"] is not None:
        figures.append(("Above chance over 30 s", percent(isc["sustained_above_chance"])))
    blocks = [facts(*figures), paragraph(_finding(run))]
    if 0 < isc["windows"] < _FEW_WINDOWS:
        blocks.append(note("So few windows say little: chance alone can put most of them above its level."))
    if any(device["simulated"] for device in devices.values()):
        blocks.insert(0, note("This report holds simulated signals. They describe no real person."))
    warnings = [without_folders(text, run) for text in summary["warnings"]]
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"And {len(warnings) - _MOST_WARNINGS} more, which summary.json lists."]
    if limits := by_text((run.names[id_], text) for id_, text in shortcomings(summary)) + warnings:
        blocks += [heading("What limits these results"), bullets(limits)]
    return Section("In short", blocks)


def shortcomings(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """``(device id, text)`` for whoever is missing from the results, wholly or largely."""
    for id_, device in summary["devices"].items():
        measures = device["measures"]
        if not _has_values(device):
            sound_but_alone = measures.keys() <= {"isc"} and device["good"] and not device["problem"]
            if not sound_but_alone:
                yield id_, f"no values, because {device['problem'] or 'there was too little signal'}"
            continue
        if summary["isc"]["windows"] and not measures.get("isc", {"valid": 1})["valid"]:
            yield id_, f"not counted in ISC: {next(iter(measures['isc']['missing']))}"
        if device["good"] is not None and device["good"] < _POOR_BELOW:
            yield id_, f"less than {percent(_POOR_BELOW)} of the signal was usable"


def _has_values(device: dict[str, Any]) -> bool:
    return any(measured["valid"] for measured in device["measures"].values())


def _finding(run: Run) -> str:
    isc, devices = run.summary["isc"], run.summary["devices"].values()
    if not any(map(_has_values, devices)):
        return (
            "Nothing could be measured." if devices else "No headset sent anything, so nothing was measured."
        )
    if not isc["windows"]:
        why = "ISC is turned off" if not run.settings.isc.enabled else isc["reason"] or "it was too short"
        if len(devices) == 1 and not run.settings.isc.audience:
            why = "that takes two people or more"
        return f"These are measures of each person alone. How alike people were is not measured: {why}."
    sustained = isc["sustained_above_chance"]
    over_30 = (
        "" if sustained is None else f", and {percent(sustained)} of the time when 30 s were tested as one"
    )
    return (
        "Inter-subject correlation (ISC) tells how alike people's brain signals were from moment to "
        f"moment. It was above chance in {percent(isc['share_above_chance'])} of "
        f"{count(isc['windows'], 'window', 'windows')} of {run.settings.isc.window_s} s{over_30}. People "
        "with nothing in common give about 5\xa0% over a long recording. ISC tends to be higher when "
        "people attend to the same thing, but it does not show what was understood, and it is no verdict "
        "on any one person."
    )
