"""EEG and each measure around events."""

from neurochorus.service.analysis.responses.chapter import Responses

__all__ = ["Responses"]
