"""Keeps the links that were handed out, so that they work until they are withdrawn."""

import logging
import time
from dataclasses import asdict
from pathlib import Path
from typing import Literal

from pydantic import Field

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.private_files import make_private_folder, put_whole
from neurochorus.service.core.settings import Settings
from neurochorus.service.core.stored import StoredFormat
from neurochorus.service.engine.people import SEAT_LIFE_S
from neurochorus.service.outputs.batch import encode
from neurochorus.service.server.web.access import Access, Grant

log = logging.getLogger(__name__)

LINKS_FORMAT = StoredFormat("neurochorus-links", 1, "file of links", "Hand out new links.")


class _Link(Settings):
    role: Literal["viewer", "participant", "sender"]  # an operator's token is never written down
    device: str | None
    token: str = Field(min_length=16)
    id: str
    created: float


class _Document(Settings):
    links: list[_Link]


def _read(path: Path) -> list[_Link]:
    """Links can be made again, so a bad file does not keep the service from starting."""
    try:
        if path.exists():
            return LINKS_FORMAT.read(path, lambda found: LINKS_FORMAT.check(found, _Document)).links
    except (InputError, OSError) as error:
        log.warning("%s", error)
    return []


def keep_links(access: Access, path: Path) -> None:
    """Take up the saved ones, and save every change. A participant's lasts no longer than a seat."""
    given = set(access.grants)
    for link in _read(path):
        if link.role != "participant" or abs(time.time() - link.created) < SEAT_LIFE_S:
            access.add(Grant(**link.model_dump()))

    def save(changed: Grant) -> None:
        links = [asdict(grant) for grant in access.grants if grant.role != "operator" and grant not in given]
        try:
            make_private_folder(path.parent)
            put_whole(path, encode(LINKS_FORMAT.document(links=links)), sync=True)
        except OSError as error:
            if changed not in access.grants and path.exists():
                raise InputError(
                    f"The link is withdrawn, but would return at a restart: {error.strerror}. Delete {path}."
                ) from None
            log.warning("Cannot save the links, so this one ends at a restart: %s.", error.strerror)

    access.on_issue.append(save)
    access.on_revoke.append(save)
