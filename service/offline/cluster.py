"""Tasks on a Dask cluster that shares this computer's storage."""

import logging
import os
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from neurochorus.dsp.errors import InputError
from neurochorus.service.measures.registry import describe_error

_PATIENCE_S = 5


def unseen(path: object) -> InputError:
    return InputError(
        f"A worker cannot reach {path}. Keep the recordings, plug-ins and --out on storage that every worker "
        "has under the same path."
    )


def check(address: str, folder: Path | None = None) -> None:
    """Raise InputError unless there are workers, and all have neurochorus and can write to ``folder``."""
    with _connected(address) as client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE_S)
        except TimeoutError:
            raise InputError(f"The Dask cluster at {address} has no workers. Start some.") from None
        if not all(client.run(lambda: find_spec("neurochorus") is not None).values()):
            raise InputError(f"A worker at {address} lacks neurochorus. Install it there.")
        if folder and not all(client.run(os.access, str(folder.absolute()), os.W_OK).values()):
            raise unseen(folder.parent)


def outcomes(
    address: str, perform: Callable[[Any, bytes], Any], job: object, tasks: Sequence[bytes]
) -> Generator[Any, None, None]:
    """``perform(job, task)`` for each, in order. The scheduler gives a dead worker's tasks to another."""
    from distributed import KilledWorker

    with _connected(address) as client:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task, unlike scattered data, it can be made again when its holder dies.
            shared = client.submit(lambda: job, pure=False)
            futures = [client.submit(perform, shared, task, pure=False) for task in tasks]
        try:
            while futures:
                yield futures.pop(0).result()
        except KilledWorker:
            raise InputError(
                "One task has ended several workers, perhaps for lack of memory. Give each worker more."
            ) from None
        except CancelledError:
            raise InputError(f"The Dask scheduler at {address} is gone. Start it, and try again.") from None


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    """Leaving cancels what is left of the work."""
    try:
        from distributed import Client
        from distributed.comm import resolve_address
    except ImportError:
        raise InputError("--dask needs Dask: pip install 'neurochorus[dask]'") from None
    with ExitStack() as undo:
        log = logging.getLogger("distributed")  # it would add tracebacks to our errors
        undo.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        try:
            resolve_address(address)  # without one a client starts a cluster, and with a bad one it hangs
            client = Client(address, timeout=_PATIENCE_S, set_as_default=False)
        except Exception as error:
            raise InputError(
                f"--dask is {address!r}, where no Dask scheduler answers ({describe_error(error)}). "
                "Give the address that `dask scheduler` shows, such as tcp://10.0.0.5:8786."
            ) from None
        yield undo.enter_context(client)
