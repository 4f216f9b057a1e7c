"""The engine and everything around it. From Python: ``from neurochorus.service import analyze``."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from neurochorus.service.analysis import Analysis, analyze

__all__ = ["Analysis", "analyze"]


def __getattr__(name: str) -> Any:
    # On demand, so that the command line and the broker's process do not load the engine for nothing.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from neurochorus.service import analysis

    return getattr(analysis, name)
