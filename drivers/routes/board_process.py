"""The process in which BrainFlow's drivers run, so that one which hangs or crashes ends nothing else.

It is run as a script, since importing the package would load numba into each. Its one argument is JSON:
null for the list of boards, or a board's number and parameters. It writes pickles of (kind, content), and
ends when its standard input does.
"""

import json
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

_POLL_S = 0.005
_RELEASE_S = 1.0


def _boards() -> dict[str, dict[str, Any]]:
    from brainflow.board_shim import BoardIds, BoardShim, BrainFlowError

    BoardShim.disable_board_logger()
    found = {}
    for board in BoardIds:
        with suppress(BrainFlowError):
            found[board.name] = BoardShim.get_board_descr(board.value) | {"id": board.value}
    return found


def _stream(request: dict[str, Any], send: Callable[..., None], orphaned: threading.Event) -> None:
    from brainflow.board_shim import BoardShim, BrainFlowError, BrainFlowInputParams

    BoardShim.disable_board_logger()
    parameters = BrainFlowInputParams()
    for key, value in request["parameters"].items():
        setattr(parameters, key, value)
    try:
        board = BoardShim(request["board"], parameters)
        board.prepare_session()
        board.start_stream()
        while not orphaned.wait(_POLL_S):
            if board.get_board_data_count():
                send("samples", (board.get_board_data(), time.time()))
    except BrainFlowError as error:
        send("error", str(error).partition(":")[0])
    finally:
        BoardShim.release_all_sessions()  # or a Cyton would go on sending, and not answer the next start


def _end_with_parent(pipe: int, orphaned: threading.Event) -> None:
    os.read(pipe, 1)
    orphaned.set()
    time.sleep(_RELEASE_S)
    os._exit(0)


def _main() -> None:
    # Drivers print. And on Windows a thread that waits on descriptor 0 hangs the loading of libraries.
    pipe, out, nothing = os.dup(0), os.fdopen(os.dup(1), "wb"), os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(nothing, 1)
    orphaned = threading.Event()
    threading.Thread(target=_end_with_parent, args=(pipe, orphaned), daemon=True).start()

    def send(*message: object) -> None:
        with suppress(OSError):
            pickle.dump(message, out)
            out.flush()

    try:
        if request := json.loads(sys.argv[1]):
            _stream(request, send, orphaned)
        else:
            send("boards", _boards())
    except Exception as error:
        send("error", type(error).__name__)
    os._exit(0)


if __name__ == "__main__":
    _main()
