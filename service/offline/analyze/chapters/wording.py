"""Phrases that several chapters use."""

import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from neurochorus.service.core.formatting import by_text
from neurochorus.service.offline.analyze.chapter import Run

FAULTS = {
    "loss": "samples missing",
    "flat": "flat signal",
    "railed": "amplifier saturated",
    "spike": "jumps in the signal",
    "off_head": "no contact",
    "noisy": "signal too large",
    "hum": "mains hum",
    "muscle": "muscle or noise",
    "movement": "movement",
    "bridged": "one signal on several channels",
    "tiny": "signal too small",
    "repeating": "the same samples again and again",
    "scrambled": "channels and samples mixed up",
    "starting": "still starting",
}


def why_none(run: Run, kind: str, only: str | None = None) -> str:
    """The commonest reason for windows without a value, of everyone or of ``only`` one device."""
    reasons: Counter[str] = Counter()
    for id_ in [only] if only else run.names:
        reasons.update(run.summary["devices"][id_]["measures"].get(kind, {}).get("missing", {}))
    reason = next((reason for reason, _ in reasons.most_common() if reason != "starting"), None)
    return FAULTS.get(reason, reason) if reason else "there was too little signal"


def why_each_none(run: Run, kind: str, devices: Iterable[str]) -> list[str]:
    return by_text((run.names[id_], f"no values ({why_none(run, kind, id_)})") for id_ in devices)


def without_folders(text: str, run: Run) -> str:
    """A report is mailed, and a folder's name can tell whose computer or whose data it is."""
    paths = [Path(file["path"]) for file in run.summary["files"]]
    folders = {
        str(each.parent)
        for path in paths
        for each in (path, path.absolute(), path.resolve())
        if each.parent.name
    }
    for folder in sorted(folders, key=len, reverse=True):
        text = text.replace(folder + os.sep, "")
    return text
