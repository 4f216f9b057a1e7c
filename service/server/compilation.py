"""Compiling the kernels that are not cached yet, on several cores.

Each child goes through all steps of the warm-up, and passes over those whose next kernel another has taken.
The service only loads what they cache, so it goes on answering, and keeps none of the compiler's memory.
"""

import gc
import pkgutil
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from numba.core import event

from neurochorus.dsp import kernel, kernel_folders
from neurochorus.dsp.kernel_cache import before_compiling
from neurochorus.service.server.child import ChildProcess

_MOST_CHILDREN = 4  # more would only wait for the longest step
_CHILD_BYTES = 500_000_000
_POLL_S = 0.25

Step = Callable[[], object]


class _NotNow(Exception):
    """The step has come to a kernel that is another process's to compile."""


class Compilation:
    """``steps`` are functions that call kernels. A child finds each by its module and name."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self.progress: float | None = None
        """From 0 to 1 while kernels are being compiled, and else None."""
        self._steps = steps
        self._lock = threading.Lock()
        self._closed = False
        self._children: list[ChildProcess] = []
        self._claims: Path | None = None

    def run(self) -> None:
        """Return once every step has run in this process, or soon after ``close``."""
        pending = [step for step in self._steps if not _runs_from_cache(step)]
        if not (total := len(pending)):
            return
        self.progress = 0.0
        try:
            self._start_children(pending)
            while pending and self._children_work():
                time.sleep(_POLL_S)
                pending = [step for step in pending if not _runs_from_cache(step)]
                # Steps are few and long. The kernels' share is finer, but misses those that were cached.
                self.progress = max(self.progress, 1 - len(pending) / total, self._share_compiled())
        finally:
            self._end_children()
        # Without a cache or memory to spare, or after a child has died, the rest is compiled here.
        while pending and not self._closed:
            self.progress = 1 - len(pending) / total
            pending.pop(0)()
        self.progress = None

    def close(self) -> None:
        """From any thread."""
        self._closed = True
        self._end_children()

    def _start_children(self, steps: Sequence[Step]) -> None:
        with self._lock, suppress(OSError):
            if self._closed or not (cache := kernel_folders.writable()):
                return
            self._claims = Path(tempfile.mkdtemp(prefix="claims-", dir=cache))
            names = [f"{step.__module__}:{step.__qualname__}" for step in steps]
            for _ in range(min(_room_for_children(), len(steps))):
                child = ChildProcess("compiler", __name__, {"steps": names, "claims": str(self._claims)})
                self._children.append(child)
                child.start()

    def _children_work(self) -> bool:
        """One that is ready has been through every step. One that has failed may hold a claim for ever."""
        children = self._children
        return bool(children) and not any(child.ready.is_set() or child.failure for child in children)

    def _share_compiled(self) -> float:
        with suppress(OSError):
            if self._claims:
                return len(list(self._claims.glob("*.done"))) / (len(kernel.DEFINED) + 1)
        return 0.0

    def _end_children(self) -> None:
        with self._lock:
            children, self._children = self._children, []
            for child in children:
                child.close()
            if self._claims:
                shutil.rmtree(self._claims, ignore_errors=True)


def _room_for_children() -> int:
    import joblib
    import psutil

    return min(joblib.cpu_count(), psutil.virtual_memory().available // _CHILD_BYTES, _MOST_CHILDREN)


def _runs(step: Step, on_miss: Callable[[str], None]) -> bool:
    with suppress(_NotNow), before_compiling(on_miss):
        step()
        return True
    return False


def _runs_from_cache(step: Step) -> bool:
    def refuse(name: str) -> None:
        raise _NotNow

    return _runs(step, refuse)


def _runs_with_claims(step: Step, claims: Path) -> bool:
    def claim(name: str) -> None:
        try:
            (claims / name).mkdir()
        except FileExistsError:
            raise _NotNow from None
        held.callback((claims / name).rmdir)

    with ExitStack() as held:
        return _runs(step, claim)


class _Tally(event.Listener):
    """Leaves a file for each kernel that has been compiled, also as a part of another."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def on_start(self, _: event.Event) -> None:
        pass

    def on_end(self, ended: event.Event) -> None:
        if (function := ended.data["dispatcher"].py_func) in kernel.DEFINED:
            (self._folder / f"{function.__module__}.{function.__name__}.done").touch()


def main(ready: Callable[[], None], steps: list[str], claims: str) -> None:
    gc.disable()  # collecting takes a tenth of the compiler's time
    event.register("numba:compile", _Tally(Path(claims)))
    while steps := [
        name for name in steps if not _runs_with_claims(pkgutil.resolve_name(name), Path(claims))
    ]:
        time.sleep(_POLL_S)
    ready()
    threading.Event().wait()
