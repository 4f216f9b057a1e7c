"""Whom a row of the study table means, and which electrodes everybody has."""

from collections.abc import Sequence

from neurochorus.drivers.electrodes import in_fixed_order
from neurochorus.dsp.errors import InputError
from neurochorus.service.core.montage import Montage
from neurochorus.service.offline.pipeline import RecordedHeadset
from neurochorus.service.offline.study.table import EVERYONE, StudyRow, folded

_FEWEST_SHARED = 2


def wearers(row: StudyRow, headsets: Sequence[RecordedHeadset]) -> list[tuple[str, RecordedHeadset]]:
    """The people whom a row means, each with their headset."""
    usable = [headset for headset in headsets if not headset.problem]
    if row.person == EVERYONE and not row.device and usable:
        names = [headset.name for headset in usable]
        return [(each.name if names.count(each.name) == 1 else each.id, each) for each in usable]
    wanted = folded(row.device or row.person)
    found = [headset for headset in headsets if folded(headset.id) == wanted]
    found = found or [headset for headset in headsets if folded(headset.name) == wanted]
    if not found and not row.device:
        found = usable or list(headsets[:1])
    if len(found) != 1:
        raise InputError(
            f"{row.where}: {row.path.name} has no one headset called {row.device or row.person!r}. "
            f"Name one in a column `device`: {', '.join(headset.id for headset in headsets[:40])}."
        )
    if problem := found[0].problem:
        raise InputError(f"{row.where}: {found[0].id} cannot be measured: {problem.rstrip('.')}.")
    return [(found[0].name if row.person == EVERYONE else row.person, found[0])]


def shared_montage(headsets: Sequence[RecordedHeadset]) -> tuple[Montage, list[str]]:
    """Every measure depends on the electrodes, so all people are measured on the same. Also, warnings."""
    unnamed = next((headset for headset in headsets if headset.montage.positions is None), None)
    if unnamed:
        if any(headset.montage != unnamed.montage for headset in headsets):
            raise InputError(
                f"{unnamed.path} has no electrode names, so its channels cannot be matched with those of the "
                "other files. Name them with --channels, or in a [[device]] table of --config."
            )
        return unnamed.montage, [
            "The channels have no electrode names, and are taken to be the same sites in every file."
        ]
    worn = [set(headset.montage.labels) for headset in headsets]
    shared = in_fixed_order(list(set.intersection(*worn)))
    left_out = in_fixed_order(list(set.union(*worn) - set(shared)))
    if left_out and len(shared) < _FEWEST_SHARED:
        narrowest = min(headsets, key=lambda headset: len(headset.montage.labels))
        raise InputError(
            f"The files have {len(shared)} electrodes in common; {narrowest.path.name} has only "
            f"{', '.join(narrowest.montage.labels)}. Make one study for each kind of headset."
        )
    warning = (
        f"The montages differ. Everyone is measured on the {len(shared)} electrodes that all have, without "
        f"{', '.join(left_out)}. Headsets also differ in reference and gain: check that no condition goes "
        "with one kind."
    )
    return Montage.of(shared), [warning] if left_out else []
