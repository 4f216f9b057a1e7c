"""All that is kept of one participant, and nothing of anybody else, as one archive."""

import threading
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.private_files import create_private
from neurochorus.service.outputs.batch import encode
from neurochorus.service.outputs.views import of_person
from neurochorus.service.recording import library
from neurochorus.service.recording.library import Library
from neurochorus.service.recording.participants import Participants
from neurochorus.service.recording.shares import Share, shares_of


def export(data: Path, id: str, out: Path) -> None:
    participants = Participants(data / "participants")
    folder, shares = participants.folder(id), shares_of(id, Library(data / "recordings"))
    with (
        create_private(out) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zip,
    ):

        def add(name: str, content: Iterable[bytes]) -> None:
            with zip.open(name, "w", force_zip64=True) as member:
                member.writelines(content)

        for path in sorted(folder.rglob("[!.]*")):
            zip.write(path, path.relative_to(folder))
        for log in participants.decision_logs(id):
            if (path := data / "feedback" / log).is_file():
                zip.write(path, f"feedback/{log}")
        for share in shares:
            inside = f"recordings/{share.folder.name}"
            add(f"{inside}/measures.jsonl", _measures(share))
            for path in share.folder.glob("*.xdf"):
                add(f"{inside}/{path.name}", (each.data for each in share.pieces(path) if not each.others))


def _measures(share: Share) -> Iterator[bytes]:
    for message in library.read_measures(share.folder):
        own = [message] if message["kind"] == "marker" else [of_person(message, id) for id in share.own]
        for each in own:
            if each and each.get("devices", True):
                yield encode(each) + b"\n"


def main(ready: Callable[[], None], data: str, id: str, out: str) -> None:
    """Runs in a ``ChildProcess``, as a report does."""
    try:
        export(Path(data), id, Path(out))
    except OSError as error:
        raise InputError(f"Cannot write the export: {error.strerror}. Make room on the disk.") from None
    ready()
    threading.Event().wait()
