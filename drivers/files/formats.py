"""Open a file of any format, and check that it can serve."""

import hashlib
import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from neurochorus.drivers.events import StreamInfo
from neurochorus.drivers.files.edf import read_edf
from neurochorus.drivers.files.mne_raw import read_raw, read_with_mne
from neurochorus.drivers.files.options import MIN_RATE, Options, too_slow
from neurochorus.drivers.files.recording import Recording
from neurochorus.drivers.files.sbs2 import read_sbs2
from neurochorus.drivers.files.stream import Contents, FileStream, Marker, marker_stream
from neurochorus.drivers.files.xdf import read_xdf
from neurochorus.drivers.profiles import Layout, NotEeg, Profile, recognise
from neurochorus.dsp.errors import InputError

MAX_HOURS = 48
_TEXT = (".csv", ".tsv", ".txt", ".easy")
_THROUGH_MNE = (".vhdr", ".fif", ".fif.gz", ".set")
_COMPANIONS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set", ".info": ".easy", ".meta": ".raw"}
SUFFIXES = (".xdf", ".edf", ".bdf", *_THROUGH_MNE, *_TEXT, ".raw")


def read(
    path: str | os.PathLike[str],
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    profiles: Sequence[Profile] = (),
) -> Recording:
    """Open a recording. Its samples stay on disk until they are played.

    Raises ``InputError``, which names the file, the cause and the remedy, if it cannot serve.

    Parameters
    ----------
    path : path
        A file in one of the formats that the commands read.
    rate : float, optional
        The sampling rate in Hz, for a file that lacks it.
    channels : sequence of str, optional
        Electrode names, where they are lacking: one for each EEG column, or for each column. An empty name
        leaves a column out.
    profiles : sequence of Profile
        The user's own, which are tried before the built-in ones.

    Returns
    -------
    Recording
        With its ``duration`` in seconds, ``markers`` as (seconds, label), and ``warnings``. Its ``events()``
        yields the ``(now, events)`` that ``Engine.process`` takes, a second at a time.
    """
    path = Path(path)
    options = Options(rate, channels, profiles)
    with _about(path):
        return _assemble(path, _stem(path), _contents(path, options), options)


def from_raw(
    raw: Any, name: str, channels: Sequence[str] | None = None, profiles: Sequence[Profile] = ()
) -> Recording:
    """Open an MNE ``Raw`` as a recording. It is neither copied nor changed.

    Channels marked bad are left out, and so are stretches annotated ``BAD_ACQ_SKIP``. Other annotations are
    only markers.

    Parameters
    ----------
    raw : mne.io.Raw
        Continuous data.
    name : str
        It becomes the device id.
    channels : sequence of str, optional
        Electrode names, where they are lacking: one for each EEG column, or for each column. An empty name
        leaves a column out.
    profiles : sequence of Profile
        The user's own, which are tried before the built-in ones.

    Returns
    -------
    Recording
        As from ``read``.
    """
    with _about(name):
        if not hasattr(raw, "first_time"):
            raise InputError(f"It is of type {type(raw).__name__}. Give continuous data, as an mne.io.Raw.")
        return _assemble(Path(name), name, read_raw(raw), Options(None, channels, profiles))


@contextmanager
def _about(subject: Path | str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from error
    except OSError as error:
        raise InputError(f"{subject}: It cannot be read ({error.strerror}). Check the path.") from error


def _stem(path: Path) -> str:
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def _contents(path: Path, options: Options) -> Contents:
    if not path.is_file():
        found = "It is a folder" if path.is_dir() else "There is no such file"
        raise InputError(f"{found}. Give the path of a recording.")
    if not path.stat().st_size:
        raise InputError("It is empty (0 bytes). Copy or export it again.")
    suffix = path.name[len(_stem(path)) :].lower()
    if suffix in (".edf", ".bdf"):
        return read_edf(path)
    if suffix in _TEXT:
        from neurochorus.drivers.files.text.export import read_export  # it loads numba

        return read_export(path, options)
    if suffix == ".xdf":
        return read_xdf(path, options.profiles)
    if suffix == ".raw":
        return read_sbs2(path, options.channels is not None)
    if suffix in _THROUGH_MNE:
        return read_with_mne(path)
    if suffix in _COMPANIONS:
        raise InputError(f"It is one part of a recording. Give the {_COMPANIONS[suffix]} file beside it.")
    raise InputError(f"The format {suffix!r} is not known. Save it as one of {', '.join(SUFFIXES)}.")


def _assemble(path: Path, stem: str, contents: Contents, options: Options) -> Recording:
    headsets, others = _sort_streams(contents, options)
    infos = options.with_channels(options.with_rate([stream.info for stream in headsets]))
    layouts = [recognise(info, options.profiles) for info in infos]
    if all(0 < info.rate < MIN_RATE for info in infos):
        raise too_slow(infos[0].rate)
    end = max(stream.last for stream in headsets)
    duration = max(stream.last + 1 / (stream.info.rate or float("inf")) for stream in headsets)
    if not duration <= MAX_HOURS * 3600:
        raise InputError(f"Its times span more than {MAX_HOURS} hours. Check its stamps, or split it.")
    contents.warnings += _notes(infos, layouts)
    # Streams that take turns under one source id are one headset that reconnected.
    senders = {(info.name, info.source_id, info.hostname, info.wearer) for info in infos}
    alone = len(senders) == 1 and _take_turns(headsets)
    infos = [_named(info, layout, path, stem, alone) for info, layout in zip(infos, layouts, strict=True)]
    headsets = [_with_uid(replace(stream, info=info)) for stream, info in zip(headsets, infos, strict=True)]
    markers = _markers_within(contents, duration)
    others += [marker_stream(name, _source_id(path), found, end) for name, found in markers.items() if found]
    return Recording(
        path=path,
        streams=(*headsets, *map(_with_uid, others)),
        headsets=tuple(headsets),
        markers=tuple(sorted((m for found in markers.values() for m in found), key=lambda m: m[0])),
        duration=float(duration),
        warnings=tuple(f"{path}: {warning}" for warning in dict.fromkeys(contents.warnings)),
        started=contents.started,
    )


def _sort_streams(contents: Contents, options: Options) -> tuple[list[FileStream], list[FileStream]]:
    headsets, others, reasons = [], [], []
    for stream in contents.streams:
        try:
            recognise(stream.info, options.profiles)
            headsets.append(stream)
        except InputError as error:
            reasons.append(f"{stream.info.name!r}: {error}" if stream.info.name else str(error))
            if not isinstance(error, NotEeg):
                contents.warnings.append(reasons[-1])
            others.append(stream)
    if not headsets:
        found = " ".join(reasons[:5]) or "None of its streams has samples."
        raise InputError(f"It holds no usable EEG stream. {found} Give a recording of the raw EEG.")
    return headsets, others


def _notes(infos: list[StreamInfo], layouts: list[Layout]) -> Iterator[str]:
    for info, layout in zip(infos, layouts, strict=True):
        prefix = f"{info.name!r}: " if len(infos) > 1 else ""
        # The layout's own note on names comes last, and cannot know of --channels.
        notes = (info.problem, *(layout.notes if layout.named else layout.notes[:-1]))
        yield from (prefix + note for note in notes if note)
        if not layout.named:
            yield (
                f"{prefix}Its {len(layout.labels)} channels have no electrode names, so there will be no ISC "
                "and no microstates. Name them in order with --channels."
            )


def _take_turns(streams: list[FileStream]) -> bool:
    ordered = sorted(streams, key=lambda stream: stream.first)
    return all(ordered[i].last <= ordered[i + 1].first for i in range(len(ordered) - 1))


def _named(info: StreamInfo, layout: Layout, path: Path, stem: str, alone: bool) -> StreamInfo:
    if not info.name:
        # The profile is settled first, so that a file's name is never taken for a sender's.
        info = replace(info, profile=layout.profile, name=stem, source_id=_source_id(path))
    return replace(info, device_id=stem) if alone else info


def _source_id(path: Path) -> str:
    return "file-" + hashlib.sha256(os.fsencode(path.absolute())).hexdigest()[:10]


def _with_uid(stream: FileStream) -> FileStream:
    return replace(stream, info=replace(stream.info, uid=str(uuid.uuid4())))


def _markers_within(contents: Contents, duration: float) -> dict[str, list[Marker]]:
    """A marker just outside the EEG, such as the one that starts a film, is kept; a wild one is not."""
    kept = {
        name: sorted((m for m in found if -600 <= m[0] <= duration + 600), key=lambda m: m[0])
        for name, found in contents.markers.items()
    }
    if n_lost := sum(map(len, contents.markers.values())) - sum(map(len, kept.values())):
        contents.warnings.append(f"{n_lost} markers lie more than 10 minutes outside the EEG; left out.")
    return kept
