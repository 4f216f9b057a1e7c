"""A folder of results that appears whole or not at all, and never replaces earlier ones unasked."""

import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from neurochorus.dsp.errors import InputError


@contextmanager
def results_folder(out: Path, names: Collection[str], overwrite: bool) -> Iterator[Path]:
    """Yield a place to write. If the block succeeds, its files move to ``out``.

    ``names`` are all the files that this kind of run can write. With ``overwrite``, earlier ones go even
    where no new one takes their place, so that two runs are never mixed.
    """
    try:
        earlier = [name for name in names if (out / name).exists()]
        if earlier and not overwrite:
            raise InputError(
                f"{out} already holds results ({earlier[0]}). "
                "Choose another --out, or add --overwrite to replace them."
            )
        created = not out.exists()
        out.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=out))
    except OSError as error:
        raise InputError(f"Cannot make the folder {out}: {error.strerror}. Choose another --out.") from None
    try:
        yield draft
        written = {path.name for path in draft.iterdir()}
        for name in written:
            (draft / name).replace(out / name)
        for name in set(earlier) - written:
            (out / name).unlink()
    except OSError as error:
        raise InputError(
            f"Cannot write to {out}: {error.strerror}. Make room, or choose another --out."
        ) from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        if created and not any(out.iterdir()):
            out.rmdir()
