"""Child processes that cannot outlive the service, however it ends.

A child's standard input is a pipe from its parent. One line on it says what to run; end of file says that the
parent has gone. That works on every system, and keeps passwords off the command line.
"""

import json
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from typing import Any, BinaryIO

from neurochorus.dsp.errors import InputError

log = logging.getLogger(__name__)

_READY = b"ready"
_RESTART_S = 1.0


class ChildProcess:
    """Runs ``module.main(ready, **arguments)`` in another process, and again if it dies after ``ready()``."""

    def __init__(
        self, name: str, module: str, arguments: Mapping[str, Any], env: Mapping[str, str] | None = None
    ) -> None:
        self.ready = threading.Event()
        self.failure: InputError | None = None
        self._name = name
        self._request = json.dumps({"module": module, "arguments": arguments}).encode() + b"\n"
        self._env = env
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._process: subprocess.Popen[bytes] | None = None
        self._thread = threading.Thread(target=self._supervise, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            if self._process:
                self._process.kill()  # it holds nothing that needs saving
        if self._thread.is_alive():
            self._thread.join(0.5)

    def _supervise(self) -> None:
        while True:
            last_line = self._run_once()
            if self._closed.is_set():
                return
            if not self.ready.is_set():
                self.failure = InputError(last_line or f"The {self._name} could not start; see above.")
                return
            log.warning("The %s stopped, and is being started again. %s", self._name, last_line)
            self._closed.wait(_RESTART_S)

    def _run_once(self) -> str:
        with self._lock:
            if self._closed.is_set():
                return ""
            # In its own process group the child gets no Ctrl-C, so the parent can stop the parts in order.
            self._process = process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=self._env,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        last_line = b""
        with process, suppress(OSError):
            assert process.stdin and process.stdout
            process.stdin.write(self._request)
            for line in process.stdout:
                if line.strip() == _READY:
                    self.ready.set()
                else:
                    last_line = line
        return last_line.decode(errors="replace").strip()


def _end_with_parent(pipe: BinaryIO) -> None:
    pipe.read()
    os._exit(0)


def _main() -> None:
    # On Windows a thread that waits on descriptor 0 hangs the loading of libraries, so wait on a copy.
    pipe = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    if not (line := pipe.readline()):
        return
    threading.Thread(target=_end_with_parent, args=(pipe,), daemon=True).start()
    request = json.loads(line)
    try:
        import_module(request["module"]).main(lambda: os.write(1, _READY + b"\n"), **request["arguments"])
    except InputError as error:
        os.write(1, f"{error}\n".encode())
    except BaseException:
        sys.excepthook(*sys.exc_info())
    os._exit(1)  # the waiting thread would block the interpreter's own exit


if __name__ == "__main__":
    _main()
