"""Independent parts of a command, done in this process, in several, or on a Dask cluster."""

import io
import numbers
import os
import pickle
import signal
import threading
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.stored import RELEASE
from neurochorus.service.engine.settings import EngineSettings, checked_settings
from neurochorus.service.measures.plugins import PluginSettings, plugin_loaders
from neurochorus.service.measures.registry import describe_error, registered, use_plugins
from neurochorus.service.offline import cluster
from neurochorus.service.offline.pipeline import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")

_ATTEMPTS = 3  # at one task
_preparing = threading.Lock()  # a Dask worker may have several threads


class _Job(NamedTuple):
    """What all tasks share. ``work`` stays packed until the plug-ins that its settings name are there."""

    release: str
    token: uuid.UUID
    plugins: bytes
    work: bytes


@dataclass(frozen=True)
class Workers:
    """Where the work is done. A bad number or address is refused as it is made, before any long work."""

    jobs: int = 1
    dask: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.jobs, numbers.Integral) or not (self.jobs >= 1 or self.jobs == -1):
            raise InputError(f"--jobs is {self.jobs!r}. Give 1 or more processes, or -1 for one a core.")
        if self.dask is not None:
            if self.jobs != 1:
                raise InputError("--jobs uses this computer, and --dask a cluster. Give one of them.")
            cluster.check(self.dask)

    @property
    def alone(self) -> bool:
        return self.jobs == 1 and self.dask is None

    def require(self, folder: Path) -> None:
        """Refuse at once a folder for working files that a cluster does not share."""
        if self.dask is not None:
            cluster.check(self.dask, folder)

    def map(
        self, work: Callable[[Item], Result], items: Iterable[Item], progress: Progress | None = None
    ) -> Iterator[Result]:
        """The results in order, or the first item's InputError.

        ``work`` may be given copies, and one item twice. So it changes nothing but files of its own.
        """
        items, show = list(items), progress or (lambda done, total: None)
        show(0, len(items))
        if self.alone:
            for done, item in enumerate(items, 1):
                yield work(item)
                show(done, len(items))
            return
        job = _Job(RELEASE, uuid.uuid4(), _packed(plugin_loaders()), _packed(work))
        tasks = [_packed(item) for item in items]
        outcomes = (
            self._in_processes(job, tasks)
            if self.dask is None
            else cluster.outcomes(self.dask, _perform, job, tasks)
        )
        results = []
        with closing(outcomes):  # stops the workers, which must not outlive the folder that they write to
            for outcome in outcomes:
                if isinstance(outcome, InputError):
                    raise outcome
                results.append(outcome)
                show(len(results), len(items))
        yield from results

    def _in_processes(self, job: _Job, tasks: Sequence[bytes]) -> Generator[Any, None, None]:
        done = deaths = 0
        while done < len(tasks):
            try:
                with _started(self.jobs, job, tasks[done:]) as outcomes:
                    for outcome in outcomes:
                        done, deaths = done + 1, 0
                        yield outcome
            except BrokenExecutor:
                if (deaths := deaths + 1) == _ATTEMPTS:
                    raise InputError(
                        f"A worker died {_ATTEMPTS} times in a row, perhaps for lack of memory. "
                        "Give fewer --jobs."
                    ) from None


ALONE = Workers()


@contextmanager
def _started(jobs: int, job: _Job, tasks: Sequence[bytes]) -> Iterator[Iterator[Any]]:
    """A new ``Parallel`` each time: one that has failed still holds some of its old tasks."""
    import joblib

    cores = max(joblib.cpu_count(), 2)  # with one, joblib would not start a process
    with joblib.parallel_config("loky", inner_max_num_threads=1, initializer=_leave_ctrl_c_to_parent):
        n_jobs = cores if jobs == -1 else min(jobs, cores)
        parallel = joblib.Parallel(n_jobs, return_as="generator", batch_size=1, max_nbytes=None)
    with _ctrl_c_ignored():  # processes inherit that, and so print no traceback while they start
        first = parallel([joblib.delayed(int)()])
    list(first)
    calls = (joblib.delayed(_perform)(job, task) for task in tasks)
    with warnings.catch_warnings(), closing(parallel(calls)) as outcomes:
        warnings.filterwarnings("ignore", module="joblib")  # of the tasks that an error cancels
        yield outcomes


@contextmanager
def _ctrl_c_ignored() -> Iterator[None]:
    with ExitStack() as undo:
        if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGINT):
            undo.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN))
        yield


def _leave_ctrl_c_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


class _Packer(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Path):  # a worker has another working directory, and perhaps another disk
            return _shared_path, (str(value.absolute()), os.access(value, os.R_OK))
        if isinstance(value, EngineSettings):
            # Its class depends on the plug-ins, and its tables for the server can hold secrets.
            tables = {
                name: table.model_dump() if isinstance(table, PluginSettings) else table
                for name, table in value
                if name in EngineSettings.model_fields or name in registered()
            }
            return checked_settings, (tables,)
        return super().reducer_override(value)


def _packed(value: object) -> bytes:
    try:
        _Packer(packed := io.BytesIO()).dump(value)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"The work cannot be sent to other processes ({describe_error(error)}). "
            "Give recordings and plug-ins as files, or leave out --jobs and --dask."
        ) from None
    return packed.getvalue()


def _shared_path(path: str, readable: bool) -> Path:
    if readable and not os.access(path, os.R_OK):
        raise cluster.unseen(path)
    return Path(path)


def _perform(job: _Job, task: bytes) -> Any:
    """Runs in a worker. An InputError is returned, so that it is the same one whoever finishes first."""
    try:
        if job.release != RELEASE:
            raise InputError(f"A worker has neurochorus {RELEASE}. Install {job.release} there, as here.")
        with _preparing:
            _prepare(job.token, job.plugins)
        return pickle.loads(job.work)(pickle.loads(task))
    except InputError as error:
        return InputError(str(error))


@lru_cache(maxsize=1)
def _prepare(token: uuid.UUID, plugins: bytes) -> None:
    """Once for each ``token``: a worker outlives a command, and a plug-in's file may have changed since."""
    threadpool_limits(1)  # as in ``results_folder``, so that sums are made in the same order
    try:
        use_plugins(pickle.loads(plugins))
    except ImportError as error:
        raise InputError(f"A worker lacks a plug-in ({describe_error(error)}). Install it there.") from None
