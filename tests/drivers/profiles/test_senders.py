"""Each sender as its own source code or manual describes it."""

import numpy as np
import pytest

from neurochorus.drivers.events import Column, StreamInfo
from neurochorus.drivers.profiles import NotEeg, built_in_profiles, recognise

EPOC = "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4"
INSIGHT = "AF3 T7 Pz T8 AF4"
MUSE = "TP9 AF7 AF8 TP10"
EMOCAP = "TP10 FZ P3 CZ C4 TP9 PZ P4 F3 C3 O1 F4 FPZ O2"


def columns(labels, unit="", kind="EEG"):
    return [Column(label, unit, kind) for label in (labels.split() if isinstance(labels, str) else labels)]


def stream(name, described, kind="EEG", rate=128.0, **more):
    described = [Column()] * described if isinstance(described, int) else described
    return StreamInfo("uid", name, rate, tuple(described), kind, hostname="laptop-7", **more)


def taken(layout, n_columns):
    """Which columns reach the measures: each holds its own number, plus one so that none is a flag of 0."""
    samples = np.repeat(np.arange(n_columns, dtype=np.float32)[:, None], 2, axis=1) + 1
    if layout.interpolated_column is not None:
        samples[layout.interpolated_column] = 0
    eeg, counter = layout.split(samples)
    return np.round(eeg[:, 0] / layout.scale[:, 0] - 1).tolist(), None if counter is None else counter[0] - 1


def emotivpro(sensors, tail):
    described = columns("Timestamp", "seconds") + columns("Counter Interpolate")
    described += columns(sensors, "microvolts") + columns(tail)
    return stream("EmotivDataStream-EEG", described, source_id="EPOCX-E50208A1", manufacturer="Emotiv")


@pytest.mark.parametrize("sensors", [EPOC, INSIGHT])
@pytest.mark.parametrize("tail", ["HardwareMarker Markers", "HardwareMarker"])
def test_emotivpro(sensors, tail):
    info = emotivpro(sensors, tail)
    layout = recognise(info)
    assert (layout.profile, " ".join(layout.labels), layout.notes) == ("emotivpro", sensors, ())
    assert taken(layout, len(info.columns)) == (list(range(3, 3 + len(sensors.split()))), 1)
    assert set(layout.left_out) == {"Timestamp", "Counter", "Interpolate", *tail.split()}
    assert [layout.counter_modulus(rate) for rate in (128, 256, 127.1, 255.4, 0)] == [
        128,
        256,
        128,
        256,
        None,
    ]
    assert (layout.source_id_is, layout.id_hint) == ("unique", "EPOCX-E50208A1")


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_emotivpro_s_interpolated_samples_are_missing(dtype):
    samples = np.full((5, 19), 4200, dtype).T
    samples[2] = [0, 1, 0, 2, 0]
    eeg, _ = recognise(emotivpro(EPOC, "HardwareMarker Markers")).split(samples)
    np.testing.assert_array_equal(eeg, np.tile([4200, np.nan, 4200, np.nan, 4200], (14, 1)))
    assert eeg.dtype == np.float64 and eeg.flags.c_contiguous
    assert not np.isnan(samples).any()


def test_emotivpro_without_labels_is_stripped_but_not_named():
    layout = recognise(stream("EmotivDataStream-EEG", 19))
    assert not layout.named
    assert taken(layout, 19) == (list(range(3, 17)), 1)


def test_legacy_emotiv_app():
    labels = f"COUNTER INTERPOLATED RAW_CQ {EPOC} GYROX GYROY TIMESTAMP ES_TIMESTAMP MARKER SYNC_SIGNAL"
    layout = recognise(stream("Emotiv", columns(labels, "uV"), source_id="edk1234", format="double64"))
    assert (layout.profile, " ".join(layout.labels)) == ("emotiv-legacy", EPOC)
    assert taken(layout, 23) == (list(range(3, 17)), None)
    assert (layout.source_id_is, layout.id_hint) == ("constant", "laptop-7")


def test_emotiv_lsl_has_pylsl_s_default_source_id():
    layout = recognise(stream("Epoc X", columns(EPOC, "microvolts"), source_id="-4817305629104735512"))
    assert (layout.profile, " ".join(layout.labels)) == ("emotiv-lsl", EPOC)
    assert (layout.source_id_is, layout.id_hint, layout.counter_modulus(256)) == (
        "changing",
        "laptop-7",
        None,
    )


@pytest.mark.parametrize("name", ["Emocap 3", "tablet"])
@pytest.mark.parametrize("unit", ["", "counts"])
def test_emocap(name, unit):
    layout = recognise(stream(name, columns(EMOCAP, unit) + columns("CQ Counter"), format="int16"))
    assert (layout.profile, layout.counter_modulus(128)) == ("emocap", 129)
    assert " ".join(layout.labels) == EMOCAP.replace("FPZ", "Fpz").replace("Z", "z")
    assert taken(layout, 16) == (list(range(14)), 15)
    assert layout.split(np.full((16, 1), 8192, np.int16))[0] == pytest.approx(8192 * 0.51)


def test_a_bridge_that_has_converted_the_emocap_s_counts_is_believed():
    assert recognise(stream("tablet", columns(EMOCAP, "microvolts"))).scale.max() == 1


def test_emocap_28_gives_its_first_half():
    layout = recognise(stream("sbs", columns(EMOCAP) + columns([f"{label}_2" for label in EMOCAP.split()])))
    assert taken(layout, 28)[0] == list(range(14))


def test_the_smartphone_brain_scanner_s_emotiv_order():
    order = "P7 FC6 T7 P8 O2 O1 FC5 F3 F4 T8 F7 F8 AF4 AF3"
    layout = recognise(stream("sbs", columns(f"{order} CQ")))
    assert (layout.profile, " ".join(layout.labels)) == ("emocap", order)


@pytest.mark.parametrize("extra", [["Right AUX"], ["AUX_RIGHT"], []])
def test_muselsl(extra):
    described = columns([*MUSE.split(), *extra], "microvolts")
    layout = recognise(stream("Muse", described, source_id="Muse00:55:DA:B0:0A:17", rate=256))
    assert (layout.profile, " ".join(layout.labels), list(layout.left_out)) == ("muselsl", MUSE, extra)
    assert -2048 * 0.48828125 <= layout.rails[0] < -990 and 990 < layout.rails[1] <= 2047 * 0.48828125


@pytest.mark.parametrize("source_id", ["BlueMuse", "LSLBridge"])
@pytest.mark.parametrize("aux", [["Right AUX"], []])
@pytest.mark.parametrize(
    "stamps", [[], ["Secondary Timestamp"], ["Secondary Timestamp (Base)", "Secondary Timestamp (Remainder)"]]
)
def test_bluemuse(source_id, aux, stamps):
    name = "Muse-1A2B (00:55:da:b3:1a:2b) EEG"
    described = columns(MUSE.split() + aux, "microvolts") + columns(stamps, "seconds", "timestamp")
    for metadata in (described, len(described)):
        layout = recognise(stream(name, metadata, source_id=source_id))
        assert (layout.profile, " ".join(layout.labels)) == ("bluemuse", MUSE)
        assert (layout.source_id_is, layout.id_hint) == ("constant", name)


@pytest.mark.parametrize("n", [4, 8, 16])
def test_openbci(n):
    layout = recognise(stream("obci_eeg1", n, source_id="openbcigui", rate=250))
    assert (layout.profile, layout.named, layout.source_id_is) == ("openbci", False, "constant")
    assert layout.labels == tuple(str(i + 1) for i in range(n))
    assert "no electrode names" in layout.notes[-1]


def test_unicorn_combined():
    layout = recognise(stream("my cap", 17, "Data", source_id="UN-2021.05.36", rate=250))
    assert (layout.profile, layout.named) == ("unicorn", False)
    assert taken(layout, 17) == (list(range(8)), 15)
    samples = np.ones((17, 3), np.float32)
    samples[16, 1] = 0
    assert np.isnan(layout.split(samples)[0]).all(axis=0).tolist() == [False, True, False]
    assert layout.counter_modulus(250) > 250 * 86_400


def test_unicorn_split():
    layout = recognise(stream("my cap_EEG", 8, source_id="UN-2021.05.36", rate=250))
    assert (layout.profile, len(layout.labels), layout.named) == ("unicorn-split", 8, False)


def test_neurosity_crown():
    order = "CP3 C3 F5 PO3 PO4 F6 C4 CP4"
    layout = recognise(stream("Crown-459", columns(order), source_id="7f" * 16))
    assert (layout.profile, " ".join(layout.labels)) == ("neurosity-crown", order)


def test_smarting_with_motion_columns():
    layout = recognise(stream("Android_EEG_010026", columns("Fp1 Fp2 M1 M2 Cz GyroX GyroY GyroZ", "uV")))
    assert (layout.profile, layout.labels) == ("generic", ("Fp1", "Fp2", "Cz"))


QUALITY = f"Timestamp BatteryPercent Overall Signal {EPOC}"
SIDE_STREAMS = [
    stream("EmotivDataStream-Motion", columns("Timestamp Counter Interpolate Q0 Q1 Q2 Q3 ACCX"), "Motion"),
    stream("EmotivDataStream-Motion", columns("Timestamp Counter Interpolate Q0 Q1 Q2 Q3 ACCX")),
    stream("EmotivDataStream-Performance Metrics", columns("Timestamp Engagement Focus"), "EEG"),
    stream("EmotivDataStream-Contact-Quality", columns(QUALITY), "Contact-Quality"),
    stream("EmotivDataStream-EEG-Quality", columns(QUALITY), "EEG-Quality"),
    stream("EmotivDataStream-EEG-Quality", columns(QUALITY), "EEG"),
    stream("renamed", columns(QUALITY), "EEG", manufacturer="Emotiv"),
    stream("EmotivDataStream-Band-Power", columns("Timestamp AF3/theta AF3/alpha"), "Band-Power"),
    stream("powers", columns("AF3/theta AF3/alpha AF3/betaL Delta_TP9")),
    stream("Muse", columns("PPG1 PPG2 PPG3", "mmHg", "PPG"), "PPG", source_id="Muse00:55"),
    stream("Muse", columns("X Y Z", "g", "accelerometer"), "ACC", source_id="Muse00:55"),
    stream("Muse-1A2B (00:55) Gyroscope", columns("X Y Z", "dps", ""), "Gyroscope", source_id="BlueMuse"),
    stream("obci_eeg2", 125, source_id="openbcigui"),
    stream("obci_eeg3", 5, source_id="openbcigui"),
    stream("obci_eeg3", 1, source_id="openbcigui"),
    *(stream(f"cap_{kind}", 3, kind, source_id="UN-2021") for kind in ("ACC", "GYR")),
    *(stream(f"cap_{kind}", 1, "EEG", source_id="UN-2021") for kind in ("CNT", "BAT", "VALID")),
    stream("Crown-459 Markers", 1, "Markers", format="string", rate=0),
    stream("words", columns("Cz"), format="string"),
    stream("amp", columns(EPOC, "kOhm")),
    stream("amp", columns(EPOC), "Impedance"),
    stream("robot", 12, "Data"),
    stream("robot", columns([f"joint {n} angle" for n in range(17)], "deg", ""), "Data"),
    stream("lzc", columns("Cz"), manufacturer="neurochorus"),
]


@pytest.mark.parametrize("info", SIDE_STREAMS, ids=lambda info: f"{info.name}/{info.type}")
def test_side_streams_are_not_people(info):
    with pytest.raises(NotEeg):
        recognise(info)


def test_the_built_in_profiles_have_distinct_names():
    names = [profile.name for profile in built_in_profiles()]
    assert len(set(names)) == len(names)
