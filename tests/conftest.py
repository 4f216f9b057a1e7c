import os
import re
import tempfile
from pathlib import Path

import pytest

from support import quick
from support.processes import private_lsl

_LONGEST = ("test_long_lesson.py", "test_installed.py", "test_train.py")

# liblsl reads its configuration once a process, so this must precede every import of pylsl.
_lsl_folder = tempfile.TemporaryDirectory(prefix="neurochorus-lsl-")
os.environ.update(private_lsl(Path(_lsl_folder.name)))
# Tests run side by side; idle BLAS threads would spin on the cores that live tests need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture
def lsl_env(tmp_path):
    """The environment for child processes that should see each other's streams and no others."""
    return private_lsl(tmp_path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI") and not quick.QUICK:
        report.outcome = "failed"
        report.longrepr = f"A skipped test is a failure in CI: {report.longrepr}"
    return report


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="Leave out slow tests, and all that need outside parts."
    )


def pytest_configure(config):
    # On import, pycrostates makes this folder in a way that fails if two workers do so at once.
    (Path.home() / "pycrostates_data").mkdir(exist_ok=True)
    if config.getoption("quick"):
        quick.QUICK = True
        config.option.markexpr, config.option.reportchars = "not slow", "fE"


def pytest_ignore_collect(collection_path):
    """Merely importing the files that are slow as a whole takes a quarter of a minute."""
    if quick.QUICK and collection_path.name.startswith("test_") and collection_path.suffix == ".py":
        source = collection_path.read_text("utf-8")
        return bool(re.search(r"^pytestmark = .*slow|^from support.browser", source, re.M)) or None
    return None


def pytest_collection_modifyitems(items):
    """The longest files start first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: item.path.name not in _LONGEST)


def pytest_unconfigure():
    _lsl_folder.cleanup()
