"""XDF, read a block at a time."""

from neurochorus.drivers.files.xdf.reader import read_xdf

__all__ = ["read_xdf"]
