"""Electrode names and where they sit on the head."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache

import numpy as np

_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_PREFIX = re.compile(r"^EEG[\s._:-]+")
_UNIT = re.compile(r"\s*[(\[][^)\]]*[)\]]$")
_REFERENCE = re.compile(r"\s*[-_:/ ]\s*(REF|LE|AR|AVG?|CAR|CMS|GND|LM|RM|CZ|[AM][12]([-+/]?[AM][12])?)$")
_PAIR = re.compile(r"(\w+?)\s*([-_:/])\s*(.+)")


@cache
def _sites() -> dict[str, np.ndarray]:
    import mne

    found = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    return {name: np.array([y, -x, z]) / np.linalg.norm([x, y, z]) for name, (x, y, z) in found.items()}


@cache
def _spellings() -> dict[str, str]:
    return {name.upper(): name for name in _sites()} | _OLD_NAMES


def _bare(label: str) -> str:
    return _UNIT.sub("", _PREFIX.sub("", label.strip().upper())).rstrip(".")


def electrode(label: str) -> str | None:
    """The 10-05 name of a scalp electrode, or None: ``"EEG t3-Ref"`` gives ``"T7"``.

    Ear and mastoid references and bipolar pairs such as ``Fp1-F7`` are not scalp electrodes.
    """
    bare = _bare(label)
    return _spellings().get(bare) or _spellings().get(_REFERENCE.sub("", bare))


def electrodes_in(labels: Sequence[str]) -> list[str | None]:
    """Likewise for a whole montage, which alone tells whether ``P3-Pz`` is P3 or one link of a bipolar chain.

    A reference of any name counts if three quarters of the electrodes share it.
    """
    sites = [electrode(label) for label in labels]
    pairs: dict[int, tuple[str, str]] = {}
    for at, label in enumerate(labels):
        if (pair := _PAIR.fullmatch(_bare(label))) and (first := _spellings().get(pair[1])):
            second = electrode(pair[3])
            if second or (pair[2] == "-" and not sites[at]):
                pairs[at] = first, second or pair[3]
    if len(pairs) < 2:
        return sites
    ((reference, n_shared),) = Counter(second for _, second in pairs.values()).most_common(1)
    n_others = sum(site is not None for at, site in enumerate(sites) if at not in pairs)
    if n_shared >= 0.75 * (len(pairs) + n_others):
        for at, (first, second) in pairs.items():
            sites[at] = first if second == reference != first else None
    elif len(links := [at for at, (_, second) in pairs.items() if second in _sites()]) > n_shared:
        # A chain may pass through Cz and end at an ear, and those links look like referenced electrodes.
        for at in range(len(sites)) if len(links) > n_others else links:
            sites[at] = sites[at] if _bare(labels[at]) in _spellings() else None
    return sites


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
