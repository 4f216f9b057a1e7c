"""The group's inter-subject correlation: who counts, on which channels, and with which filters."""

from neurochorus.service.measures.isc.group import GroupIsc
from neurochorus.service.measures.isc.settings import IscSettings

__all__ = ["GroupIsc", "IscSettings"]
