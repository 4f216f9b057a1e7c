"""A progress bar for work on recordings, and a safe moment for Ctrl-C."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from traceback import walk_stack
from types import FrameType


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float, float], None]]:
    """Yields ``show(done, total)``. The bar is drawn only on a terminal, and leaves nothing behind."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(description, total=None)
        yield from _interruptible(lambda done, total: bar.update(task, completed=done, total=total))


def _interruptible(show: Callable[[float, float], None]) -> Iterator[Callable[[float, float], None]]:
    """While the engine runs, Ctrl-C and SIGTERM wait for the end of a pass.

    Raised inside a kernel, the interrupt becomes a SystemError, which the engine would blame on a headset.
    """
    from neurochorus.service.offline.pipeline import play

    unfinished = wanted = False

    def stop(_: int, frame: FrameType | None) -> None:
        nonlocal wanted
        playing = unfinished and any(each.f_code is play.__code__ for each, _ in walk_stack(frame))
        at_once, wanted = wanted or not playing, True
        if at_once:
            raise KeyboardInterrupt

    def progress(done: float, total: float) -> None:
        nonlocal unfinished
        if wanted:
            raise KeyboardInterrupt
        unfinished = done < total
        show(done, total)

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield progress
    except SystemError:
        if wanted:
            raise KeyboardInterrupt from None
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
