"""``--quick`` runs what needs little time, and nothing but Python."""

import pytest

QUICK = False  # conftest sets it


def not_if_quick(needed):
    if QUICK:
        pytest.skip(f"--quick leaves out what needs {needed}")
