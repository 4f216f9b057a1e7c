"""The real recordings, which are not part of the repository."""

import os
from pathlib import Path

import pytest

from support.quick import not_if_quick

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("NEUROCHORUS_TEST_DATA", ROOT.parent / "shared" / "data"))


def recordings(pattern):
    """The files that match ``pattern``, sorted. Skips the test where the recordings are absent."""
    not_if_quick("the real recordings")
    if not DATA.is_dir():
        pytest.skip(f"needs the real recordings in {DATA}; set NEUROCHORUS_TEST_DATA if they are elsewhere")
    found = sorted(DATA.glob(pattern))
    assert found, f"no {pattern} in {DATA}"
    return found


def recording(name):
    (path,) = recordings(name)
    return path
