"""A folder of results that appears whole or not at all, and never replaces earlier ones unasked."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from threadpoolctl import threadpool_limits

from neurochorus.dsp.errors import InputError

Where = str | os.PathLike[str]


@contextmanager
def results_folder(
    out: Where | None, names: Collection[str], overwrite: bool, nested: str = ""
) -> Iterator[Path]:
    """Yield a place to write. If the block succeeds, its files move to ``out``, and its folders go.

    ``names`` are all the files that this kind of run can write. With ``overwrite``, earlier ones go even
    where no new one takes their place, so that two runs are never mixed. ``nested`` is a pattern for results
    that lie in folders.
    """
    with threadpool_limits(1):  # the matrices of every command are too small to gain from threads
        if out is None:
            with tempfile.TemporaryDirectory(prefix="neurochorus-") as scratch:
                yield Path(scratch)
        else:
            yield from _drafted(Path(out), [*names, *_matching(Path(out), nested)], overwrite, nested)


def _matching(folder: Path, pattern: str) -> list[str]:
    return [str(path.relative_to(folder)) for path in folder.glob(pattern)] if pattern else []


def _drafted(out: Path, names: Collection[str], overwrite: bool, nested: str) -> Iterator[Path]:
    try:
        _earlier(out, names, overwrite)
        created = [folder for folder in (out, *out.parents) if not folder.exists()]
        out.mkdir(parents=True, exist_ok=True)
        # Not mkdtemp: on Windows, what is moved out of its folder stays closed to other accounts.
        (draft := out / f".unfinished-{uuid.uuid4().hex[:8]}").mkdir()
    except OSError as error:
        raise InputError(f"Cannot make the folder {out}: {error.strerror}. Choose another --out.") from None
    try:
        yield draft
        written = [path.name for path in draft.iterdir() if path.is_file()] + _matching(draft, nested)
        # Asked again, since another run may have finished meanwhile.
        earlier = _earlier(out, list(dict.fromkeys([*names, *written])), overwrite)
        aside = Path(tempfile.mkdtemp(dir=draft))
        _move_all([(out / name, aside / name) for name in earlier] + [(draft / n, out / n) for n in written])
    except OSError as error:
        raise InputError(
            f"Cannot write to {out}: {error.strerror}. "
            "Make room, close any program that has the results open, or choose another --out."
        ) from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        with suppress(OSError):  # raised at the first that holds anything
            for folder in created:
                folder.rmdir()


def _earlier(out: Path, names: Collection[str], overwrite: bool) -> list[str]:
    earlier = [name for name in names if (out / name).exists()]
    if folders := [name for name in earlier if (out / name).is_dir()]:
        raise InputError(f"{out / folders[0]} is a folder, where a result must go. Choose another --out.")
    if earlier and not overwrite:
        raise InputError(
            f"{out} already holds results ({earlier[0]}). "
            "Choose another --out, or add --overwrite to replace them."
        )
    return earlier


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Or none: Windows refuses to move a file that a spreadsheet has open."""
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                target.replace(source)
        raise
