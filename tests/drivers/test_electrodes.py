import numpy as np
import pytest

from neurochorus.drivers.electrodes import electrode, in_fixed_order, positions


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
