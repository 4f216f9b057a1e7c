"""``--jobs`` and ``--dask``, on real processes and a real cluster."""

import os
import signal
import sys
from pathlib import Path

import mne
import numpy as np
import psutil
import pytest
from distributed import LocalCluster

from neurochorus.drivers.simulator import SimulatedRoom
from neurochorus.dsp.errors import InputError
from neurochorus.service import compare
from neurochorus.service.offline import cluster, workers
from neurochorus.service.offline.workers import Workers
from support.analysis import EPOC, RATE, rows
from support.plugins import define_rms, own_registry
from support.processes import free_port, wait_for
from support.study import ONLY_BANDS, calm_then_busy, run, write_xdf

pytestmark = pytest.mark.slow

COMMANDS = {
    "compare": "study.csv --same-stimulus --permutations 20",
    "train": "study.csv --permutations 20",
    "viewings": "study.csv",
    "audience": "p0.edf p1.edf",
    "microstates": "p0.edf again/p0.fif room.xdf table.csv --rate 128 --restarts 2",
    "sources": "again/p0.fif",
    "export": "room.xdf",
    "analyze": "p0.edf p1.edf --offline-isc --sleep",
}
# The first worker to measure a window does ``what``. It has the command's process and folder, by their names.
PLUGIN = """
import os, signal, time
from neurochorus.service import window_measure

@window_measure(fields={{"rms": "uV"}})
def rms(windows):
    if os.getpid() != {pid}:
        try:
            with open({note!r}, "x") as note:
                note.write(str(os.getpid()))
            {what}
        except FileExistsError:
            pass
    return {{"rms": (windows**2).mean(axis=(1, 2)) ** 0.5}}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shared")
    calm_then_busy(folder, people=3, seconds=15)
    write_xdf(folder / "room.xdf", SimulatedRoom(2, 1), 8)
    eeg = SimulatedRoom(1, 2).eeg(0, 23)[0]
    (folder / "again").mkdir()
    raw = mne.io.RawArray(eeg / 1e6, mne.create_info(list(EPOC), RATE, "eeg"), verbose="error")
    raw.save(folder / "again" / "p0.fif", verbose="error")
    np.savetxt(folder / "table.csv", eeg.T[: 5 * RATE], "%.2f", ",", header=",".join(EPOC), comments="")
    return folder


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """One worker, which is replaced when it dies. In its working directory, relative paths lead nowhere."""
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": tmp_path_factory.mktemp("dask"),
    }
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # it serves /health even so
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as started:
        yield started.scheduler_address


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)
    with own_registry():
        yield


def results(out, command, *options):
    """All that the command prints and writes."""
    target = out / "film.npz" if command == "audience" else out
    done = run(command, *COMMANDS[command].split(), "--out", target, *options)
    assert done.code == 0, done.err
    files = {path.relative_to(out): path.read_bytes() for path in out.rglob("*") if path.is_file()}
    return files | {"said": (done.out + done.err).replace(str(out), "")}


def plugin_that(what, folder):
    (path := folder / "rms.py").write_text(
        PLUGIN.format(pid=os.getpid(), note=str(folder / "pid"), what=what)
    )
    return path


@pytest.mark.parametrize("option", ["--dask", "--jobs"])
def test_a_worker_that_dies_inside_a_plugin_loses_nothing(option, address, tmp_path):
    plugin = "--plugin", plugin_that("os._exit(1)", tmp_path)
    shared = results(tmp_path / "shared", "compare", *plugin, option, address if option == "--dask" else 2)
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))
    assert all(float(row["rms"]) > 1 for row in rows(tmp_path / "shared" / "people.csv"))
    assert shared == results(tmp_path / "alone", "compare", *plugin)


def test_ctrl_c_ends_the_workers_and_leaves_nothing(tmp_path):
    plugin = plugin_that(f"os.kill({os.getpid()}, {signal.SIGINT:d}); time.sleep(600)", tmp_path)
    (config := tmp_path / "patient.toml").write_text("rms.slow_s = 600")
    options = "--plugin", plugin, "--config", config, "--jobs", 2, "--out", tmp_path / "out"
    done = run("compare", "study.csv", *options)
    assert (done.code, done.err.strip()) == (130, "") and not (tmp_path / "out").exists()
    wait_for(lambda: not psutil.pid_exists(int((tmp_path / "pid").read_text())), "the worker's end")


@pytest.mark.parametrize("command", list(COMMANDS)[1:])
def test_a_cluster_gives_the_very_results_of_one_process(command, address, tmp_path, monkeypatch):
    alone, sent, outcomes = results(tmp_path / "alone", command), [], cluster.outcomes
    monkeypatch.setattr(cluster, "outcomes", lambda *given: sent.append(given) or outcomes(*given))
    assert results(tmp_path / "shared", command, "--dask", address) == alone and sent
    if command == "microstates":
        assert "p0: 29 s" in alone["said"] and "p0-2: 22 s" in alone["said"]


def test_a_measure_defined_in_python_travels_with_its_settings_and_progress_is_told(address, tmp_path):
    define_rms()
    settings, told = ONLY_BANDS | {"rms": {"gain": 1000.0}}, []
    shared = compare("study.csv", settings=settings, dask=address, progress=lambda *done: told.append(done))
    assert told == [(0, 3), (1, 3), (2, 3), (3, 3)]
    assert [row["rms"] for row in shared.people] == [
        row["rms"] for row in compare("study.csv", settings=settings).people
    ]
    assert shared.people[0]["rms"] > 1000


def test_of_several_errors_the_first_in_order_is_raised_as_it_is(address):
    def refuse(number):
        if number:
            raise InputError(f"Number {number} is wrong.")

    with pytest.raises(InputError, match=r"^Number 1 is wrong\.$"):
        list(Workers(dask=address).map(refuse, range(4)))


def test_a_file_or_folder_that_only_this_process_has_is_named(address, folder):
    with (folder / "p0.edf").open() as file:
        os.dup2(file.fileno(), 900)
        try:
            own = Path("/dev/fd/900")
            with pytest.raises(InputError, match=f"A worker cannot reach {own}. Keep"):
                list(Workers(dask=address).map(Path.read_bytes, [own]))
            with pytest.raises(InputError, match="A worker cannot reach /dev/fd"):
                Workers(dask=address).require(own)
        finally:
            os.close(900)


def test_a_task_that_always_ends_its_worker_is_given_up(monkeypatch):
    monkeypatch.setattr(workers, "_ATTEMPTS", 1)
    with pytest.raises(InputError, match="Give fewer --jobs"):
        list(Workers(2).map(os._exit, [1]))


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_refuses_bad_options_before_any_work(command, tmp_path, monkeypatch):
    def refusal(*options):
        done = run(command, *COMMANDS[command].split(), "--out", tmp_path / "out.npz", *options)
        assert done.code == 2 and not any(tmp_path.iterdir())
        return done.err

    assert "--jobs is 0. Give 1 or more" in refusal("--jobs", 0)
    assert "Give one of them" in refusal("--jobs", 2, "--dask", "tcp://127.0.0.1:1")
    for address in ("", "http://127.0.0.1:1"):
        assert "no Dask scheduler answers" in refusal("--dask", address)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install 'neurochorus[dask]'" in refusal("--dask", "tcp://127.0.0.1:1")


def test_an_address_where_nobody_answers_is_refused(monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE_S", 0.1)
    with pytest.raises(InputError, match="no Dask scheduler answers"):
        Workers(dask=f"tcp://127.0.0.1:{free_port()}")
