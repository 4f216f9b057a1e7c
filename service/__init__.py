"""The engine and everything around it. From Python: ``from neurochorus.service import analyze``."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from neurochorus.service.analysis import Analysis, analyze
    from neurochorus.service.audience.making import make_audience
    from neurochorus.service.study.classifier.run import Training, train
    from neurochorus.service.study.compare import Comparison, compare
    from neurochorus.service.viewings.run import compare_viewings

__all__ = [
    "Analysis",
    "Comparison",
    "Training",
    "analyze",
    "compare",
    "compare_viewings",
    "make_audience",
    "train",
]

_HOMES = {
    **dict.fromkeys(("Analysis", "analyze"), "analysis"),
    **dict.fromkeys(("Comparison", "compare"), "study.compare"),
    **dict.fromkeys(("Training", "train"), "study.classifier.run"),
    "make_audience": "audience.making",
    "compare_viewings": "viewings.run",
}


def __getattr__(name: str) -> Any:
    # On demand, so that the command line and the broker's process do not load the engine for nothing.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
