"""The engine and everything around it. From Python: ``from neurochorus.service import analyze``."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from neurochorus.service.measures.plugins import window_measure
    from neurochorus.service.offline.analyze.run import Analysis, analyze
    from neurochorus.service.offline.audience import make_audience
    from neurochorus.service.offline.compare.run import Comparison, compare
    from neurochorus.service.offline.train.run import Training, train
    from neurochorus.service.offline.viewings.run import compare_viewings

__all__ = [
    "Analysis",
    "Comparison",
    "Training",
    "analyze",
    "compare",
    "compare_viewings",
    "make_audience",
    "train",
    "window_measure",
]

_HOMES = {
    **dict.fromkeys(("Analysis", "analyze"), "offline.analyze.run"),
    **dict.fromkeys(("Comparison", "compare"), "offline.compare.run"),
    **dict.fromkeys(("Training", "train"), "offline.train.run"),
    "window_measure": "measures.plugins",
    "make_audience": "offline.audience",
    "compare_viewings": "offline.viewings.run",
}


def __getattr__(name: str) -> Any:
    # On demand, so that the command line and the broker's process do not load the engine for nothing.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
