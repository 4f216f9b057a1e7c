"""How every numba kernel is compiled: cached on disk, free of the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would also assume that NaN never occurs, and the quality gate looks for it.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}  # less to compile


def kernel(function: Function) -> Function:
    """Compile ``function`` with exact floating-point order."""
    return cast(Function, numba.njit(**_OPTIONS)(function))


def vector_kernel(function: Function) -> Function:
    """Compile ``function`` so that its sums may be reordered into SIMD lanes."""
    return cast(Function, numba.njit(**_OPTIONS, fastmath=_REORDER)(function))
