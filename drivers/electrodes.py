"""Electrode names and where they sit on the head."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np

_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_PREFIX = re.compile(r"^EEG[\s._:-]+")
_UNIT = re.compile(r"\s*[(\[][^)\]]*[)\]]$")
_REFERENCE = re.compile(r"\s*[-_:/ ]\s*(REF|LE|AR|AVG?|CAR|CMS|GND|LM|RM|CZ|[AM][12]([-+/]?[AM][12])?)$")


@cache
def _sites() -> dict[str, np.ndarray]:
    import mne

    found = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    return {name: np.array([y, -x, z]) / np.linalg.norm([x, y, z]) for name, (x, y, z) in found.items()}


@cache
def _spellings() -> dict[str, str]:
    return {name.upper(): name for name in _sites()} | _OLD_NAMES


def electrode(label: str) -> str | None:
    """The 10-05 name of a scalp electrode, or None: ``"EEG t3-Ref"`` gives ``"T7"``.

    Ear and mastoid references and bipolar pairs such as ``Fp1-F7`` are not scalp electrodes.
    """
    bare = _UNIT.sub("", _PREFIX.sub("", label.strip().upper())).rstrip(".")
    return _spellings().get(bare) or _spellings().get(_REFERENCE.sub("", bare))


def names() -> list[str]:
    return list(_sites())


def positions(labels: Sequence[str]) -> np.ndarray:
    """Where electrodes lie on a spherical head.

    Parameters
    ----------
    labels : sequence of str
        Names of the 10-05 system in their standard spelling, such as ``Fp1``.

    Returns
    -------
    array (channels, 3)
        Unit vectors on the axes nose, left, up.
    """
    return np.array([_sites()[label] for label in labels]).reshape(-1, 3)


def in_fixed_order(labels: Sequence[str]) -> tuple[str, ...]:
    """Front to back, then left to right, so that no result depends on a sender's column order."""
    return tuple(sorted(labels, key=lambda label: tuple(-np.round(_sites()[label][:2], 6))))
