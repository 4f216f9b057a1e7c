"""One board through BrainFlow: OpenBCI, Unicorn, Crown, Muse and others."""

import queue
import socket
import time
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.drivers.events import Column, StreamInfo
from neurochorus.drivers.profiles import recognise
from neurochorus.drivers.routes.boards import PLAYBACK, SampleCounter, board_process, find_board
from neurochorus.drivers.routes.route import Feed, Route, eeg_columns, stream_info
from neurochorus.dsp.errors import InputError

_START_S = 60.0
_OWN_CLOCK = "crown notion_*"  # their stamps are the headset's, which may be off by any amount
_CHECK_PORT = "Check `serial_port`, that no other program has it and, on Linux, that you are in its group."
_CHECK_BOARD = "Switch it on, bring it near, and close other programs that use it."
_PROBLEMS = {
    "UNABLE_TO_OPEN_PORT_ERROR": f"Its port, or Bluetooth, cannot be opened. {_CHECK_PORT}",
    "PORT_ALREADY_OPEN_ERROR": f"Its port is in use. {_CHECK_PORT}",
    "SER_PORT_ERROR": f"Its port cannot be set up. {_CHECK_PORT}",
    "SET_PORT_ERROR": f"Its port cannot be set up. {_CHECK_PORT}",
    "INVALID_ARGUMENTS_ERROR": "BrainFlow does not take these settings. Its manual lists each board's.",
    "UNSUPPORTED_BOARD_ERROR": "BrainFlow has no driver for this board on this system.",
}


class BrainFlowRoute(Route):
    """``parameters`` are BrainFlow's own, by its names."""

    silent_s = 10.0  # BrainFlow does not reconnect, so after this long its driver is started again

    def __init__(self, board: str | int, parameters: dict[str, Any]) -> None:
        super().__init__()
        self._board = self._master = find_board(board)
        self._parameters = dict(parameters)
        if missing := [key for key in self._board.needs if key not in parameters]:
            raise InputError(f"{missing[0]}: the board {self._board.name} needs this.")
        if self._board.name == PLAYBACK:
            self._master = find_board(parameters["master_board"], "master_board")
            self._parameters["master_board"] = self._master.description["id"]
            if self._master is self._board:
                raise InputError("master_board: give the board that the file was recorded with.")
            if not Path(parameters["file"]).is_file():
                raise InputError(f"file: there is no file {parameters['file']!r}. Check the path.")
        elif extra := parameters.keys() & {"file", "master_board"}:
            raise InputError(f"{min(extra)}: this is for the board {PLAYBACK} only. Leave it out.")
        which = [parameters.get(key) for key in ("serial_number", "mac_address", "serial_port", "ip_address")]
        label = Path(next(filter(None, which), None) or Path(parameters.get("file", "")).stem).name
        self.name = f"{self._master.title} {label}".strip()
        # A port's name, or none at all, is the same on the next computer.
        host = [] if any(which[:2]) else [socket.gethostname()]
        self._source_id = "-".join(filter(None, [self._master.name, label, *host]))

    def _describe(self) -> tuple[StreamInfo, list[int]]:
        """The stream, and the row of BrainFlow's data for each column. The last one counts."""
        board, described = self._master, self._master.description
        rows = list(described["eeg_channels"])
        names = described.get("eeg_names", "").split(",")
        columns = eeg_columns(names if len(names) == len(rows) else (f"Ch{n + 1}" for n in range(len(rows))))
        for key, sensor in (("accel_channels", "Acc"), ("gyro_channels", "Gyro")):
            for row, axis in zip(described.get(key, ()), "XYZ", strict=False):
                rows.append(row)
                columns.append(Column(sensor + axis))
        if board.name == "unicorn":
            rows.append(described["other_channels"][0])
            columns.append(Column("Validity"))
        rows.append(described["package_num_channel"])
        columns.append(Column("Counter" if board.counting else "Package"))
        info = stream_info(
            self.name,
            float(described["sampling_rate"]),
            columns,
            source_id=self._source_id,
            hostname=socket.gethostname(),
            simulated=board.name == "synthetic",
            profile=board.counting.profile if board.counting else "brainflow",
        )
        return info, rows

    def _serve(self) -> None:
        info, rows = self._describe()
        if refusal := self._wanted(info):
            self._open(info)
            self.status = ("waiting", f"It is not started: {refusal}.")
            self._stopping.wait()
            return
        counting, feed = self._master.counting, None
        counter = counting and SampleCounter(counting, recognise(info).counter_modulus(info.rate) or 1)
        with board_process({"board": self._board.description["id"], "parameters": self._parameters}) as said:
            while samples := self._next(said, feed):
                data, polled = samples
                feed = feed or self._open(info, unix=True)
                self.status = ("running", "")
                values, stamps = data[rows], data[self._master.description["timestamp_channel"]].copy()
                if counter:
                    values[-1] = counter.count(values[-1])
                if self._board.is_one_of(_OWN_CLOCK):
                    stamps = polled - np.arange(len(stamps))[::-1] / info.rate
                feed.send(values, stamps)

    def _next(
        self, said: "queue.SimpleQueue[tuple[str, Any]]", feed: Feed | None
    ) -> tuple[np.ndarray, float] | None:
        """The next samples, and when they were fetched. None if there will be no more."""
        began = time.monotonic()
        while not self._stopping.is_set():
            try:
                kind, content = said.get(timeout=0.1)
            except queue.Empty:
                if time.monotonic() < began + (patience := self.silent_s if feed else _START_S):
                    continue
                if self._board.name != PLAYBACK:
                    raise InputError(
                        f"The board has sent nothing for {patience:g} s. {_CHECK_BOARD}"
                    ) from None
                if not feed:
                    raise InputError("The file gives no samples. Check `file` and `master_board`.") from None
                self.status = ("waiting", "The file has been played to its end.")
                self._end([feed], self.status[1])
                return None
            if kind == "samples":
                return content
            if kind == "ended":
                raise InputError("BrainFlow's driver has crashed, and is being started again.")
            raise InputError(_PROBLEMS.get(content, f"The board does not answer ({content}). {_CHECK_BOARD}"))
        return None
