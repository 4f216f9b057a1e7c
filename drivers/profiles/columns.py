"""Decide which columns of a stream are EEG, and which electrodes they are."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from neurochorus.drivers.electrodes import electrode, electrodes_in
from neurochorus.drivers.events import Column
from neurochorus.drivers.profiles.profile import Profile, matches, plain
from neurochorus.drivers.profiles.units import is_other_quantity, unit_in_label
from neurochorus.dsp.errors import InputError

EEG_TYPE = re.compile(r"(raw\W?)?eeg(\W?(raw|data|signal))?")
SIGNAL_TYPES = {"signal", "signals", "exg", "biosignal", "biosignals"}  # as OpenViBE and Mentalab send EEG
VAGUE_TYPES = {"", "data", "raw", "mixed", "unknown", "none", "n/a", *SIGNAL_TYPES}
_ROLES = {
    "a counter": r"count(er)?|cnt|index|idx|seq(uence)?|pack(et|age)"
    r"|sample (num(ber)?|no|id)|^samples?$|^unnamed",
    "a time": r"time(stamps?)?|stamps?|date(time)?|^t$|secs?|seconds",
    "a marker": r"markers?|mrk|trig(gers?)?|trg|events?|sti|stim(ulus)?|status|sync|annotations?|elements"
    r"|class|label|epoch|condition|trial|subject",
    "a quality signal": r"cq|eq|quality|interpolated?|valid(ity|ation)?|batt?(ery)?|imp(edance)?|hsi|rssi",
    "motion": r"(acc(el(erometer|eration)?)?|gyro?(scope)?|mag(netometer)?|quat(ernion)?)[xyzw]?"
    r"|mot(ion)?|^[xyz]$",
    "band power": r"delta|theta|alpha|beta[lh]?|gamma|pow(er)?|fft|psd",
    "an auxiliary input": r"aux|analog|digital|misc|other|not used|unused|[hv]?eog[lr]?|e[ckm]g|ppg|gsr|eda"
    r"|resp(iration)?|temp(erature)?|pulse|spo|cms|drl|gnd|^ref(erence)?$",
}
_ROLE_PATTERNS = {role: re.compile(rf"\b({words})\b") for role, words in _ROLES.items()}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_NUMBERED = re.compile(r"(\D*)\d+(\s*[(\[].*)?")
_ANONYMOUS = re.compile(r"(ch|chan|channel|eeg)?\W*\d*")
_EAR = re.compile(r"(eeg\W*)?[am][12](\W+([am][12]|ref|le))?")


@dataclass
class Selection:
    """The verdict on each column, by its position."""

    columns: list[Column]
    eeg: dict[int, str] = field(default_factory=dict)  # -> electrode, or "" where it is not known
    left_out: dict[int, str] = field(default_factory=dict)  # -> why
    notes: list[str] = field(default_factory=list)

    def leave_out(self, index: int, why: str) -> None:
        self.eeg.pop(index, None)
        self.left_out[index] = why


def role(label: str) -> str | None:
    """What a label says its column is, if that is something other than EEG."""
    words = " ".join(_WORD.findall(label.removesuffix(f"({unit_in_label(label)})"))).lower()
    whole = " ".join(re.findall(r"[a-z]+", label.lower()))
    for name, pattern in _ROLE_PATTERNS.items():
        if pattern.search(words) or pattern.search(whole):
            return name
    return None


def select(columns: Sequence[Column], profile: Profile) -> Selection:
    selection = _described(list(columns), profile)
    renamed = {plain(old): new for old, new in profile.rename.items()}
    labels = [renamed.get(plain(column.label), column.label) for column in selection.columns]
    sites = electrodes_in([label if electrode(label) or not role(label) else "" for label in labels])
    for index, (column, site) in enumerate(zip(selection.columns, sites, strict=True)):
        if why := _why_not_eeg(column, site, profile):
            selection.leave_out(index, why)
        else:
            selection.eeg[index] = site or ""
    if _names_electrodes(selection):
        _keep_electrodes(selection)
    else:
        _keep_unnamed(selection)
    return selection


def _described(columns: list[Column], profile: Profile) -> Selection:
    """The columns, less labels that cannot be trusted, plus those that the profile fixes."""
    notes = []
    if any(column.label.strip() for column in columns) and columns[-1] == Column():
        # A short list may have skipped any column, so no label is sure to be in its place.
        notes.append(
            f"The stream describes fewer than its {len(columns)} columns, so its labels are ignored."
        )
        columns = [Column()] * len(columns)
    fixed = next((names for names in profile.columns if len(names) == len(columns)), None)
    if fixed and all(_ANONYMOUS.fullmatch(plain(column.label)) for column in columns):
        columns = [Column(name, old.unit, old.type) for name, old in zip(fixed, columns, strict=True)]
    return Selection(columns, notes=notes)


def _is_typed_otherwise(column: Column) -> bool:
    return not (plain(column.type) in VAGUE_TYPES or EEG_TYPE.fullmatch(plain(column.type)))


def _why_not_eeg(column: Column, site: str | None, profile: Profile) -> str | None:
    if matches(column.label, profile.counter):
        return "a counter"
    if matches(column.label, profile.interpolated + profile.valid):
        return "a quality signal"
    if not site and (found := role(column.label)):
        return found
    if matches(column.label, profile.ignore):
        return f"ignored by the profile {profile.name}"
    if _is_typed_otherwise(column):
        return f"of type {column.type.strip()}"
    unit = column.unit or unit_in_label(column.label)
    return f"measured in {unit.strip()}" if is_other_quantity(unit) else None


def _numbered(selection: Selection) -> dict[int, str]:
    """The text before the number, for candidates labelled like ``Ch1``."""
    found = {index: _NUMBERED.fullmatch(plain(selection.columns[index].label)) for index in selection.eeg}
    return {index: match[1] for index, match in found.items() if match}


def _names_electrodes(selection: Selection) -> bool:
    """Numbered channels can look like electrodes by chance: BioSemi's C1 to C32 include C3 and C4."""
    numbered = _numbered(selection)
    n_sites = sum(n == 1 for site, n in Counter(selection.eeg.values()).items() if site)
    n_anonymous = sum(not selection.eeg[index] for index in numbered)
    one_series = len(numbered) == len(selection.eeg) and len(set(numbered.values())) == 1
    return n_sites > 0 and n_anonymous <= 3 * n_sites and not (one_series and n_anonymous)


def _keep_electrodes(selection: Selection) -> None:
    uses = Counter(selection.eeg.values())
    for index, site in list(selection.eeg.items()):
        if not site:
            labelled = selection.columns[index].label.strip()
            selection.leave_out(index, "not a scalp electrode" if labelled else "no label")
        elif uses[site] > 1:
            selection.leave_out(index, f"one of {uses[site]} columns labelled {site}")
    if repeated := [site for site, n in uses.items() if site and n > 1]:
        selection.notes.append(
            f"More than one column is labelled {', '.join(repeated)}, so those are left out. "
            "Correct the labels at the sender, or name all columns with `channels`."
        )


def _keep_unnamed(selection: Selection) -> None:
    numbered = _numbered(selection)
    for index, site in list(selection.eeg.items()):
        if len(numbered) > len(selection.eeg) / 2 and index not in numbered and not site:
            selection.leave_out(index, "not one of the numbered channels")
        else:
            selection.eeg[index] = ""


def name_channels(selection: Selection, channels: Sequence[str]) -> None:
    """Apply the user's names: one for each EEG column, or one for each column."""
    n_columns = len(selection.columns)
    if len(channels) not in (len(selection.eeg), n_columns):
        whole = f", or {n_columns} for all columns" if n_columns != len(selection.eeg) else ""
        raise InputError(
            f"{len(channels)} channel names were given, but the stream has {len(selection.eeg)} EEG columns. "
            f"Give {len(selection.eeg)} names in the stream's order{whole}; an empty name leaves one out."
        )
    places = range(n_columns) if len(channels) == n_columns else list(selection.eeg)
    for index, name in zip(places, channels, strict=True):
        _name_column(selection, index, name)
    selection.eeg = dict(sorted(selection.eeg.items()))
    if repeated := [site for site, n in Counter(selection.eeg.values()).items() if n > 1]:
        raise InputError(f"The channel names include {repeated[0]} more than once. Name each electrode once.")
    if not selection.eeg:
        raise InputError("The channel names leave every column out. Name at least one scalp electrode.")


def _name_column(selection: Selection, index: int, name: str) -> None:
    column, site = selection.columns[index], electrode(name)
    if site is None:
        if name.strip() not in ("", "-") and not role(name) and not _EAR.fullmatch(plain(name)):
            raise InputError(
                f"{name!r} is not an electrode of the 10-05 system, such as Fp1, Cz or TP10. "
                "Correct it, or give an empty name to leave that column out."
            )
        if index in selection.eeg:
            selection.leave_out(index, "left out by the channel names given")
        return
    if _is_typed_otherwise(column) or (not electrode(column.label) and role(column.label)):
        raise InputError(
            f"Column {index + 1} ({column.label!r}) cannot be {site}: it is {selection.left_out[index]}. "
            "Check the order of the names, and give that column an empty one."
        )
    if (own := selection.eeg.get(index)) and own != site:
        selection.notes.append(f"The column that the sender labels {own} is taken as {site}, as configured.")
    selection.left_out.pop(index, None)
    selection.eeg[index] = site
