"""Which device a new stream is, and what to call a new one."""

import re
import unicodedata
from collections.abc import Iterable

from neurochorus.drivers.events import StreamInfo
from neurochorus.service.engine.device import Device

_LONGEST_ID = 64
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def id_for_file(stem: str) -> str:
    return "".join(c if c.isprintable() else "_" for c in stem)


def id_for_stream(hint: str) -> str:
    """``hint``, made safe in a topic, a URL and a file name."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", hint) if not unicodedata.combining(c))
    stem = re.sub(r"[^A-Za-z0-9_.-]+|\.{2,}", "-", letters).strip("-.")[:_LONGEST_ID].strip("-.") or "headset"
    return f"headset-{stem}" if _WINDOWS_DEVICES.fullmatch(stem) else stem


def unused_id(stem: str, taken: Iterable[str], separator: str = "-") -> str:
    """``stem``, with a number after it if need be to differ from the others in any letter case."""
    folded = {id_.casefold() for id_ in taken}
    candidate, number = stem, 1
    while candidate.casefold() in folded:
        number += 1
        candidate = f"{stem}{separator}{number}"
    return candidate


def look_alike(info: StreamInfo, source_id_changes: bool, devices: Iterable[Device]) -> list[Device]:
    """The devices that nothing in the metadata tells apart from this stream."""
    namesakes = [
        device
        for device in devices
        if device.returnable and (device.info.name, device.info.hostname) == (info.name, info.hostname)
        if device.info.wearer == info.wearer
    ]
    same_source = [device for device in namesakes if device.info.source_id == info.source_id]
    return same_source or (namesakes if source_id_changes else [])


def returning(alike: list[Device]) -> Device | None:
    """The one among them that is missing. If several are, a guess could give one person another's id."""
    missing = [device for device in alike if device.closed]
    if len(missing) == 1:
        return missing[0]
    for device in missing:
        device.returnable = False
    return None
