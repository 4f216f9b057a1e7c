import numpy as np
import pytest

from neurochorus.drivers.electrodes import electrode, in_fixed_order, positions
from neurochorus.drivers.events import Column, StreamInfo
from neurochorus.drivers.profiles import recognise


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("FPZ", "Fpz"),
        (" af3 ", "AF3"),
        ("EEG T3", "T7"),
        ("EEG.t6", "P8"),
        ("EEG Fp1-REF", "Fp1"),
        ("C3-A2", "C3"),
        ("O1:M2", "O1"),
        ("Fc5.", "FC5"),
        ("O2 (uV)", "O2"),
        ("Fp1-F7", None),
        ("EEG A2-A1", None),
        ("CQ_AF3", None),
        ("EEG.Counter", None),
        ("", None),
    ],
)
def test_spellings(label, name):
    assert electrode(label) == name


def test_axes_are_nose_left_up():
    assert np.abs(positions(["Fpz", "T7", "Cz"])).argmax(axis=1).tolist() == [0, 1, 2]
    assert positions(["Fpz", "T7", "Cz"]).diagonal().min() > 0.9


def test_fixed_order_runs_front_to_back_and_left_to_right():
    assert in_fixed_order(["O2", "T8", "Cz", "F4", "T7", "O1", "F3"]) == (
        "F3",
        "F4",
        "T7",
        "Cz",
        "T8",
        "O1",
        "O2",
    )


def layout(labels):
    return recognise(StreamInfo("", "", 300, tuple(map(Column, labels))))


@pytest.mark.parametrize(
    "reference",
    ["-Pz", ":FCz", " - CPz", "-T5", "-LE", "-A1", "-Ref", "-AVG", "-Nose", "-Ref1", "-A1A2", "-Cz"],
)
def test_a_shared_reference_of_any_name(reference):
    inputs = ["P3", "CM", "A1", "Fp1", "T3", "X1", "X2", "O2"]
    found = layout([*(f"EEG {name}{reference}" for name in inputs), "Trigger"])
    assert (found.labels, found.picks.tolist()) == (("P3", "Fp1", "T7", "O2"), [0, 3, 4, 7])


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("Fp1-F7 F7-T3 T3-T5 T5-O1 Fz-Cz Cz-Pz", "1 2 3 4 5 6"),
        ("A1-T3 T3-C3 C3-Cz Cz-C4 C4-T4 T4-A2", "1 2 3 4 5 6"),
        ("Fpz-Cz Pz-Oz", "1 2"),
        ("Fp1-F7 Fp1-F3 Fp2-F8 Fp2-F4", "1 2 3 4"),
        ("F3-M2 F4-M1 C3-M2 C4-M1 Fpz-Cz Pz-Oz", "F3 F4 C3 C4"),
        ("F3-Pz F4-Pz C3-Pz C4-Pz O1-Pz Pz-Pz Fp1-Fp2", "F3 F4 C3 C4 O1"),
        ("AF3 AF4 AF3-Q AF4-Q", "AF3 AF4"),
        ("Oz F3-alpha F4-alpha C3-alpha C4-alpha", "Oz"),
    ],
)
def test_bipolar_pairs_and_derived_columns_are_no_electrodes(labels, expected):
    assert " ".join(layout(labels.split()).labels) == expected
