"""Every real recording gives the right channels, rate and scale, or says why it cannot."""

import csv
import logging

import edfio
import mne
import numpy as np
import pytest
import pyxdf

from neurochorus.drivers.files import read
from neurochorus.dsp.errors import InputError
from support.data import recording, recordings
from support.files import play

EPOC = "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4"
MUSE = "TP9 AF7 AF8 TP10"


def numbers(path, skip, columns, delimiter=","):
    with path.open(newline="") as file:
        rows = list(csv.reader(file, delimiter=delimiter))[skip:]
    return np.array([[float(row[column]) for column in columns] for row in rows if row[columns[0]]]).T


def by_mne(path, picks):
    raw = mne.io.read_raw(path, verbose="error")
    return raw, raw.get_data(picks) * 1e6


def by_pyxdf(path, **options):
    logging.getLogger("pyxdf").setLevel(logging.ERROR)
    return pyxdf.load_xdf(path, dejitter_timestamps=False, **options)[0]


@pytest.mark.parametrize("person", [1, 2, 3, 4])
def test_emotivpro_edf(person):
    path = recording(f"emotiv/person-{person}.edf")
    opened = read(path)
    got = play(opened)
    assert (got.labels, got.info.rate, got.info.device_id) == (EPOC, 128, f"person-{person}")
    assert (got.layout.profile, got.layout.counter_modulus(128)) == ("emotivpro-export", 128)
    np.testing.assert_allclose(got.eeg, by_mne(path, EPOC.split())[1], atol=1e-6)
    seconds, milliseconds = by_mne(path, ["TIME_STAMP_s", "TIME_STAMP_ms"])[1]
    np.testing.assert_allclose(got.times, seconds + milliseconds / 1000, atol=1e-6)
    assert (opened.warnings, opened.markers) == ((), ())


def test_testbench_edf():
    path = recording("formats/emotiv-testbench-no-contact.edf")
    got = play(read(path))
    assert (got.labels, got.info.rate, got.layout.counter_modulus(128)) == (EPOC, 128, 129)
    np.testing.assert_allclose(got.eeg, by_mne(path, EPOC.split())[1], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "n_channels", "rate"),
    [
        ("flicker/person-5.edf", 8, 240),
        ("arithmetic/person-0-task.edf", 19, 500),
        ("rest/eyes-closed.edf", 30, 250),
    ],
)
def test_research_edf(name, n_channels, rate):
    opened = read(recording(name))
    got = play(opened)
    raw, expected = by_mne(recording(name), np.arange(n_channels))
    assert (got.layout.named, got.info.rate, opened.duration) == (True, rate, pytest.approx(raw.duration))
    np.testing.assert_allclose(got.eeg, expected, atol=1e-9)
    np.testing.assert_allclose(got.times, raw.times, atol=1e-9)
    assert list(opened.markers) == list(zip(raw.annotations.onset, raw.annotations.description, strict=True))


def test_bdf_with_a_status_channel():
    path = recording("formats/stim-channel.bdf")
    opened = read(path)
    got = play(opened)
    raw, expected = by_mne(path, "eeg")
    assert (got.labels, got.info.rate) == ("C3 C4 Cz", 500)
    np.testing.assert_allclose(got.eeg, expected, atol=1e-6)
    events = mne.find_events(raw, verbose="error")
    assert list(opened.markers) == [(sample / 500, str(code)) for sample, _, code in events]
    assert len(events) == 9


def test_brainvision():
    opened = read(recording("formats/test.vhdr"))
    got = play(opened)
    counts = np.fromfile(recording("formats/test.eeg"), "<i2").reshape(-1, 32).T
    assert got.labels.startswith("Fp1 Fp2 F3 F4 C3") and got.info.rate == 1000
    np.testing.assert_allclose(got.eeg, counts[:26] * 0.5, atol=1e-9)
    assert (0.486, "Stimulus/S253") in opened.markers


@pytest.mark.parametrize("name", ["test.eeg", "test.vmrk"])
def test_brainvision_s_other_files_point_to_the_header(name):
    with pytest.raises(InputError, match=r"Give the \.vhdr"):
        read(recording(f"formats/{name}"))


EMOKIT = [2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 13, 15, 16, 17]


@pytest.mark.parametrize(
    ("name", "labels", "rate", "skip", "columns", "n_markers", "duration"),
    [
        ("emotivpro-v2.csv", EPOC, 128, 2, range(3, 17), 8, 12.57),
        ("emotiv-testbench.csv", EPOC, 128, 1, range(2, 16), 1, 12.41),
        ("muselsl.csv", MUSE, 256, 1, range(1, 5), 52, 31.24),
        ("mind-monitor.csv", MUSE, 256, 1, range(21, 25), 4, 8.5),
        ("openbci-v6.txt", "1 2 3 4 5 6 7 8", 250, 5, range(1, 9), 0, 89.84),
    ],
)
def test_text_exports(name, labels, rate, skip, columns, n_markers, duration):
    path = recording(f"formats/{name}")
    opened = read(path)
    got = play(opened)
    assert (got.labels, got.info.rate, len(opened.markers)) == (labels, rate, n_markers)
    np.testing.assert_allclose(got.eeg, numbers(path, skip, columns), rtol=1e-15)
    assert (got.times[0], opened.duration) == (pytest.approx(0, abs=1e-6), pytest.approx(duration, abs=0.01))
    assert len(opened.warnings) == (not got.layout.named)


def test_muselsl_s_stamps_are_handed_on_as_they_are():
    path = recording("formats/muselsl.csv")
    got = play(read(path))
    assert not got.info.exact and (np.diff(got.stamps) < 0).any()
    np.testing.assert_array_equal(got.stamps, numbers(path, 1, [0])[0])


def test_emotivpro_s_stamps_keep_the_headset_s_true_rate():
    path = recording("formats/emotivpro-v2.csv")
    opened, (stamps,) = read(path), numbers(path, 2, [0])
    np.testing.assert_allclose(opened.started + play(opened).times, stamps, rtol=0, atol=1e-6)


def test_emokit():
    path = recording("formats/emokit-semicolons.csv")
    opened = read(path)
    got = play(opened)
    assert (got.labels, got.info.rate) == ("F3 F4 P7 FC6 F7 F8 T7 P8 FC5 AF4 T8 O2 O1 AF3", 128)
    np.testing.assert_allclose(got.eeg, 0.51 * numbers(path, 1, EMOKIT, ";"))
    assert "were lost" in opened.warnings[0]


def test_openbci_takes_its_names_from_the_user():
    path = recording("formats/openbci-v6.txt")
    assert "--channels" in read(path).warnings[0]
    opened = read(path, channels=["Fp1", "Fp2", "C3", "C4", "", "P8", "O1", "O2"])
    got = play(opened)
    assert (got.labels, got.layout.counter_modulus(250), opened.warnings) == (
        "Fp1 Fp2 C3 C4 P8 O1 O2",
        256,
        (),
    )
    assert got.eeg[4, 0] == -3284.86


def test_eye_state_needs_its_rate():
    path = recording("emotiv/eye-state.csv")
    with pytest.raises(InputError, match=r"no time column.*--rate"):
        read(path)
    opened = read(path, rate=128)
    got = play(opened)
    assert (got.labels, opened.markers[:2]) == (EPOC, ((0, "class=0"), (188 / 128, "class=1")))
    np.testing.assert_array_equal(got.eeg, numbers(path, 1, range(14)))


@pytest.mark.parametrize("rate", [None, 256])
def test_a_1_hz_export_cannot_serve(rate):
    with pytest.raises(InputError, match=r"rate of 0\.9\d+ Hz.*Recording Interval"):
        read(recording("formats/mind-monitor-1hz.csv"), rate=rate)


@pytest.mark.parametrize(
    ("name", "n_headsets", "n_channels", "rate"),
    [("muse.xdf", 1, 4, 256), ("two-hosts.xdf", 2, 32, 500), ("clock-resets.xdf", 1, 8, 100)],
)
def test_xdf_agrees_with_pyxdf(name, n_headsets, n_channels, rate):
    path = recording(f"formats/{name}")
    opened = read(path)
    raw, synced = by_pyxdf(path, synchronize_clocks=False), by_pyxdf(path)
    eeg = [at for at, stream in enumerate(raw) if stream["info"]["type"] == ["EEG"]]
    origin = min(synced[at]["time_stamps"][0] for at in eeg)
    assert len(opened.headsets) == len(eeg) == n_headsets
    for number, at in enumerate(eeg):
        got = play(opened, number)
        assert (got.info.rate, got.info.device_id) == (rate, path.stem if n_headsets == 1 else "")
        np.testing.assert_array_equal(got.eeg, raw[at]["time_series"].T[:n_channels])
        np.testing.assert_allclose(got.stamps, raw[at]["time_stamps"], rtol=0, atol=1e-6)
        # pyxdf fits a line through the offsets, which scatter by up to 0.6 ms; we hand each one on.
        np.testing.assert_allclose(got.times, synced[at]["time_stamps"] - origin, rtol=0, atol=1e-3)
        replayed = np.array([offset.offset - got.offsets[0].offset for offset in got.offsets])
        recorded = np.array(raw[at]["clock_values"]) - raw[at]["clock_values"][0]
        assert np.abs(replayed[:, None] - recorded).min(axis=1).max() < 1e-8
    texts = [stream for stream in synced if stream["info"]["channel_format"] == ["string"]]
    expected = [
        (t - origin, v[0]) for s in texts for t, v in zip(s["time_stamps"], s["time_series"], strict=True)
    ]
    assert list(opened.markers) == [(pytest.approx(time, abs=1e-3), label) for time, label in expected]


def test_an_xdf_without_eeg_says_what_it_has():
    with pytest.raises(InputError, match=r"no usable EEG stream.*test stream 0 counter.*type is 'data'"):
        read(recording("formats/empty-streams.xdf"))


def test_edfio_agrees_on_when_a_recording_began():
    (path,) = recordings("rest/*.edf")
    with path.open("rb") as file:
        assert read(path).started == edfio.read_edf(file.read()).startdatetime.timestamp()
    assert read(recording("flicker/person-1.edf")).started is None  # anonymised
    assert read(recording("emotiv/person-1.edf")).started == 1780485906.37825  # 19:25:06.37825 at UTC+8
