"""How a command that runs until it is stopped finds out that it should stop."""

import os
import queue
import signal
import threading
import time

_GRACE_S = 2.0


class Stop:
    """Call it to ask whether Ctrl-C or SIGTERM has come.

    Make it before the slow imports. Until it is first asked, nothing is open and the process just ends.
    """

    def __init__(self) -> None:
        self._wanted = False  # not an Event: a signal handler must take no lock
        self._asked = False
        self._alarm: queue.SimpleQueue[None] = queue.SimpleQueue()
        threading.Thread(target=self._enforce, name="stop", daemon=True).start()
        for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), self._set)

    def __call__(self) -> bool:
        self._asked = True
        return self._wanted

    def with_stdin(self) -> None:
        """Also stop when standard input ends, as it does when a parent process dies."""
        # On Windows a thread that waits on descriptor 0 hangs the loading of libraries, so wait on a copy.
        pipe, nothing = os.dup(0), os.open(os.devnull, os.O_RDONLY)
        os.dup2(nothing, 0)
        os.close(nothing)
        threading.Thread(target=self._drain, args=(pipe,), name="stdin", daemon=True).start()

    def _drain(self, pipe: int) -> None:
        try:
            while os.read(pipe, 4096):
                pass
        finally:
            self._set()

    def _set(self, *_: object) -> None:
        if not self._asked:
            os._exit(0)
        self._wanted = True
        self._alarm.put(None)

    def _enforce(self) -> None:
        """A sender has nothing to save, so closing hundreds of outlets on a busy computer is cut short."""
        self._alarm.get()
        time.sleep(_GRACE_S)
        os._exit(0)
