"""The engine on files."""

from neurochorus.service.analysis.run import Analysis, analyze

__all__ = ["Analysis", "analyze"]
