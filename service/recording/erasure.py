"""Erasing a participant from every recording.

Each file is replaced whole, and those that tell whose data are whose go last. So after a crash at any point
every file opens, and running it again finishes the job.
"""

import os
import re
import shutil
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import orjson

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.private_files import put_whole
from neurochorus.service.outputs.batch import encode
from neurochorus.service.recording import library
from neurochorus.service.recording.about import About, change_about
from neurochorus.service.recording.library import Library
from neurochorus.service.recording.participants import Participants
from neurochorus.service.recording.shares import Share, shares_of

_NO_ISC = {"isc": None, "p": None, "sustained": None, "verdict": "unclear", "reason": "its wearer was erased"}
_DRAFT = re.compile(r"\.([0-9a-f]{32}|report-.*)")  # as a crash leaves them
_LINES_A_MEMBER = 100
_SHORTEST_NAME = 3  # a shorter code, or a number, is too likely to mean something else in a text

Mask = Callable[[str], str]


def erase(data: Path, id: str) -> None:
    participants = Participants(data / "participants")
    names = {each.id: each.name for each in participants.all()}
    if (name := names.pop(id, None)) is None:
        return  # another request has finished it
    for share in shares_of(id, Library(data / "recordings")):
        _erase_share(share, id, name, names.values())
    for log in participants.decision_logs(id):
        (data / "feedback" / log).unlink(missing_ok=True)
    participants.remove(id)


def _erase_share(share: Share, id: str, name: str, other_names: Iterable[str]) -> None:
    folder = share.folder
    library.drop_results(folder)
    for path in folder.iterdir():
        if _DRAFT.fullmatch(path.name) or _holds_results(path):
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
    names, labels = _texts_in(share)
    names.add(name)
    mask = _mask_for(names, other_names)
    masked = {label.encode(): mask(label).encode() for label in labels if mask(label) != label}
    change_about(folder, lambda about: _masked_texts(about, mask))
    _replace(folder / library.CONFIG, _config_without(folder / library.CONFIG, names))
    for path in folder.glob("*.xdf"):
        _replace(path, _signal_without(share, path, masked))
    _replace(folder / library.MEASURES, _members(_measures_without(share, mask)))
    _replace(folder / library.ACTIONS, (encode(each) + b"\n" for each in _actions_without(share, id)))
    change_about(
        folder, lambda about: {"participants": {w: p for w, p in about.participants.items() if p != id}}
    )


def _holds_results(path: Path) -> bool:
    """As the command in a recording's ``analyze.toml`` writes them."""
    with suppress(OSError, ValueError, AttributeError):
        return orjson.loads((path / "summary.json").read_bytes()).get("format") == "neurochorus-analysis"
    return False


def _replace(path: Path, content: Iterable[bytes]) -> None:
    """Its time is kept, since that tells when a recording ended that was not stopped in order."""
    with suppress(FileNotFoundError):
        before = path.stat()
        put_whole(path, content, sync=True)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def _texts_in(share: Share) -> tuple[set[str], set[str]]:
    """What the participant was called, and all markers' labels."""
    names, labels = set(), set()
    for message in library.published(share.folder, ("status", "marker")):
        if message["kind"] == "marker":
            labels.add(message["label"])
        for device in share.devices_in(message):
            if (status := message["devices"][device])["name"] not in (device, status["stream"]):
                names.add(status["name"])
    return names, labels


def _mask_for(names: set[str], other_names: Iterable[str]) -> Mask:
    """Stars take a name's place byte for byte, so that a marker keeps its length in the XDF file."""
    hidden = {name.lower() for name in names if len(name) >= _SHORTEST_NAME and not name.isdigit()}
    longest_first = sorted({*hidden, *other_names}, key=len, reverse=True)
    pattern = re.compile(
        rf"(?<![^\W_])(?:{'|'.join(map(re.escape, longest_first))})(?![^\W_])", re.IGNORECASE
    )
    return lambda text: pattern.sub(
        lambda m: "*" * len(m[0].encode()) if m[0].lower() in hidden else m[0], text
    )


def _masked_texts(about: About, mask: Mask) -> dict[str, object]:
    corrections = [
        each.model_copy(
            update={
                key: event.model_copy(update={"label": mask(event.label)}) for key, event in each if event
            }
        )
        for each in about.corrections
    ]
    title, notes = mask(about.title)[:120], mask(about.notes)[:10_000]
    return {"title": title, "notes": notes, "corrections": tuple(corrections)}


def _config_without(path: Path, names: set[str]) -> Iterator[bytes]:
    for line in path.read_bytes().splitlines(keepends=True):
        with suppress(ValueError):
            if line.startswith(b"name = ") and orjson.loads(line[7:]) in names:
                continue
        yield line


def _signal_without(share: Share, path: Path, masked: dict[bytes, bytes]) -> Iterator[bytes]:
    for data, theirs, _, markers in share.pieces(path):
        for label in sorted(masked, key=len, reverse=True) if markers else ():
            data = data.replace(label, masked[label])
        if not theirs:
            yield data


def _measures_without(share: Share, mask: Mask) -> Iterator[bytes]:
    for message in library.published(share.folder):
        if message["kind"] == "marker":
            message["label"] = mask(message["label"])
        elif theirs := share.devices_in(message):
            rest = {id: each for id, each in message.get("devices", {}).items() if id not in theirs}
            if not rest and message["kind"] not in ("status", "isc"):
                continue
            message["devices"] = rest
            if message.get("audience") and all(each["window"] is None for each in rest.values()):
                message |= _NO_ISC  # the room's value was theirs alone
        yield encode(message) + b"\n"


def _members(lines: Iterator[bytes]) -> Iterator[bytes]:
    while batch := b"".join(islice(lines, _LINES_A_MEMBER)):
        yield zlib.compress(batch, 3, 31)


def _actions_without(share: Share, id: str) -> Iterator[dict[str, Any]]:
    """A bare note of each turn stays, since it tells where the other wearers' turns begin and end."""
    unnoted = {each.id: each for each in share.wearers if each.id in share.own}
    for action, wearer in share.actions():
        if wearer and (turn := unnoted.pop(wearer, None)):
            note = {"t": action["t"], "action": "wear", "wearer": turn.id, "device": turn.device}
            yield note | {"participant": None, "since": turn.since, "erased": True}
        elif wearer not in share.own and action.get("participant") != id:
            yield action


def main(ready: Callable[[], None], data: str, id: str) -> None:
    """Runs in a ``ChildProcess``, as a report does."""
    if hasattr(os, "nice"):
        os.nice(10)
    try:
        erase(Path(data), id)
    except OSError as error:
        raise InputError(
            f"The erasure is not finished: {error.strerror}. Mend that, and erase again."
        ) from None
    ready()
    threading.Event().wait()
