"""What a start compiles, where, and what it imports."""

import functools
import importlib
import os
import subprocess
import sys

import numba
import pytest

from neurochorus.dsp import kernel_folders
from neurochorus.service.server import compilation
from support.data import ROOT

# Both steps begin with one kernel. Each process notes what it compiles.
STEPS = """
import os
from numba.core import event
from neurochorus.dsp.kernel import kernel

class Notes(event.Listener):
    def on_start(self, event):
        if (function := event.data["dispatcher"].py_func).__module__ == __name__:
            with open(__file__ + ".notes", "a") as file:
                print(os.getpid(), function.__name__, file=file)

    def on_end(self, event):
        pass

event.register("numba:compile", notes := Notes())

@kernel
def shared(x): return x
@kernel
def one(x): return x + 1
@kernel
def two(x): return x + 2

def first(): one(shared(0))
def second(): two(shared(0))
def deadly(): two(0) if os.environ["TESTER"] == str(os.getpid()) else os._exit(1)
"""


@pytest.fixture
def steps(tmp_path, monkeypatch):
    (tmp_path / "toy_steps.py").write_text(STEPS)
    monkeypatch.syspath_prepend(tmp_path)
    for name, value in {"PYTHONPATH": tmp_path, "NUMBA_CACHE_DIR": tmp_path, "TESTER": os.getpid()}.items():
        monkeypatch.setenv(name, str(value))
    numba.config.reload_config()
    kernel_folders.writable.cache_clear()
    monkeypatch.setattr(compilation, "_room_for_children", lambda: 2)
    yield (module := importlib.import_module("toy_steps"))
    module.event.unregister("numba:compile", sys.modules.pop("toy_steps").notes)
    monkeypatch.undo()
    numba.config.reload_config()
    kernel_folders.writable.cache_clear()


def compiled(folder):
    """Each kernel, and whether it was this process that compiled it."""
    notes = map(str.split, (folder / "toy_steps.py.notes").read_text().splitlines())
    return sorted((name, int(pid) == os.getpid()) for pid, name in notes)


def test_children_compile_each_kernel_once_and_the_service_loads_them(steps, tmp_path):
    def second():
        shares.append(running._share_compiled())
        steps.second()

    shares, running = [], compilation.Compilation([steps.first, functools.wraps(steps.second)(second)])
    running.run()
    assert shares[0] == 0 < shares[-1] < 1 and running.progress is None
    assert steps.one(0) + steps.two(0) == 3
    assert compiled(tmp_path) == [("one", False), ("shared", False), ("two", False)]
    assert {path.suffix for path in kernel_folders.writable().iterdir()} == {".nbc"}


def test_after_a_child_has_died_the_service_compiles(steps, tmp_path):
    compilation.Compilation([steps.deadly]).run()
    assert compiled(tmp_path) == [("two", True)]


def output_of(script):
    command = [sys.executable, "-c", script]
    return subprocess.run(command, cwd=ROOT / "tests", check=True, stdout=subprocess.PIPE, text=True).stdout


def test_help_imports_nothing_slow():
    shown, _, modules = output_of("""
import contextlib, sys
from neurochorus.service import cli
for command in [], *([name] for name in cli.COMMANDS):
    sys.argv[1:] = [*command, "--help"]
    with contextlib.suppress(SystemExit):
        cli.main()
print("MODULES", *sys.modules)
""").partition("MODULES")
    assert "Usage: neurochorus [OPTIONS]" in shown and "Usage: neurochorus sources" in shown
    assert not {"numpy", "pydantic", "rich", "asyncio", "importlib.metadata"} & set(modules.split())


@pytest.mark.slow
def test_a_start_imports_nothing_slow_and_leaves_no_kernel_for_the_first_headset():
    modules, late = output_of("""
import sys
import neurochorus.service.server.demo
from neurochorus.service.engine import warm_up
warm_up()
print(*sys.modules)

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.dsp.kernel_cache import KernelCache
from support.engine import drive, make_engine
late = []
KernelCache.load_overload = lambda self, *_: late.append(self._name)
assert drive(make_engine(), SimulatedRoom(2), 40, step=2)["isc"][-1]["isc"]
print(late)
""").splitlines()
    slow = {"sklearn", "matplotlib", "plotly", "scipy.ndimage", "scipy.signal", "scipy.stats"}
    assert not slow & set(modules.split())
    assert late == "[]"
