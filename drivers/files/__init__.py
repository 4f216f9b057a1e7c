"""Recordings on disk, played as the events of live streams."""

from neurochorus.drivers.files.formats import SUFFIXES, from_raw, read
from neurochorus.drivers.files.recording import Recording
from neurochorus.drivers.files.stream import FileStream
from neurochorus.drivers.files.text.table import Table, read_table

__all__ = ["SUFFIXES", "FileStream", "Recording", "Table", "from_raw", "read", "read_table"]
