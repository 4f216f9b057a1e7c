"""Each ``start`` stands for a new process, on an installation of three small files."""

import errno
import importlib
import os
import sys
import tempfile
from pathlib import Path

import numba
import pytest

from neurochorus import dsp
from neurochorus.dsp import kernel_cache, kernel_folders

KERNEL = "from neurochorus.dsp.kernel import kernel\n{}\n@kernel\ndef {}(x):\n    return {}\n"
FILES = {
    "toy_gain": "GAIN = 2",
    "toy_inner": KERNEL.format("from neurochorus.dsp.toy_gain import GAIN", "inner", "GAIN * x"),
    "toy_outer": KERNEL.format("from neurochorus.dsp.toy_inner import inner", "outer", "inner(x) + 1"),
}
COMPILED, LOADED = (21, True), (21, False)


def forget():
    for remembered in (kernel_cache._digest_of_sources, kernel_cache._read_source, kernel_folders.writable):
        remembered.cache_clear()
    for name in FILES:
        sys.modules.pop(f"neurochorus.dsp.{name}", None)


def start(x=10):
    """The result, and whether it took compiling."""
    forget()
    missed = []
    with kernel_cache.before_compiling(missed.append):
        return importlib.import_module("neurochorus.dsp.toy_outer").outer(x), bool(missed)


@pytest.fixture(autouse=True)
def installation(tmp_path, monkeypatch):
    for name in ("dsp", "home", "tmp"):
        (tmp_path / name).mkdir()
    for name, source in FILES.items():
        (tmp_path / f"dsp/{name}.py").write_text(source)
    monkeypatch.setattr(dsp, "__path__", [*dsp.__path__, str(tmp_path / "dsp")])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(kernel_folders, "INSTALLED", tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    monkeypatch.setattr(Path, "home", lambda: tmp_path / "home")
    for name in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.delenv(name, raising=False)
    yield
    forget()


def block(folder):
    """Permissions would not stop root, but a file in a folder's place does."""
    if folder.exists():
        folder.rmdir()
    folder.touch()


def cached(folder):
    return list(folder.rglob("*.nbc"))


@pytest.mark.parametrize(("file", "old", "new"), [("toy_gain", "2", "3"), ("toy_inner", "* x", "* x + x")])
def test_a_change_to_an_imported_file_reaches_the_kernel(tmp_path, file, old, new):
    assert [start(), start()] == [COMPILED, LOADED]
    (tmp_path / f"dsp/{file}.py").write_text(FILES[file].replace(old, new))
    assert [start(), start()] == [(31, True), (31, False)]
    assert len(cached(tmp_path)) == 1


def test_other_types_and_another_numba_are_compiled_anew(monkeypatch):
    assert [start(), start(0.25), start()] == [COMPILED, (1.5, True), LOADED]
    monkeypatch.setattr(numba, "__version__", "99")
    assert start() == COMPILED


def test_a_damaged_file_is_replaced(tmp_path):
    start()
    (file,) = cached(tmp_path)
    whole = file.read_bytes()
    for damaged in (b"", whole[:-1], whole[:1000] + bytes([whole[1000] ^ 1]) + whole[1001:]):
        file.write_bytes(damaged)
        assert [start(), start()] == [COMPILED, LOADED]


def test_a_full_disk_leaves_nothing_behind(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert [start(), start()] == [COMPILED, COMPILED]
    assert not list(kernel_folders.writable().iterdir())


@pytest.mark.parametrize(
    ("blocked", "used"), [([], "dsp"), (["dsp/__pycache__"], "home"), (["dsp/__pycache__", "home"], "tmp")]
)
def test_the_first_folder_that_can_be_written_is_used(tmp_path, blocked, used):
    for name in blocked:
        block(tmp_path / name)
    assert [start(), start()] == [COMPILED, LOADED]
    assert cached(tmp_path) == cached(tmp_path / used)


def test_with_no_folder_at_all_kernels_still_run(tmp_path):
    for name in ("dsp/__pycache__", "home", "tmp"):
        block(tmp_path / name)
    assert [start(), start()] == [COMPILED, COMPILED]


def test_kernels_that_came_with_a_read_only_installation_are_used(monkeypatch):
    def read_only(**_):
        raise PermissionError

    start()
    monkeypatch.setattr(tempfile, "TemporaryFile", read_only)
    assert start() == LOADED
    assert kernel_folders.writable() is None


@pytest.mark.skipif(sys.platform == "win32", reason="there, each user has a temporary folder")
@pytest.mark.parametrize("fault", ["open folder", "open file", "link", "other owner"])
def test_nothing_is_loaded_that_another_user_could_have_written(tmp_path, monkeypatch, fault):
    for name in ("dsp/__pycache__", "home"):
        block(tmp_path / name)
    start()
    (file,) = cached(tmp_path)
    assert file.parent.stat().st_mode & 0o777 == 0o700
    if fault == "link":
        file.parent.symlink_to(file.parent.rename(tmp_path / "elsewhere"))
    elif fault == "other owner":
        monkeypatch.setattr(os, "geteuid", lambda: file.stat().st_uid + 1)
    else:
        (file if fault == "open file" else file.parent).chmod(0o777)
    assert start() == COMPILED
