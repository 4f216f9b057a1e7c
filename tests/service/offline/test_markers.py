"""Which markers of files reach the results."""

import numpy as np
import pytest

from neurochorus.drivers.files import read
from neurochorus.drivers.profiles import recognise
from neurochorus.service.engine import Engine
from neurochorus.service.engine.settings import checked_settings
from neurochorus.service.offline.pipeline import play, without_measures
from support.files import Xdf

TIMES = 100 + np.arange(512) / 256


def recorded(path, streams, name="Blue-Muse-2265: EEG"):
    """A headset without labels, and marker streams as (name, rate, format, times, rows)."""
    file = Xdf().stream(1, name, [], 256, count=4)
    file.samples(1, TIMES, np.random.default_rng(0).normal(0, 10, (len(TIMES), 4)))
    for number, (stream, rate, form, times, rows) in enumerate(streams, 2):
        file.stream(number, stream, [], rate, "Markers", form, name, len(rows[0]))
        file.samples(number, times, rows)
    file.offset(1, 100, 0)
    path.write_bytes(file.close())
    return read(path)


def markers_of(*recordings):
    messages = (
        m for each in play(recordings, Engine(without_measures(checked_settings(None)))) for m in each
    )
    return sorted((round(m["t"], 3), m["source"], m["label"]) for m in messages if m["kind"] == "marker")


@pytest.mark.parametrize(("form", "value"), [("int32", 1), ("string", "1")])
def test_equal_markers_count_once_across_files_but_each_within_one(tmp_path, form, value):
    streams = [(name, 0, form, [100.5], [[value]]) for name in ("blink", "jaw")]
    one = recorded(tmp_path / "a.xdf", streams)
    other = recorded(tmp_path / "b.xdf", [("keys", *streams[0][1:])])
    assert markers_of(one) == markers_of(one, other) == [(0.5, "blink", "1"), (0.5, "jaw", "1")]


def test_contact_quality_gives_no_markers_but_a_sampled_trigger_does(tmp_path):
    levels, pulse = 1 + np.arange(64)[:, None] // 8 % [2, 3, 4, 5], 7 * (np.arange(64)[:, None] // 8 == 4)
    streams = [
        (f"Blue-Muse-2265: {name}", 32, "float32", TIMES[::8], levels) for name in ("HSI", "Stability")
    ]
    recording = recorded(tmp_path / "a.xdf", [*streams, ("Port", 32, "int16", TIMES[::8], pulse)])
    assert (recording.markers, markers_of(recording)) == (((1, "7"),), [(1, "Port", "7")])


@pytest.mark.parametrize(
    ("name", "is_muse"),
    [("Blue-Muse-2265: EEG", True), ("muse_eeg", True), ("MuseS-1E58", True), ("Museum", False)],
)
def test_the_electrodes_of_a_muse_are_known(tmp_path, name, is_muse):
    labels = recognise(recorded(tmp_path / "a.xdf", [], name).headsets[0].info).labels
    assert " ".join(labels) == ("TP9 AF7 AF8 TP10" if is_muse else "1 2 3 4")
