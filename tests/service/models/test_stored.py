import json

import numpy as np
import pytest

from neurochorus.drivers.electrodes import positions
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates import BandPass, gfp_peaks
from neurochorus.service.core.montage import Montage
from neurochorus.service.models.map_fitting import PeakCollector
from neurochorus.service.models.maps import maps_for, maps_from_document, maps_to_document, read_maps
from support.microstates import CAP, EPOC, canonical

# Written out in full: every later release must go on reading this.
VERSION_1 = """{
  "format": "neurochorus-microstate-maps", "version": 1,
  "channels": ["Fp1", "Fp2", "T3", "T4", "P7", "P8", "O1", "O2"],
  "maps": {"C": [2, 2, 1, 1, 0, 0, -1, -1], "A": [1, -1, 1, -1, 1, -1, 1, -1]},
  "polarity": false,
  "origin": {"method": "modkmeans", "band": [2.0, 20.0], "gev": 0.7, "people": 3, "peaks": 900}
}"""


def test_version_1_is_read_and_survives_a_round_trip(tmp_path):
    (tmp_path / "maps.json").write_text(VERSION_1, encoding="utf-8-sig")
    maps = read_maps(tmp_path / "maps.json")
    assert (maps.letters, maps.channels[2], maps.origin.people) == ("AC", "T7", 3)
    np.testing.assert_allclose(maps.maps[0], np.array([1, -1] * 4) / np.sqrt(8))
    again = maps_from_document(json.loads(json.dumps(maps_to_document(maps))))
    assert (again.letters, again.channels, again.origin) == (maps.letters, maps.channels, maps.origin)
    np.testing.assert_allclose(again.maps, maps.maps)


def test_maps_are_matched_to_another_montage_by_name():
    backwards = CAP[::-1]
    document = json.loads(VERSION_1) | {
        "channels": list(backwards),
        "maps": dict(zip("ABCD", canonical(backwards).tolist(), strict=True)),
    }
    wider = (*EPOC, "FT9")
    found = maps_for(Montage(wider, positions(wider)), maps_from_document(document))
    assert found.channels == EPOC
    np.testing.assert_allclose(found.maps, canonical(EPOC), atol=1e-12)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"format": "other"}, "not a maps file"),
        ({"version": 2, "new": 1}, "version 2.*Upgrade"),
        ({"version": "1"}, "no valid version"),
        ({"extra": 1}, "extra"),
        ({"channels": ["Fz"] * 8}, "Fz appears twice"),
        ({"channels": ["ECG"] * 8}, "'ECG' is not a scalp electrode"),
        ({"channels": ["Fz", "Cz"]}, "at least 8"),
        ({"maps": {"A": [1.0, 2.0], "B": [2.0, 1.0]}}, "2 values for 8 channels"),
        ({"maps": {"A": [1.0] * 8, "B": [*range(8)]}}, "same on every channel"),
        ({"maps": {"A": [float("nan")] * 8, "B": [*range(8)]}}, "finite"),
        ({"maps": {"A": [10**400] * 8, "B": [*range(8)]}}, "maps.A"),
        ({"maps": {"-": [*range(8)], "B": [*range(8)]}}, "pattern"),
        ({"maps": {"A\n": [*range(8)], "B": [*range(8)]}}, "pattern"),
        ({"maps": {"A": [*range(8)]}}, "at least 2"),
    ],
)
def test_a_damaged_document_is_refused(change, complaint):
    with pytest.raises(InputError, match=complaint):
        maps_from_document(json.loads(VERSION_1) | change)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (None, "Cannot read"),
        (b"\xff\x00", "not JSON"),
        (b"[" * 99_999, "not JSON"),
        (b" " * 2**20, "1 MB"),
        (b"[]", "not a maps"),
    ],
    ids=["absent", "binary", "deep", "large", "list"],
)
def test_a_bad_file_is_refused_by_name(tmp_path, content, complaint):
    path = tmp_path / "mine.json"
    if content:
        path.write_bytes(content)
    with pytest.raises(InputError, match=rf"{complaint}.*mine\.json|mine\.json.*{complaint}"):
        read_maps(path)


@pytest.mark.parametrize("size", [1, 13, 2000])
def test_collected_peaks_do_not_depend_on_chunks(size):
    samples, good = np.random.default_rng(0).standard_normal((5, 2000)), np.arange(2000) % 700 > 20
    collector = PeakCollector([4, 0, 2], 128.0, (2, 20))
    for at in range(0, 2000, size):
        collector.add(samples[:, at : at + size], good[at : at + size])
    expected = gfp_peaks(BandPass(3, 128.0).process(samples[[4, 0, 2]], good))
    assert expected.shape[1] > 100
    np.testing.assert_array_equal(collector.peaks(), expected.astype(np.float32))
