"""A participant's course: their trainings, block by block, from the decisions that recordings hold."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from neurochorus.dsp.errors import InputError
from neurochorus.service.core.formatting import significant
from neurochorus.service.feedback import journal
from neurochorus.service.feedback.blinding import Key
from neurochorus.service.feedback.studies import Study
from neurochorus.service.recording import library

_LEAST_S = 5.0  # of good signal, for a mean
_FIELDS = ("block", "value", "threshold", "reward", "inhibited", "measured", "sealed")


@dataclass(frozen=True)
class Block:
    number: int
    good_s: float
    mean: float | None
    threshold: float | None
    rewarded: float | None
    inhibited: float | None


@dataclass(frozen=True)
class Training:
    """One loop in one recording. Means are geometric where it is ``logarithmic``."""

    recording: str
    wearer: str
    started: float
    trains: str
    direction: str
    unit: str
    logarithmic: bool
    study: str | None
    blinded: bool
    """Then the means are of the values shown, since true ones beside the threshold would tell a sham."""
    sham: bool | None
    baseline: float | None
    blocks: tuple[Block, ...]
    participant: str | None = None


def trainings_in(folder: Path, studies: Mapping[str, Study]) -> list[Training]:
    wearing = {each.id: each.participant for each in library.read_wearers(folder)}
    keys = tuple((name, study.key) for name, study in studies.items() if study.unblinded)
    found = []
    for each in _read(folder, (folder / library.MEASURES).stat().st_size, keys):
        who, study = wearing.get(each.wearer), studies.get(each.study or "")
        found.append(replace(each, participant=who, sham=study.tells_sham(who) if study else each.sham))
    return found


def course_of(
    participant: str, recordings: library.Library, studies: Mapping[str, Study]
) -> tuple[list[Training], list[str]]:
    """Oldest first, and why any recording of theirs is left out."""
    trainings: list[Training] = []
    problems = []
    for entry in reversed(recordings.entries()):
        if any(wearer.participant == participant for wearer in entry.wearers):
            try:
                trainings += trainings_in(recordings.root / entry.name, studies)
            except (InputError, OSError) as error:
                problems.append(f"{entry.name} is left out. {getattr(error, 'strerror', error)}")
    return [each for each in trainings if each.participant == participant], problems


@lru_cache(maxsize=2000)
def _read(folder: Path, size: int, keys: tuple[tuple[str, Key], ...]) -> list[Training]:
    """``size`` makes it read a file again that has changed."""
    library.read_manifest(folder)
    rows: dict[tuple[str, str], list[tuple[Any, ...]]] = defaultdict(list)
    abouts = {}
    try:
        for message in library.read_measures(folder, (journal.KIND,)):
            for wearer, entry in message["devices"].items():
                if "about" in entry:
                    abouts[wearer, entry["loop"]] = entry["about"]
                if entry["phase"] in ("baseline", "training"):
                    rows[wearer, entry["loop"]].append((message["t"], *map(entry.get, _FIELDS)))
        return [_training(folder, *at, abouts[at], rows[at], dict(keys)) for at in rows if at in abouts]
    except (LookupError, TypeError, ValueError, AttributeError):
        raise InputError(f"The decisions in {library.MEASURES} are damaged. Restore it.") from None


def _training(
    folder: Path,
    wearer: str,
    loop: str,
    about: dict[str, Any],
    rows: list[tuple[Any, ...]],
    keys: dict[str, Key],
) -> Training:
    settings, logarithmic = about["settings"], about["logarithmic"]
    t, block, value, threshold, reward, inhibited, measured = np.array([row[:-1] for row in rows], float).T
    study = settings["study"]
    if key := keys.get(study):
        opened = (row[-1] and key.unseal(row[-1], journal.sealed_under(loop, row[0])) for row in rows)
        measured = np.array(list(opened), float)
    elif study:
        measured = value
    good = np.isfinite(value + measured)
    step_s = float(np.median(np.diff(t[good]))) if good.sum() > 1 else 0.0

    def mean(values: np.ndarray, chosen: np.ndarray, geometric: bool = False) -> float | None:
        if (chosen & good).sum() * step_s < _LEAST_S:
            return None
        kept = values[chosen & good]
        return significant(math.exp(np.log(kept).mean()) if geometric else kept.mean(), 4)

    def blocks() -> Iterator[Block]:
        for number in np.unique(block[np.isfinite(block)]):
            within = block == number
            levels = mean(measured, within, logarithmic), mean(threshold, within, logarithmic)
            good_s = round(float((within & good).sum() * step_s), 1)
            yield Block(int(number), good_s, *levels, mean(reward, within), mean(inhibited, within))

    return Training(
        recording=folder.name,
        wearer=wearer,
        started=float(t[0]),
        trains=_title(settings),
        direction=settings["direction"],
        unit=about["unit"].replace("uV^2", "µV²"),
        logarithmic=logarithmic,
        study=study,
        blinded=bool(study and not key),
        sham=None if study else bool(settings["sham_of"] or settings["sham_log"]),
        baseline=mean(measured, np.isnan(block), logarithmic),
        blocks=tuple(blocks()),
    )


def _title(settings: dict[str, Any]) -> str:
    """Trainings with one title can share a curve."""
    bands = " over ".join(
        "{:g} to {:g} Hz".format(*settings[key]) for key in ("band", "over") if settings[key]
    )
    sites = f" at {', '.join(settings['sites'])}" * bool(settings["sites"])
    return (bands or settings["measure"]) + " from the peak" * settings["relative"] + sites
