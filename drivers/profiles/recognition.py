"""From a stream's metadata to its layout."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from neurochorus.drivers.events import Column, StreamInfo
from neurochorus.drivers.profiles.columns import (
    EEG_TYPE,
    SIGNAL_TYPES,
    VAGUE_TYPES,
    Selection,
    name_channels,
    role,
    select,
)
from neurochorus.drivers.profiles.layout import Layout
from neurochorus.drivers.profiles.profile import Profile, built_in_profiles, matches, plain
from neurochorus.drivers.profiles.units import is_counts, microvolts_per, unit_in_label
from neurochorus.dsp.errors import InputError

MAX_CHANNELS = 256
MAX_COLUMNS = 2048
_MAX_LABEL = 200
_ASSUMED = "so microvolts are assumed. If that is wrong, set `unit` for this device."
NO_UNIT = f"No unit is declared, {_ASSUMED}"
_GENERIC = "generic"
_SIGNAL_RATES = (100, 5000)
# Given no source id, pylsl makes one with Python's hash(), which differs from run to run.
_PYTHON_HASH = re.compile(r"-?\d{15,19}")


class NotEeg(InputError):
    """The stream is not a person's EEG: markers, motion, band power, or one of our own outputs."""


def recognise(
    info: StreamInfo,
    extra_profiles: Sequence[Profile] = (),
    *,
    profile: str | None = None,
    channels: Sequence[str] | None = None,
    unit: str | None = None,
) -> Layout:
    """Work out what a stream's columns are. The rate is not judged here.

    ``extra_profiles`` are tried before the built-in ones, and ``profile`` picks one by name. ``channels``
    names the EEG columns, or all columns; an empty name leaves one out. ``unit`` overrides the stream's.
    Raises ``NotEeg`` for what is not a headset, and ``InputError`` for a headset that cannot serve.
    """
    chosen = _choose(info, extra_profiles, profile)
    _refuse_other_streams(info, chosen)
    selection = select([_shortened(column) for column in info.columns], chosen)
    if chosen.name == _GENERIC and not (profile or info.profile):
        _require_eeg_type(info, selection)
    if channels is not None:
        name_channels(selection, channels)
    _check_channel_count(selection)
    return _layout(info, chosen, selection, unit)


def _choose(info: StreamInfo, extra: Sequence[Profile], wanted: str | None) -> Profile:
    known = {profile.name: profile for profile in extra}
    own = list(known.values())
    known |= {profile.name: profile for profile in built_in_profiles() if profile.name not in known}
    if wanted:
        if wanted not in known:
            raise InputError(f"There is no profile {wanted!r}. Use one of: {', '.join(sorted(known))}.")
        return known[wanted]
    by_reader = [known[info.profile]] if info.profile in known else []
    fitting = [p for p in own if p.fits(info)] or by_reader or [p for p in known.values() if p.fits(info)]
    return fitting[0] if fitting else known[_GENERIC]


def _refuse_other_streams(info: StreamInfo, profile: Profile) -> None:
    if plain(info.manufacturer) == "neurochorus":
        raise NotEeg("It is an output of neurochorus.")
    if info.format == "string":
        raise NotEeg("It carries text, such as markers.")
    if profile.not_eeg:
        raise NotEeg(f"It is {profile.not_eeg}.")
    if len(info.columns) > MAX_COLUMNS:
        kind = InputError if EEG_TYPE.fullmatch(plain(info.type)) else NotEeg
        raise kind(f"It has {len(info.columns)} columns; the limit is {MAX_COLUMNS}. Send fewer.")


def _shortened(column: Column) -> Column:
    return Column(column.label[:_MAX_LABEL], column.unit[:_MAX_LABEL], column.type[:_MAX_LABEL])


def _require_eeg_type(info: StreamInfo, selection: Selection) -> None:
    """Electrode labels alone do not make EEG: impedance and quality streams have them too."""
    kind = plain(info.type)
    columns = selection.columns
    says_eeg = any(site or EEG_TYPE.fullmatch(plain(columns[i].type)) for i, site in selection.eeg.items())
    if EEG_TYPE.fullmatch(kind) or (kind in VAGUE_TYPES and says_eeg):
        return
    problem = f"Its type is {info.type[:_MAX_LABEL]!r}, not 'EEG'."
    if kind not in SIGNAL_TYPES or role(info.name) or not _SIGNAL_RATES[0] <= info.rate <= _SIGNAL_RATES[1]:
        raise NotEeg(f"{problem} If it is EEG, add a profile for it.")
    selection.notes.append(f"{problem} It is taken for EEG: exclude it if it is not.")


def _check_channel_count(selection: Selection) -> None:
    if not selection.eeg:
        reasons = "; ".join(list(dict.fromkeys(selection.left_out.values()))[:5])
        raise NotEeg(f"None of its columns is EEG ({reasons or 'it has none'}).")
    if len(selection.eeg) > MAX_CHANNELS:
        raise InputError(
            f"It has {len(selection.eeg)} EEG channels; the limit is {MAX_CHANNELS}. "
            "Send fewer, or leave some out by giving them empty names in `channels`."
        )


def _layout(info: StreamInfo, profile: Profile, selection: Selection, unit: str | None) -> Layout:
    named = all(selection.eeg.values())
    scales = [_scale(selection.columns[index], profile, unit) for index in selection.eeg]
    notes = [*selection.notes, *(note for _, note in scales), profile.note]
    if not named:
        notes.append("Its channels have no electrode names. ISC and microstates start once they are named.")
    counter = _find(selection, profile.counter)
    source_id_is = _source_id_kind(info, profile)
    by_host = profile.id_from == "hostname" and plain(info.hostname) not in ("", "localhost")
    fallback = info.hostname if by_host else info.name
    return Layout(
        profile=profile.name,
        labels=tuple(site or str(n) for n, site in enumerate(selection.eeg.values(), 1)),
        named=named,
        left_out=_left_out(selection),
        notes=tuple(note for note in dict.fromkeys(notes) if note),
        rails=profile.rails,
        delay_s=profile.delay_s,
        uncertainty_s=profile.uncertainty_s,
        source_id_is=source_id_is,
        id_hint=info.device_id or (info.source_id if source_id_is == "unique" else fallback),
        columns=tuple(selection.columns),
        picks=np.array(list(selection.eeg), dtype=np.intp),
        scale=np.array([[scale] for scale, _ in scales]),
        counter_column=counter,
        counter_cycle=None if counter is None else profile.counter_modulus,
        interpolated_column=_find(selection, profile.interpolated),
        valid_column=_find(selection, profile.valid),
        unit_assumed=all(note == NO_UNIT for _, note in scales),
    )


def _scale(column: Column, profile: Profile, override: str | None) -> tuple[float, str]:
    """Microvolts for each unit of a column, and a note if that had to be assumed."""
    declared = column.unit.strip() or unit_in_label(column.label)
    if override is not None and not (microvolts_per(override) or is_counts(override)):
        raise InputError(f"{override!r} is not a unit of EEG. Use V, mV, uV, nV or counts.")
    for unit in (override or "", declared, profile.unit or ""):
        if scale := microvolts_per(unit):
            return scale, ""
        if is_counts(unit):
            if profile.microvolts_per_count:
                return profile.microvolts_per_count, ""
            return 1.0, "Counts are taken as microvolts. Give microvolts_per_count in a profile."
    return 1.0, f"The unit {declared!r} is not known, {_ASSUMED}" if declared else NO_UNIT


def _find(selection: Selection, patterns: Sequence[str]) -> int | None:
    return next(
        (i for i in sorted(selection.left_out) if matches(selection.columns[i].label, patterns)), None
    )


def _left_out(selection: Selection) -> dict[str, str]:
    reasons: dict[str, str] = {}
    for index, why in sorted(selection.left_out.items()):
        label = selection.columns[index].label.strip() or f"column {index + 1}"
        reasons[f"{label} (column {index + 1})" if label in reasons else label] = why
    return reasons


def _source_id_kind(info: StreamInfo, profile: Profile) -> Literal["unique", "constant", "changing"]:
    if _PYTHON_HASH.fullmatch(info.source_id):
        return "changing"
    return profile.source_id_is if info.source_id.strip() else "constant"
