import os
import select
import threading
import time
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

from neurochorus.drivers.events import Closed, Opened, Refused
from neurochorus.drivers.profiles import recognise
from neurochorus.drivers.routes import brainflow
from neurochorus.drivers.routes import route as route_module
from neurochorus.drivers.routes.boards import boards, find_board
from support.processes import wait_for
from support.routes import received, says, started

pytestmark = pytest.mark.slow


def drivers(word):
    children = (each for each in psutil.process_iter(["ppid", "cmdline"]) if each.info["ppid"] == os.getpid())
    return [child for child in children if word in " ".join(child.info["cmdline"] or ())]


@pytest.mark.parametrize("name", ["cyton_daisy", "CYTON_DAISY_BOARD", "CytonDaisy", "cyton-daisy", 2, "2"])
def test_a_board_is_found_in_any_spelling(name):
    assert find_board(name).description["id"] == 2


def test_every_board_s_header_is_understood():
    for board in (board for board in boards() if board.name != "playback_file"):
        info, rows = brainflow.BrainFlowRoute(board.name, dict.fromkeys(board.needs, "x"))._describe()
        layout = recognise(info)
        assert {rows[at] for at in layout.picks} <= set(board.description["eeg_channels"]), board.name
        assert layout.counter_column == (len(rows) - 1 if board.counting else None), board.name


def test_a_driver_that_hangs_or_crashes_is_replaced_and_its_neighbour_loses_nothing(monkeypatch):
    monkeypatch.setattr(route_module, "_FIRST_RETRY_S", 0.05)
    table = {"kind": "brainflow", "board": "synthetic"}
    with started(**table, serial_number="ann") as ann, started(**table, serial_number="bo") as bo:
        received(bo.heard, "Synthetic bo", 1)
        received(ann.heard, "Synthetic ann", 1)
        drivers('"ann"')[0].kill()
        wait_for(lambda: len(ann.heard.of("Synthetic ann", Opened)) == 2, "a second start")
        (hung,) = drivers('"ann"')
        hung.suspend()
        ann.silent_s = 0.2
        wait_for(lambda: len(ann.heard.of("Synthetic ann", Opened)) >= 3, "a third start")
        crashed, silent, *_ = (event.reason for event in ann.heard.of("Synthetic ann", Closed))
        assert "crashed" in crashed and "sent nothing" in silent and not hung.is_running()
        info, samples = received(bo.heard, "Synthetic bo", 500)
    assert not drivers("board_process") and len(bo.heard.of("Synthetic bo", Opened)) == 1
    eeg, counter = recognise(info).split(samples)
    assert info.simulated and set(np.diff(counter) % 256) == {1}
    spectra = np.abs(np.fft.rfft(eeg[:4, :500] - eeg[:4, :500].mean(axis=1, keepdims=True)))
    assert (spectra.argmax(axis=1) / 2).tolist() == [5, 10, 15, 20]


def test_a_board_that_is_not_wanted_is_never_started():
    with started(lambda info: "it is excluded", kind="brainflow", board="synthetic") as route:
        says(route, "waiting", "it is excluded")
        assert isinstance(route.heard.events[0], Refused) and not drivers("board_process")


@pytest.mark.parametrize(
    ("board", "lost", "number"),
    [
        ("muse_2", 12, lambda n: (65530 + n // 12) % 65536),
        ("muse_s_athena", 2, lambda n: n // 16 * 256 + (230 + n // 2) % 256),
        ("ganglion", 2, lambda n: 100 + (70 + n // 2) % 100),
        ("cyton_daisy", 1, lambda n: (200 + 2 * n) % 256),
        ("unicorn", 1, lambda n: 70_000 + n),
    ],
)
def test_a_file_is_played_exactly_and_its_board_s_counter_shows_the_loss(tmp_path, board, lost, number):
    described, taken = find_board(board).description, np.r_[0:48, 48 + 2 * lost : 120]
    data = np.random.default_rng(0).integers(1, 99, (described["num_rows"], len(taken))).astype(float)
    data[described["package_num_channel"]] = number(taken)
    data[described["timestamp_channel"]] = 1.7e9 + taken / 1000
    np.savetxt(file := tmp_path / "ann.csv", data.T, "%.6f", "\t")
    with started(kind="brainflow", board="playback", file=file, master_board=described["id"]) as route:
        info, samples = received(route.heard, route.name, len(taken))
        route.silent_s = 0.0
        says(route, "waiting", "played to its end")
    layout = recognise(info)
    eeg, counter = layout.split(samples)
    np.testing.assert_array_equal(eeg, data[described["eeg_channels"]])
    modulus = layout.counter_modulus(info.rate)
    assert counter.max() < modulus and (np.diff(counter) % modulus).tolist() == np.diff(taken).tolist()


@contextmanager
def cyton(frames):
    """A serial port with a Cyton behind it, and the commands that it has been sent."""
    import pty
    import tty

    ours, theirs = pty.openpty()
    tty.setraw(theirs)
    commands, done = bytearray(), threading.Event()

    def answer():
        while not done.is_set():
            if select.select([ours], [], [], 0.02)[0]:
                commands.extend(command := os.read(ours, 1))
                os.write(ours, {b"b": frames, b"s": b""}.get(command, b"OpenBCI V3 8-16 channel$$$"))

    (thread := threading.Thread(target=answer)).start()
    try:
        yield os.ttyname(theirs), commands
    finally:
        done.set()
        thread.join()
        os.close(ours)
        os.close(theirs)


def test_the_real_cyton_driver_gives_microvolts_and_the_counter_and_is_stopped():
    numbers = np.r_[200:260, 263:300] % 256
    counts = np.random.default_rng(0).integers(-(1 << 23), 1 << 23, (len(numbers), 8))
    frames = b"".join(
        bytes([0xA0, n]) + b"".join(v.to_bytes(3, signed=True) for v in row) + bytes(6) + b"\xc0"
        for n, row in zip(numbers.tolist(), counts.tolist(), strict=True)
    )
    with cyton(frames) as (port, commands):
        with started(kind="brainflow", board="cyton", serial_port=port) as route:
            info, samples = received(route.heard, route.name, len(numbers))
        wait_for(lambda: commands.endswith(b"s"), "the command to stop", timeout=10)
    eeg, counter = recognise(info).split(samples)
    np.testing.assert_allclose(eeg, counts.T * 4.5e6 / 24 / (2**23 - 1), rtol=1e-6)
    assert counter.tolist() == numbers.tolist()
    assert route.heard.stamps(route.name)[-1] == pytest.approx(time.time(), abs=15)


def test_a_port_that_is_not_there_is_named_with_the_remedy(tmp_path):
    with started(kind="brainflow", board="cyton", serial_port=str(tmp_path / "none")) as route:
        says(route, "failed", "Check `serial_port`")
