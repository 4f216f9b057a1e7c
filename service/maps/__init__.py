"""Microstate maps with their electrodes: which a headset gets, their file, and fitting them to a room."""

from neurochorus.service.maps.mapset import MapSet, cautions, maps_for, obstacle
from neurochorus.service.maps.room_fit import RoomFit
from neurochorus.service.maps.stored import from_document, read_maps, to_document

__all__ = [
    "MapSet",
    "RoomFit",
    "cautions",
    "from_document",
    "maps_for",
    "obstacle",
    "read_maps",
    "to_document",
]
