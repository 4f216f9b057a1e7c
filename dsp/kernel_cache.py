"""Compiled kernels on disk.

numba's own cache misses a change to a kernel or a constant of another file, reads only a folder that it can
write, and raises an error if a file is damaged or the disk is full.
"""

import hashlib
import pickle
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from neurochorus.dsp import kernel_folders

_IMPORT = re.compile(rb"^from (neurochorus[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_DIGEST_BYTES = hashlib.sha256().digest_size

_on_miss: ContextVar[Callable[[str], None]] = ContextVar("on_miss", default=lambda name: None)


@contextmanager
def before_compiling(callback: Callable[[str], None]) -> Iterator[None]:
    """On this thread, ``callback`` gets the file name of each kernel that is not cached. It may raise."""
    token = _on_miss.set(callback)
    try:
        yield
    finally:
        _on_miss.reset(token)


class KernelCache(NullCache):
    """One file for each signature and processor. It begins with a digest of its sources and of its code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        # Read now, since the files may be replaced while the program runs.
        self._sources = _digest_of_sources(Path(function.__code__.co_filename))

    def load_overload(self, sig: Sequence[Any], target_context: Any) -> CompileResult | None:
        name = self._file_name(sig, target_context.codegen())
        for content in kernel_folders.read(name):
            digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
            if digest == self._digest(code):
                target_context.refresh()
                with suppress(Exception):  # whatever fails here, compiling gives the same
                    compiled = CompileResult._rebuild(target_context, *pickle.loads(code))
                    _log("loaded", name)
                    return compiled
        _on_miss.get()(name)
        return None

    def save_overload(self, sig: Sequence[Any], compiled: CompileResult) -> None:
        name = self._file_name(sig, compiled.codegen)
        with suppress(Exception):
            if not compiled.library.has_dynamic_globals:  # those are addresses in this process
                code = dumps(compiled._reduce())
                kernel_folders.write(name, self._digest(code) + code)
                _log("saved", name)

    def _file_name(self, sig: Sequence[Any], codegen: Any) -> str:
        variant = repr(([str(each) for each in sig], codegen.magic_tuple(), sys.implementation.cache_tag))
        return f"{self._name}-{hashlib.sha256(variant.encode()).hexdigest()[:16]}.nbc"

    def _digest(self, code: bytes) -> bytes:
        return hashlib.sha256(self._sources + code).digest()


@cache
def _digest_of_sources(file: Path) -> bytes:
    """Of a file, all that it imports of this package, directly or not, and the compiler's versions."""
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__}".encode())
    files = [file]
    for each in files:
        source, imported = _read_source(each)
        digest.update(source)
        files += [other for other in imported if other not in files]
    return digest.digest()


@cache
def _read_source(file: Path) -> tuple[bytes, list[Path]]:
    """Its digest, and the files of this package that it imports."""
    source = file.read_bytes()
    imported = []
    for module, names in _IMPORT.findall(source):
        path = kernel_folders.INSTALLED.joinpath(*module.decode().split(".")[1:])
        modules = [path]
        if path.is_dir():
            modules += [path / name for name in re.findall(r"\w+", names.decode())]
        for each in modules:
            imported += [found for found in (each.with_suffix(".py"), each / "__init__.py") if found.exists()]
    return hashlib.sha256(source).digest(), imported


def _log(done: str, name: str) -> None:
    if numba.config.DEBUG_CACHE:
        print(f"[cache] data {done}: {name}", flush=True)
