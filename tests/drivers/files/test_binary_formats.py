"""EDF, the formats that MNE reads, and what is common to all recordings."""

import datetime
import shutil

import edfio
import mne
import numpy as np
import pytest

from neurochorus.drivers.events import Chunk, Closed, Opened, TextChunk
from neurochorus.drivers.files import from_raw, read
from neurochorus.dsp.errors import InputError
from support.data import recordings
from support.files import play

EEG = np.random.default_rng(0).uniform(-90, 90, (3, 1000))
LABELS = ["Fp1", "Cz", "O1"]


def signals(unit="uV", per_microvolt=1.0, labels=LABELS):
    span = (-100 * per_microvolt, 100 * per_microvolt)
    return [
        edfio.EdfSignal(row * per_microvolt, 100, label=label, physical_dimension=unit, physical_range=span)
        for label, row in zip(labels, EEG, strict=True)
    ]


def whole_numbers(label, values, rate=100):
    full = (-32768, 32767)
    return edfio.EdfSignal(
        np.asarray(values, float), rate, label=label, physical_range=full, digital_range=full
    )


def write(path, found=None, **options):
    path.parent.mkdir(exist_ok=True)
    edfio.Edf(found or signals(), **options).write(path)
    return path


@pytest.fixture
def raw():
    info = mne.create_info([*LABELS, "Fp2", "STI 014"], 100.0, ["eeg"] * 3 + ["eog", "stim"])
    trigger = np.zeros(1000)
    trigger[700:705] = 7
    made = mne.io.RawArray(
        np.vstack([EEG * 1e-6, EEG[0] * 1e-6, trigger]), info, first_samp=250, verbose="error"
    )
    made.set_meas_date(datetime.datetime(2025, 3, 1, tzinfo=datetime.UTC))
    return made.set_annotations(mne.Annotations([1.5], [0], ["film"]))


@pytest.mark.parametrize(
    ("unit", "factor"), [("uV", 1), ("UV", 1), ("mV", 1e-3), ("V", 1e-6), ("nV", 1e3), ("", 1)]
)
def test_the_file_s_own_unit_is_trusted(tmp_path, unit, factor):
    opened = read(write(tmp_path / "a.edf", signals(unit, factor)))
    np.testing.assert_allclose(play(opened).eeg, EEG, atol=0.004)
    assert bool(opened.warnings) == (not unit)


@pytest.mark.parametrize("chunk_s", [0.03, 1.0, 60.0])
def test_events_come_in_order_and_on_time(tmp_path, chunk_s):
    notes = [edfio.EdfAnnotation(2.5, None, "Début"), edfio.EdfAnnotation(0, None, "start")]
    opened = read(write(tmp_path / "a.edf", annotations=notes))
    seen, markers, before = [], [], 500.0
    for now, events in opened.events(start=500.0, chunk_s=chunk_s):
        for event in events:
            seen.append((event.uid, type(event)))
            if isinstance(event, Chunk | TextChunk):
                assert before - 1e-9 <= event.stamps[0] <= event.stamps[-1] <= event.arrival <= now
            if isinstance(event, TextChunk):
                markers += zip(event.stamps, event.samples, strict=True)
        before = now
    for stream in opened.streams:
        kinds = [kind for uid, kind in seen if uid == stream.info.uid]
        assert (kinds[0], kinds[-1], kinds.count(Opened), kinds.count(Closed)) == (Opened, Closed, 1, 1)
    assert markers == [(500.0, ("start",)), (502.5, ("Début",))]
    np.testing.assert_allclose(play(opened, start=500.0, chunk_s=chunk_s).times, 500 + np.arange(1000) / 100)


def test_two_files_of_one_name_are_two_people(tmp_path):
    first, second = (write(tmp_path / folder / "Zoë 1.EDF") for folder in ("class a", "clâss b"))
    infos = [read(path).headsets[0].info for path in (first, second, first)]
    assert {info.device_id for info in infos} == {"Zoë 1"}
    assert len({info.uid for info in infos}) == 3
    assert infos[0].source_id == infos[2].source_id != infos[1].source_id


@pytest.mark.parametrize("stem", ["obci_eeg1", "EmotivDataStream-Motion", "cap_ACC", "emocap"])
def test_a_file_s_name_is_not_taken_for_a_sender_s(tmp_path, stem):
    assert play(read(write(tmp_path / f"{stem}.edf"))).layout.profile == "generic"


def test_signals_at_other_rates_are_not_resampled(tmp_path):
    trigger = np.zeros(4000)
    trigger[1200:1210] = 3
    extra = [whole_numbers("ECG", np.zeros(4000), 400), whole_numbers("Trigger", trigger, 400)]
    opened = read(write(tmp_path / "a.edf", [*signals(), *extra, whole_numbers("Pz", np.zeros(500), 50)]))
    got = play(opened)
    assert (got.labels, got.info.rate, opened.markers) == ("Fp1 Cz O1", 100, ((3.0, "3"),))
    assert "Pz: sampled at another rate" in opened.warnings[0]


def test_a_discontinuous_edf_keeps_its_gap(tmp_path):
    path = write(tmp_path / "a.edf", annotations=[edfio.EdfAnnotation(0.5, None, "x")])
    data = path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+9\x14\x14\0\0", b"+19\x14\x14\0")
    path.write_bytes(data)
    opened = read(path)
    assert opened.duration == pytest.approx(20)
    assert play(opened).times[899:901] == pytest.approx([8.99, 19.0])


def test_emotiv_s_edf_columns(tmp_path):
    milliseconds = np.r_[np.arange(400), np.arange(450, 1010), np.zeros(40)] * 10  # a gap, and padding
    interpolated, index = np.zeros((2, 1000))
    interpolated[10:12], index[[20, 30]] = 1, [1, -1]
    columns = {
        "TIME_STAMP_s": milliseconds // 1000,
        "TIME_STAMP_ms": milliseconds % 1000,
        "COUNTER": np.arange(1000) % 100,
        "INTERPOLATED": interpolated,
        "MarkerIndex": index,
        "MarkerValueInt": np.abs(index) * 22,
    }
    opened = read(
        write(tmp_path / "a.edf", [*(whole_numbers(*item) for item in columns.items()), *signals()])
    )
    got = play(opened)
    np.testing.assert_allclose(got.times, milliseconds[:960] / 1000)
    assert np.flatnonzero(np.isnan(got.eeg).all(axis=0)).tolist() == [10, 11]
    assert opened.markers == ((0.2, "22"), (0.3, "22 end"))


def test_an_edf_cut_short_gives_what_it_has(tmp_path):
    path = write(tmp_path / "a.edf")
    path.write_bytes(path.read_bytes()[:-1000])
    opened = read(path)
    np.testing.assert_allclose(play(opened).eeg, EEG[:, :800], atol=0.004)
    assert "cut short" in opened.warnings[0]


def test_options_fill_in_but_never_overrule(tmp_path):
    named, unnamed = (
        write(tmp_path / "a.edf"),
        write(tmp_path / "b.edf", signals(labels=["ch1", "ch2", "ch3"])),
    )
    assert play(read(named, rate=100, channels=["FP1", "", "O1"])).labels == "Fp1 O1"
    assert play(read(unnamed, channels=["C3", "C4", ""])).labels == "C3 C4"
    for path, options, said in [
        (named, {"rate": 128}, "--rate is 128, but the file says 100"),
        (named, {"rate": float("nan")}, "--rate is nan"),
        (named, {"channels": ["Fp1", "Pz", "O1"]}, "--channels names column 2 Pz, but the file calls it Cz"),
        (unnamed, {"channels": ["C3"]}, "--channels does not fit.*3 EEG columns"),
    ]:
        with pytest.raises(InputError, match=said):
            read(path, **options)


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("a.edf", None, "no such file"),
        ("a.edf", b"", "empty"),
        ("a.edf", b"hello" * 100, "not EDF"),
        ("a.xdf", b"hello", "not an XDF"),
        ("a.fif", b"hello" * 100, "MNE cannot read it"),
        ("a.set", b"hello" * 100, "MNE cannot read it"),
        ("a.vhdr", b"hello" * 100, "MNE cannot read it"),
        ("a.xlsx", b"PK", r"'\.xlsx' is not known.*\.csv"),
        ("a.csv", b"PK\x03\x04", "spreadsheet"),
    ],
)
def test_what_is_not_a_recording(tmp_path, name, content, said):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=said) as caught:
        read(tmp_path / name)
    assert name in str(caught.value)


def test_a_raw_object(raw):
    opened = from_raw(raw, "anna")
    got = play(opened)
    assert (got.labels, got.info.device_id, opened.duration) == ("Fp1 Cz O1", "anna", 10)
    np.testing.assert_allclose(got.eeg, EEG)
    assert opened.markers == ((1.5, "film"), (7.0, "7"))
    assert opened.started == raw.info["meas_date"].timestamp() + 2.5
    np.testing.assert_array_equal(raw.get_data("eeg"), EEG * 1e-6)
    with pytest.raises(InputError, match=r"type ndarray.*Raw"):
        from_raw(EEG, "anna")


def test_bad_channels_and_unrecorded_stretches_are_left_out(raw):
    raw.info["bads"] = ["Cz"]
    opened = from_raw(raw.set_annotations(mne.Annotations([2], [1], ["BAD_ACQ_SKIP"])), "anna")
    got = play(opened)
    assert got.labels == "Fp1 O1" and "Cz" in opened.warnings[0]
    assert got.times[199:201] == pytest.approx([1.99, 3.0])


@pytest.mark.parametrize(
    ("saved", "name"), [("a_raw.fif", "B.FIF"), ("a_raw.fif.gz", "B.fif.gz"), ("a.set", "B.SET")]
)
def test_fif_and_eeglab(tmp_path, raw, saved, name):
    if saved.endswith(".set"):
        mne.io.RawArray(EEG * 1e-6, mne.create_info(LABELS, 100.0, "eeg"), verbose="error").set_annotations(
            mne.Annotations([1.5], [0], ["film"])
        ).export(tmp_path / saved, verbose="error")
    else:
        raw.save(tmp_path / saved, verbose="error")
    opened = read((tmp_path / saved).rename(tmp_path / name))
    got = play(opened)
    assert (got.labels, got.info.device_id, opened.warnings) == ("Fp1 Cz O1", "B", ())
    assert opened.markers[0] == (pytest.approx(1.5), "film")
    np.testing.assert_allclose(got.eeg, EEG, atol=1e-4)


def test_a_fif_cut_short_gives_what_it_has(tmp_path, raw):
    path = tmp_path / "a_raw.fif"
    raw.save(path, verbose="error")
    path.write_bytes(path.read_bytes()[:-5000])
    opened = read(path)
    np.testing.assert_allclose(play(opened).eeg, EEG[:, :700], atol=1e-4)
    assert any("cut short" in warning for warning in opened.warnings)


def test_brainvision_in_capitals_cut_short_or_without_its_data(tmp_path):
    for path in recordings("formats/test.*"):
        shutil.copyfile(path, tmp_path / path.name.upper())
    assert len(read(tmp_path / "TEST.VHDR").markers) == 13
    data = tmp_path / "TEST.EEG"
    data.write_bytes(data.read_bytes()[:320_001])
    opened = read(tmp_path / "TEST.VHDR")
    assert opened.duration == pytest.approx(5) and "cut short" in opened.warnings[0]
    data.unlink()
    with pytest.raises(InputError, match=r"missing.*test\.eeg"):
        read(tmp_path / "TEST.VHDR")
