"""How every numba kernel is compiled: cached on disk, free of the GIL."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload

from neurochorus.dsp.kernel_cache import KernelCache
from neurochorus.dsp.kernel_parts import PartCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would also assume that NaN never occurs, and the quality gate looks for it.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}  # the last is less to compile

DEFINED: list[Callable[..., Any]] = []
"""The function behind each kernel that has been imported."""


def kernel(function: Function) -> Function:
    """Compile ``function`` with exact floating-point order."""
    return _compiled(function, _OPTIONS)


def vector_kernel(function: Function) -> Function:
    """Compile ``function`` so that its sums may be reordered into SIMD lanes."""
    return _compiled(function, _OPTIONS | {"fastmath": _REORDER})


def _compiled(function: Function, options: dict[str, Any]) -> Function:
    DEFINED.append(function)
    dispatcher = numba.njit(**options)(function)
    dispatcher._cache = KernelCache(function)
    # Other kernels call it as an overload. That needs no wrapper for Python, and no copy for each constant.
    entry = wraps(function)(partial(dispatcher))
    as_part = options | {"forceinline": True, "pipeline_class": PartCompiler}
    overload(entry, jit_options=as_part, strict=False)(lambda *_, **__: function)
    return cast(Function, entry)
