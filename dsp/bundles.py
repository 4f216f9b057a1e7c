"""How one kernel call serves a whole room, though each headset has arrays of its own, in its own shapes.

A stage declares its state as a ``NamedTuple``, and makes a ``Bundle`` of it for each headset. The stage's
kernel gets a table with a row for each headset, and opens the bundle at the address in that row.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Annotated, Any, Generic, TypeVar, get_args

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

Parts = TypeVar("Parts", bound=tuple[Any, ...])

Vector = Annotated[np.ndarray, "f8", 1]
Matrix = Annotated[np.ndarray, "f8", 2]
Matrices = Annotated[np.ndarray, "f8", 3]
Integers = Annotated[np.ndarray, "i8", 1]
Codes = Annotated[np.ndarray, "u1", 1]
Samples = Annotated[np.ndarray, "f4", 2]


class Bundle(Generic[Parts]):
    """Keeps ``parts`` alive at ``address``. Each is an int, a float, such a tuple again, or an array that is
    annotated with its type and dimensions. Arrays are shared, and numbers copied.
    """

    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self._words = np.array(list(_words_of(parts, type(parts))), np.int64)
        self.address: int = self._words.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        return Bundle, (self.parts,)  # a copy has other addresses


def opener(kind: type[Parts]) -> Callable[[int], Parts]:
    """A function for kernels, from the address of a bundle of this kind to its parts."""
    result = _numba_type(kind)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        first = builder.inttoptr(arguments[0], cgutils.intp_t.as_pointer())
        words = (builder.load(cgutils.gep(builder, first, at)) for at in range(2**16))
        return _rebuild(context, builder, result, words)

    return intrinsic(lambda _, address: (result(numba.int64), generate))


def joined(arrays: Iterable[np.ndarray], dtype: type = np.float64) -> np.ndarray:
    """All headsets' new values, end to end and row by row."""
    return np.concatenate([array.ravel() for array in arrays], dtype=dtype)


def _words_of(part: Any, kind: Any) -> Iterator[int]:
    if kind in (int, float):
        yield np.array(kind(part)).view(np.int64).item() if kind is float else part
    elif isinstance(part, tuple):
        for each, its_kind in zip(part, kind.__annotations__.values(), strict=True):
            yield from _words_of(each, its_kind)
    elif (part.dtype, part.ndim) == get_args(kind)[1:] and part.flags.c_contiguous:
        yield from (part.ctypes.data, *part.shape)
    else:  # a kernel would read and write beside it
        raise TypeError(f"An array of {part.dtype} in the shape {part.shape} is no contiguous {kind}.")


def _numba_type(kind: Any) -> Any:
    if kind in (int, float):
        return numba.int64 if kind is int else numba.float64
    if described := get_args(kind):
        return numba.types.Array(numba.from_dtype(np.dtype(described[1])), described[2], "C")
    return numba.types.BaseTuple.from_types(list(map(_numba_type, kind.__annotations__.values())), kind)


def _rebuild(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """The machine code that undoes ``_words_of``. The bundle owns the arrays, so no reference is counted."""
    if isinstance(kind, numba.types.BaseTuple):
        return context.make_tuple(builder, kind, [_rebuild(context, builder, each, words) for each in kind])
    if not isinstance(kind, numba.types.Array):
        return builder.bitcast(next(words), context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    data, shape = builder.inttoptr(next(words), array.data.type), [next(words) for _ in range(kind.ndim)]
    strides = [cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()
