import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from neurochorus.drivers.events import Column, StreamInfo
from neurochorus.drivers.profiles import Match, NotEeg, Profile, built_in_profiles, recognise
from neurochorus.dsp.errors import InputError

DOCS = Path(__file__).parents[3] / "docs" / "reference" / "profiles.md"


def stream(labels, unit="uV", **more):
    described = [label if isinstance(label, Column) else Column(label, unit) for label in labels]
    return StreamInfo("uid", more.pop("name", "amp"), 250.0, tuple(described), **more)


def test_labels_in_any_spelling():
    layout = recognise(stream(["EEG FP1-REF", "EEG.t3", "cz", " T6-A2 ", "O1 (uV)", "Fc5."]))
    assert layout.labels == ("Fp1", "T7", "Cz", "P8", "O1", "FC5")


@pytest.mark.parametrize(
    ("unit", "microvolts"),
    [
        *((unit, 1e6) for unit in ("V", "volts", "Volt", "0")),
        *((unit, 1e3) for unit in ("mV", "MV", "millivolts", "-3")),
        *((unit, 1) for unit in ("uV", "\u00b5V", "\u03bcV", "Âµv", "UV", "microVolts", "micro volts", "-6")),
        *((unit, 1e-3) for unit in ("nV", "nanovolts", "-9")),
    ],
)
def test_units_become_microvolts(unit, microvolts):
    layout = recognise(stream(["Cz"], unit))
    assert layout.split(np.array([[2.0]]))[0] == pytest.approx(2 * microvolts)
    assert layout.notes == ()


def test_each_column_has_its_own_unit():
    layout = recognise(stream([Column("Cz", "V"), Column("Pz (mV)"), Column("Oz", "uV")]))
    assert layout.split(np.ones((3, 1), np.int16))[0].ravel().tolist() == [1e6, 1e3, 1]


@pytest.mark.parametrize(
    ("unit", "said"), [("furlongs", "'furlongs'"), ("", "No unit"), ("counts", "Counts")]
)
def test_a_unit_that_is_assumed_gets_a_note_until_the_user_gives_one(unit, said):
    assert said in recognise(stream(["Cz"], unit)).notes[0]
    layout = recognise(stream(["Cz"], unit), unit="mV")
    assert (layout.notes, layout.scale.item()) == ((), 1e3)


def test_garbage_samples_pass_without_a_warning():
    signalling_nan = np.array([[0x7FA00000]], np.uint32).view(np.float32)
    assert np.isnan(recognise(stream(["Cz"])).split(signalling_nan)[0]).all()
    assert np.isinf(recognise(stream(["Cz"], "V")).split(np.array([[1e308]]))[0]).all()


def test_a_column_of_another_type_never_counts():
    info = stream(["Cz", Column("Fp1", "uV", "EOG"), Column("Oz", "uV", "eeg")])
    assert recognise(info).labels == ("Cz", "Oz")
    with pytest.raises(InputError, match="of type EOG"):
        recognise(info, channels=["Cz", "Fp1", "Oz"])


def test_numbered_channels_are_usable_without_their_extras():
    extras = ["Counter", "AUX1", "ACC_X", "gyroZ", "Trigger", "Battery Level", "TimeStamp", "ECG", "Widget"]
    layout = recognise(stream([*extras[:2], *(f"Ch{n}" for n in range(1, 5)), *extras[2:]]))
    assert (layout.named, layout.labels, layout.picks.tolist()) == (False, ("1", "2", "3", "4"), [2, 3, 4, 5])
    assert list(layout.left_out) == extras


@pytest.mark.parametrize(
    "labels",
    [
        [f"{bank}{n}" for bank in "ABCD" for n in range(1, 33)],
        [f"C{n}" for n in range(1, 9)],
        [*(f"E{n}" for n in range(1, 65)), "Cz"],
        ["Fp1-F7", "F7-T3", "T3-T5"],
        ["Cz"] * 4,
        ["EEG"] * 4,
    ],
    ids=["biosemi", "C for channel", "EGI", "bipolar", "all alike", "all EEG"],
)
def test_labels_that_only_look_like_electrodes(labels):
    layout = recognise(stream(labels))
    assert not layout.named and len(layout.labels) == len(labels)


def test_duplicate_and_empty_labels_are_left_out():
    layout = recognise(stream(["Fp1", "T3", "", "T7", "O1"]))
    assert layout.labels == ("Fp1", "O1")
    assert list(layout.left_out) == ["T3", "column 3", "T7"]
    assert "T7" in layout.notes[0]


def test_a_short_list_of_labels_names_nothing():
    layout = recognise(stream(["Fp1", "Fp2", Column(), Column()]))
    assert (layout.named, len(layout.labels)) == (False, 4)
    assert "fewer than its 4 columns" in layout.notes[0]


def test_the_user_names_the_eeg_columns_or_all_of_them():
    info = stream(["Counter", "Ch1", "Ch2", "Ch3"])
    for channels in (["c3", "", "T4"], ["", "C3", "A1", "T8"], ["Counter", "C3", "-", "T8"]):
        layout = recognise(info, channels=channels)
        assert (layout.named, layout.labels, layout.picks.tolist()) == (True, ("C3", "T8"), [1, 3])


@pytest.mark.parametrize(
    ("channels", "said"),
    [
        (["C3", "C4"], "2 channel names.*3 EEG columns.*or 4"),
        (["C3", "C4", "Zz"], "'Zz' is not an electrode"),
        (["T3", "T7", "Cz"], "T7 more than once"),
        (["", "", ""], "every column"),
        (["Fz", "C3", "C4", "Cz"], "'Counter'.*cannot be Fz"),
    ],
)
def test_names_that_cannot_be_right(channels, said):
    with pytest.raises(InputError, match=said):
        recognise(stream(["Counter", "Ch1", "Ch2", "Ch3"]), channels=channels)


def test_overruling_a_sender_s_label_is_noted():
    layout = recognise(stream(["Fp1", "Cz"]), channels=["O1", "Cz"])
    assert layout.labels == ("O1", "Cz") and "Fp1 is taken as O1" in layout.notes[0]


def test_the_limit_of_256_channels():
    assert len(recognise(stream([Column()] * 256)).labels) == 256
    for n in (257, 100_000):
        with pytest.raises(InputError, match=f"{n}.*the limit is") as caught:
            recognise(stream([Column()] * n))
        assert not isinstance(caught.value, NotEeg)


@pytest.mark.parametrize(
    ("source_id", "kind"),
    [("SN-1", "unique"), ("20210536", "unique"), ("", "constant"), ("912873465019283746", "changing")],
)
def test_kinds_of_source_id(source_id, kind):
    layout = recognise(stream(["Cz"], source_id=source_id))
    assert (layout.source_id_is, layout.id_hint) == (kind, source_id if kind == "unique" else "amp")


def test_the_manual_s_example_profile():
    example = re.search(r"```toml\n(.*?)```", DOCS.read_text(encoding="utf-8"), re.DOTALL)[1]
    profiles = [Profile(**entry) for entry in tomllib.loads(example)["profile"]]
    info = stream([Column()] * 6, name="LabBand-12", type="Data")
    with pytest.raises(NotEeg):
        recognise(info)
    layout = recognise(info, profiles)
    eeg, counter = layout.split(np.array([[7, 100, 200, 300, 400, 99]]).T)
    assert (layout.labels, layout.counter_modulus(250), layout.delay_s) == (
        ("Fp1", "Fp2", "O1", "O2"),
        256,
        0.04,
    )
    assert (eeg.ravel().tolist(), counter.tolist()) == ([25, 50, 75, 100], [7])


def test_the_manual_lists_every_profile_and_key():
    text = DOCS.read_text(encoding="utf-8")
    names = [*(profile.name for profile in built_in_profiles()), *Profile.model_fields, *Match.model_fields]
    assert [name for name in names if f"`{name}`" not in text] == []


def test_a_user_s_profile_comes_first_and_can_be_chosen_by_name():
    info = stream([Column()] * 8, name="obci_eeg1")
    mine = Profile(name="mine", match={"name": "OBCI*"}, unit="mV")
    assert recognise(info, [mine]).profile == "mine"
    assert recognise(info, [mine], profile="openbci").profile == "openbci"
    with pytest.raises(InputError, match=r"no profile 'opnbci'.*mine.*openbci"):
        recognise(info, [mine], profile="opnbci")


@pytest.mark.parametrize(
    "fields",
    [
        {"colums": ["Cz"]},
        {"match": {}},
        {"match": {"nmae": "x"}},
        {"unit": "amperes"},
        {"unit": "counts"},
        {"counter": "n"},
        {"counter": "n", "counter_modulus": 1},
        {"rails": [5, -5]},
        {"delay_s": float("nan")},
        {"columns": [["Cz"], ["Pz"]]},
    ],
)
def test_a_mistake_in_a_profile_is_refused(fields):
    with pytest.raises(ValidationError):
        Profile(name="mine", **fields)


TEXT = st.sampled_from(["", "Cz", "T3", "T7", "Counter", "Ch1", "C7", "V", "EEG", "-6", "["]) | st.text(
    max_size=8
)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.builds(Column, TEXT, TEXT, TEXT), max_size=6), TEXT, st.none() | st.lists(TEXT, max_size=6)
)
def test_any_metadata_gives_a_sound_layout_or_a_message(described, name, channels):
    try:
        layout = recognise(stream(described, name=name), channels=channels)
    except InputError:
        return
    assert len(set(layout.labels)) == len(layout.labels) == len(described) - len(layout.left_out)
    assert layout.split(np.ones((len(described), 3)))[0].shape == (len(layout.labels), 3)
