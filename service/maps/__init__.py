"""Microstate maps with their electrodes: which a headset gets, their file, and fitting them to a room."""

from neurochorus.service.maps.mapset import MapSet, Origin, common_electrodes, maps_for, named_fit
from neurochorus.service.maps.room_fit import RoomFit
from neurochorus.service.maps.stored import from_document, read_maps, to_document

__all__ = [
    "MapSet",
    "Origin",
    "RoomFit",
    "common_electrodes",
    "from_document",
    "maps_for",
    "named_fit",
    "read_maps",
    "to_document",
]
