import numpy as np
import pytest

from neurochorus.drivers.events import Chunk
from neurochorus.drivers.files import read
from neurochorus.dsp.errors import InputError
from support.data import recording
from support.engine import load
from support.routes import sbs2_packet

EPOC = "F3 FC5 AF3 F7 T7 P7 O1 O2 P8 T8 F8 AF4 FC6 F4"
EMOCAP = "P4 Pz O2 O1 P3 TP10 TP9 C4 Cz C3 F4 Fpz Fz F3"
EEG = np.random.default_rng(0).integers(0, 1 << 14, (400, 14))
TAKEN = np.r_[0:120, 140:400]  # the gap spans the battery's packet
META = """\
ann:film: part 1:1400000000000:0:emocap_SN2012
early:1400000000100:77
START:1400000001000:1
scene: 2:1400000002563:181
"""


@pytest.fixture
def path(tmp_path):
    (file := tmp_path / "ann.raw").write_bytes(b"".join(sbs2_packet(n, EEG[n]) for n in TAKEN))
    return file


def stamps_of(opened):
    events = [event for _, batch in opened.events(chunk_s=200) for event in batch]
    return np.concatenate([event.stamps for event in events if isinstance(event, Chunk)])


def test_the_counter_places_the_samples_and_the_meta_file_names_them(path):
    path.with_suffix(".meta").write_text(META)
    opened, (eeg, rate, labels) = read(path), load(path)
    np.testing.assert_allclose(eeg, 0.51 * EEG[TAKEN].T)
    np.testing.assert_array_equal(stamps_of(opened) * rate, TAKEN)
    assert (" ".join(labels), opened.warnings, opened.started) == (EMOCAP, (), 1400000001.0)
    assert opened.markers == ((200 / 128, "scene: 2"),)


def test_a_loss_of_whole_cycles_shows_in_the_meta_file(path):
    path.with_suffix(".meta").write_text(META.replace("02563", "05586"))
    assert "about 3 s more were lost" in read(path).warnings[0]


def test_without_a_meta_file_the_layout_is_assumed_aloud_and_can_be_given(path):
    assert " ".join(load(path)[2]) == EPOC and "taken to be an EPOC's" in read(path).warnings[0]
    assert " ".join(load(path, channels=EMOCAP.split())[2]) == EMOCAP
    assert read(path, channels=EMOCAP.split()).warnings == ()


def test_a_repeated_packet_and_half_a_packet_are_left_out(path):
    data = path.read_bytes()
    path.write_bytes(data[:64] + data[32:-5])
    np.testing.assert_allclose(load(path)[0], 0.51 * EEG[TAKEN[:-1]].T)
    assert "cut short" in read(path).warnings[0]


@pytest.mark.parametrize("data", [b"short", bytes(3200), np.random.default_rng(1).bytes(3200)], ids=len)
def test_another_kind_of_raw_file_is_refused(path, data):
    path.write_bytes(data)
    with pytest.raises(InputError, match="do not count up"):
        read(path)


def test_a_real_file_is_read_whole_and_as_its_own_program_does():
    path = recording("packets/smartphone-brain-scanner.raw")
    (eeg, _, labels), packets = load(path), np.fromfile(path, np.uint8).reshape(-1, 32).astype(int)
    # Smartphone Brain Scanner's own table of bits for O2, the lowest first.
    bits = [*range(140, 144), *range(128, 136), 120, 121]
    counts = sum((packets[:, bit // 8 + 1] >> bit % 8 & 1) << place for place, bit in enumerate(bits))
    np.testing.assert_allclose(eeg[labels.index("O2")], 0.51 * counts)
    assert np.count_nonzero(np.diff(stamps_of(read(path))) > 1.5 / 128) == 8
