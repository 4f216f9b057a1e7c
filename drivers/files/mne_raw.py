"""BrainVision, FIF and EEGLAB files, and ``Raw`` objects, through MNE."""

import shutil
import warnings
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np

from neurochorus.drivers.events import Column
from neurochorus.drivers.files.markers import MarkerColumns
from neurochorus.drivers.files.stream import BLOCK_VALUES, Block, Contents, FileStream, plain_info
from neurochorus.dsp.errors import InputError

_READERS = {".vhdr": "read_raw_brainvision", ".set": "read_raw_eeglab"}
_PARTS = (".eeg", ".dat", ".vmrk", ".fdt")
_NOT_RECORDED = ("BAD_ACQ_SKIP",)  # MNE fills such a stretch with zeros
_SIGNS_OF_DAMAGE = ("invalid tag", "truncat", "outside data range", "shorter", "not found")


@contextmanager
def _through_mne(noted: list[str]) -> Iterator[None]:
    """MNE raises all kinds of exception at a damaged file, and warns of much that does not concern us."""
    import mne

    with warnings.catch_warnings(record=True) as caught, mne.utils.use_log_level("warning"):
        warnings.simplefilter("always")
        try:
            yield
        except FileNotFoundError as error:
            raise InputError(
                f"A file that belongs to it is missing ({error.filename or error}). "
                "Keep a recording's files in one folder, under their original names."
            ) from error
        except Exception as error:
            raise InputError(
                f"MNE cannot read it as continuous EEG ({type(error).__name__}: {error}). Export it again."
            ) from error
    texts = [str(warning.message) for warning in caught]
    noted += [
        f"It may be cut short or incomplete. MNE says: {text}"
        for text in dict.fromkeys(texts)
        if any(sign in text.lower() for sign in _SIGNS_OF_DAMAGE)
    ]


def read_with_mne(path: Path) -> Contents:
    import mne

    noted: list[str] = []
    reader = getattr(mne.io, _READERS.get(path.suffix.lower(), "read_raw_fif"))
    with _through_mne(noted), ExitStack() as links:
        raw = reader(_with_lower_case_suffix(path, links), preload=False)
        weakref.finalize(raw, links.pop_all().close)
    contents = read_raw(raw)
    contents.warnings += noted
    return contents


def _with_lower_case_suffix(path: Path, links: ExitStack) -> Path:
    """MNE insists on one. Where the file system tells the cases apart, that takes a folder of links."""
    lower = path.with_suffix(path.suffix.lower())
    if lower.exists() and lower.samefile(path):
        return lower
    folder = Path(mkdtemp(prefix="neurochorus-"))
    links.callback(shutil.rmtree, folder, ignore_errors=True)
    (folder / lower.name).symlink_to(path.absolute())
    for part in path.absolute().parent.iterdir():
        for name in (part.name, part.stem + part.suffix.lower(), part.name.lower()):
            if part.suffix.lower() in _PARTS and not (folder / name).is_symlink():
                (folder / name).symlink_to(part)
    return folder / lower.name


def read_raw(raw: Any) -> Contents:
    rate = float(raw.info["sfreq"])
    columns = _columns(raw)
    scale = np.array([[1e6 if column.unit else 1.0] for column in columns])
    n_samples = _readable_length(raw)
    notes = (
        [f"It is cut short; its first {n_samples / rate:g} s are read."] if n_samples < raw.n_times else []
    )
    if raw.info["bads"]:
        notes.append(f"Left out because they are marked bad: {', '.join(raw.info['bads'])}.")
    annotations = [
        (float(a["onset"] - raw.first_time), a["duration"], a["description"]) for a in raw.annotations
    ]
    skips = [(onset, onset + length) for onset, length, label in annotations if label in _NOT_RECORDED]

    def blocks(picks: list[int] | None = None) -> Iterator[Block]:
        step = max(1, BLOCK_VALUES // len(columns))
        for at in range(0, n_samples, step):
            stop = min(at + step, n_samples)
            with _through_mne([]):
                values = raw.get_data(picks, at, stop) * (scale if picks is None else 1)
            times = np.arange(at, stop) / rate
            recorded = np.ones(len(times), bool)
            for begin, end in skips:
                recorded &= (times < begin - 0.5 / rate) | (times >= end - 0.5 / rate)
            yield Block(values[:, recorded], times[recorded], times[recorded])

    finder = MarkerColumns(columns)
    for block in blocks(finder.picks) if finder.picks else ():
        finder.add(block.values, block.stamps)
    markers = [(onset, str(label)) for onset, _, label in annotations] + finder.markers
    stream = FileStream(plain_info(columns, rate, exact=True), n_samples, 0.0, (n_samples - 1) / rate, blocks)
    date = raw.info["meas_date"]
    started = date.timestamp() + raw.first_time if date else None
    return Contents([stream], {"Markers": markers}, notes + finder.warnings, started)


def _columns(raw: Any) -> list[Column]:
    """MNE holds EEG in volts; it is handed on in microvolts."""
    return [
        Column(label, "uV" if kind == "eeg" else "", "bad" if label in raw.info["bads"] else kind)
        for label, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
    ]


def _readable_length(raw: Any) -> int:
    """A header may promise more samples than its data file has."""

    def readable(n: int) -> bool:
        try:
            with _through_mne([]):
                raw.get_data(None, n - 1, n)
        except InputError:
            return False
        return True

    good, bad = 0, int(raw.n_times)
    if bad and readable(bad):
        return bad
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if readable(middle) else (good, middle)
    if not good:
        raise InputError("None of its samples can be read. Export it again.")
    return good
