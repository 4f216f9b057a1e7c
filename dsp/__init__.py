"""Arrays in, arrays out. Arrays are channels x samples, as in MNE."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from neurochorus.dsp.complexity import lz76, lz76_count, lz_count, lzc
    from neurochorus.dsp.isc import BayesianCorrCA, CorrCA, bcorrca, corrca
    from neurochorus.dsp.microstates import fit_microstates

__all__ = [
    "BayesianCorrCA",
    "CorrCA",
    "bcorrca",
    "corrca",
    "fit_microstates",
    "lz76",
    "lz76_count",
    "lz_count",
    "lzc",
]

_HOMES = ("complexity", "isc", "microstates")


def __getattr__(name: str) -> Any:
    # On demand, so that a process which needs only `dsp.errors` does not wait for numba.
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"{__name__}.{home}"), name):
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
