"""What particular programs write, and whether the advice in a refusal helps."""

import re

import numpy as np
import pytest

from neurochorus.drivers.files import read
from neurochorus.dsp.errors import InputError
from support.files import play

N, UNIX = 1000, 1_700_000_000
ROW = np.arange(N)
NAMES = ["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"]
MUSE = ["TP9", "AF7", "AF8", "TP10"]
MARKER = 1.0 * (ROW == 500)


def eeg(n):
    rng = np.random.default_rng(n)
    return np.round(rng.normal(rng.uniform(-5000, 5000, (n, 1)), 10, (n, N)), 2)


def arrivals(rate, burst=1):
    """Unix stamps, as a computer gives them to samples that come ``burst`` at a time."""
    delays = np.random.default_rng(0).uniform(0, 0.002, N)[ROW // burst]
    return UNIX + (ROW // burst * burst) / rate + delays


def saved(tmp_path, columns, head="", delimiter=",", name="a.csv", rows=ROW):
    cells = [[x if isinstance(x, str) else f"{x:.15g}" for x in np.broadcast_to(c, N)] for c in columns]
    lines = [delimiter.join(row) + "\n" for row in zip(*cells, strict=True)]
    (tmp_path / name).write_text(head + "".join(lines[at] for at in rows))
    return tmp_path / name


def assert_read(recording, signal, rate, markers=()):
    got = play(recording)
    np.testing.assert_allclose(got.eeg, signal, atol=1e-9)
    assert got.info.rate == rate
    assert recording.markers == tuple((pytest.approx(t, abs=0.003), label) for t, label in markers)
    return got


def said(recording):
    return " ".join(recording.warnings)


@pytest.mark.parametrize(
    ("width", "n", "rate", "counter", "n_idle"),
    [
        pytest.param(24, 8, 250, ROW % 256, 0, id="Cyton"),
        pytest.param(32, 16, 125, ROW * 2 % 256, 0, id="Daisy"),
        pytest.param(15, 4, 200, ROW // 2 % 100, 0, id="Ganglion"),
        pytest.param(25, 4, 1600, ROW % 256, 0, id="Ganglion over Wi-Fi"),
        pytest.param(12, 8, 256, ROW % 32, 0, id="Crown"),
        pytest.param(12, 4, 250, ROW // 2, 4, id="BrainBit"),
        pytest.param(8, 4, 256, ROW // 12, 0, id="Muse 2"),
        pytest.param(11, 4, 256, ROW // 12, 0, id="Muse Athena"),
        pytest.param(11, 8, 250, ROW, 0, id="PiEEG"),
        pytest.param(22, 8, 125, ROW % 256, 0, id="Knight"),
        pytest.param(22, 16, 2000, ROW, 0, id="ANT"),
    ],
)
def test_brainflow(tmp_path, request, width, n, rate, counter, n_idle):
    others = [0] * n_idle + list(eeg(width - n - n_idle - 3))
    path = saved(tmp_path, [counter, *eeg(n), *others, UNIX + ROW / rate, MARKER], delimiter="\t")
    recording = read(path)
    got = assert_read(recording, eeg(n), rate, [(500 / rate, "1")])
    assert got.layout.named == ("Muse" in request.node.name) and "as BrainFlow" in said(recording)
    assert recording.started == pytest.approx(UNIX, abs=0.001)


@pytest.mark.parametrize("head", ["", ",".join(map(str, range(24))) + "\n"], ids=["plain", "from pandas"])
@pytest.mark.parametrize("names", [NAMES, ["", *NAMES] + [""] * 15])
def test_a_cyton_keeps_its_counter_stamps_and_markers_when_named(tmp_path, names, head):
    path = saved(tmp_path, [ROW % 256, *eeg(8), *[0] * 13, arrivals(250), MARKER], head)
    got = assert_read(read(path, channels=names), eeg(8), 250, [(2, "1")])
    assert (got.labels.split(), got.layout.counter_column, got.info.exact) == (NAMES, 0, False)


def test_an_early_brainflow_and_its_unicorn(tmp_path):
    assert_read(read(saved(tmp_path, [ROW % 256, *eeg(8), *[0] * 13, arrivals(250)])), eeg(8), 250)
    path, expected = saved(tmp_path, [*eeg(8), *[0] * 7, ROW, 1 - MARKER, arrivals(250), 0]), eeg(8)
    expected[:, 500] = np.nan
    assert_read(read(path), expected, 250)


def test_names_for_all_columns_overrule_a_guess(tmp_path):
    path = saved(tmp_path, [ROW, *eeg(12), arrivals(200), MARKER])
    assert "name all 15 with --channels" in said(read(path))
    assert_read(read(path, channels=["", *NAMES] + [""] * 6), eeg(12)[:8], 200, [(2.5, "1")])


@pytest.mark.parametrize(("rate", "cycle"), [(250, 25), (256, 32)])
def test_neurosity(tmp_path, rate, cycle):
    columns = [ROW % cycle, *eeg(8), np.where(MARKER, "eyes shut", ""), np.round(arrivals(rate) * 1000)]
    assert_read(read(saved(tmp_path, columns, delimiter=", ")), eeg(8), rate, [(500 / rate, "eyes shut")])


@pytest.mark.parametrize("burst", [5, 120])
@pytest.mark.parametrize(("n", "rate"), [(4, 200), (8, 250), (16, 125)])
@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_the_openbci_gui_before_it_had_a_header_row(tmp_path, version, n, rate, burst):
    stamps = arrivals(rate, burst)
    of_day = [f"10:00:{t - UNIX:06.3f}" for t in stamps]
    after = [[], [0.1] * 3, [*[0.1] * 3, of_day], [*[0.1] * 3, of_day, np.round(stamps * 1000)]][version - 1]
    count = f"Number of channels = {n}" * (version == 4)
    title = f"%OpenBCI Raw EEG Data\n%{count}\n%Sample Rate = {rate}.0 Hz\n%First Column = SampleIndex\n"
    assert_read(read(saved(tmp_path, [ROW % 256, *eeg(n), *after], title, ", ", "a.txt")), eeg(n), rate)


def easy(tmp_path, n=8, motion=0, name="a.easy"):
    columns = [*np.round(eeg(n) * 1000), *[9800] * motion, MARKER, UNIX * 1000 + 2 * ROW]
    return saved(tmp_path, columns, delimiter="\t", name=name)


@pytest.mark.parametrize("motion", [0, 3])
def test_enobio_with_its_description(tmp_path, motion):
    montage = "".join(f"\tChannel {n}: {name}\r\n" for n, name in enumerate(NAMES, 1))
    info = (
        "Number of records of EEG: 1200\nEEG sampling rate: 500 Samples/second\nNumber of packets lost: 3\n"
    )
    (tmp_path / "a.info").write_text(f"{info}EEG units: nV\nEEG montage:\n{montage}")
    recording = read(easy(tmp_path, motion=motion))
    assert assert_read(recording, eeg(8), 500, [(1, "1")]).labels.split() == NAMES
    assert re.search("lost 3 packets.*1000 of the 1200", said(recording))
    with pytest.raises(InputError, match=r"Give the \.easy file"):
        read(tmp_path / "a.info")
    with pytest.raises(InputError, match=r"does not fit the 8 channels.*move that one away"):
        read(easy(tmp_path, 20))


@pytest.mark.parametrize(("n", "motion", "name"), [(20, 3, "a.easy"), (32, 0, "a.EASY"), (8, 0, "a.txt")])
def test_enobio_alone_is_still_in_nanovolts(tmp_path, n, motion, name):
    assert_read(read(easy(tmp_path, n, motion, name)), eeg(n), 500, [(1, "1")])


UNICORN = ",".join([*(f"EEG {n}" for n in range(1, 9)), "Battery Level,Counter,Validation Indicator\n"])


def test_the_unicorn_recorder_s_counter_and_validity(tmp_path):
    kept, valid, expected = np.r_[:300, 550:N], 1.0 * (ROW // 100 != 7), eeg(8)
    expected[:, valid == 0] = np.nan
    recording = read(saved(tmp_path, [*eeg(8), 80, ROW + 1, valid], UNICORN, rows=kept))
    np.testing.assert_allclose(assert_read(recording, expected[:, kept], 250).times, kept / 250)
    assert "250 samples were lost" in said(recording)
    with pytest.raises(InputError, match=r"line 602 its counter begins again.*Split"):
        read(saved(tmp_path, [*eeg(8), 80, ROW % 600 + 1, 1], UNICORN))


@pytest.mark.parametrize(
    ("counter", "shows_loss"),
    [
        pytest.param(ROW, True, id="rising"),
        pytest.param(ROW % 128, True, id="wrapping"),
        pytest.param(np.where(ROW == 40, 3, ROW % 128), True, id="one wild value"),
        pytest.param(ROW // 12, False, id="of packets"),
        pytest.param(np.where(ROW % 129 == 128, 240, ROW % 129), False, id="with the battery's level"),
    ],
)
def test_without_stamps_any_plain_counter_shows_the_gaps(tmp_path, counter, shows_loss):
    kept = np.r_[:250, 270:N]
    recording = read(saved(tmp_path, [counter, *eeg(2), MARKER], "COUNTER,O1,O2,Marker\n", rows=kept), 128)
    places = kept if shows_loss else np.arange(len(kept))
    got = assert_read(recording, eeg(2)[:, kept], 128, [(places[480] / 128, "1")])
    np.testing.assert_allclose(got.times, places / 128)


@pytest.mark.parametrize("order", [1, -1])
def test_openvibe_joins_the_codes_of_one_sample(tmp_path, order):
    codes = {250: "768:786", 251: "786", 500: "769", 750: "1:2:3"}
    ids = [codes.get(row, "") for row in ROW]
    dates = [re.sub(r"\d+", f"{row / 250:.4f}", cell) for row, cell in enumerate(ids)]
    head = ["Time:250Hz", "Epoch", "C3", "C4", "Event Id", "Event Date", "Event Duration"]
    columns = [ROW / 250, ROW // 32, *eeg(2), ids, dates, dates]
    recording = read(saved(tmp_path, columns[::order], ",".join(head[::order]) + "\n"))
    markers = [(row / 250, code) for row, cell in codes.items() for code in cell.split(":")]
    assert_read(recording, eeg(2)[::order], 250, markers)


@pytest.mark.parametrize(
    "head", ["Time,O1,O2,MARKERS['Blank','Image'],Battery", "Time (s, UTC),O1,O2,Marker (a, b, c),Battery"]
)
def test_a_delimiter_inside_a_heading_s_brackets(tmp_path, head):
    recording = read(saved(tmp_path, [ROW / 250, *eeg(2), MARKER, 80], head + "\n"))
    assert_read(recording, eeg(2), 250, [(2, "1")])
    assert not recording.warnings


def test_a_header_with_too_many_names(tmp_path):
    columns = [ROW / 250, *eeg(2), 80, MARKER]
    recording = read(saved(tmp_path, columns, "Time,O1,O2,Battery, left,Marker\n"))
    assert "6 names, but no row has more than 5 cells" in said(recording)
    with pytest.raises(InputError, match=r"6 names.*wrong columns.*one name for each column"):
        read(saved(tmp_path, columns, "Time, local,O1,O2,Battery,Marker\n"))
    assert_read(read(saved(tmp_path, columns, "Time local,O1,O2,Battery,Marker\n")), eeg(2), 250, [(2, "1")])


@pytest.mark.parametrize(
    ("head", "names"),
    [
        ("timestamps,,,,,Marker", MUSE),
        ("timestamps,,,,,Marker", ["", *MUSE, ""]),
        ("timestamps,,,,,Remarks", MUSE),
        ("timestamps,,,,", MUSE),
        ("timestamps,TP9,,,TP10", ["", *MUSE]),
        (",,,,", ["", *MUSE]),
    ],
)
def test_channels_name_blank_headings(tmp_path, head, names):
    path = saved(tmp_path, [UNIX + ROW / 256, *eeg(4), 0][: head.count(",") + 1], head + "\n")
    assert assert_read(read(path, channels=names), eeg(4), 256).labels.split() == MUSE


def follow_the_advice(path, names, rate):
    """Change only what each refusal or warning about units asks for, until there is none."""
    options, unit = {}, ""
    for _ in range(4):
        try:
            recording = read(path, **options)
            advice = " ".join(text for text in recording.warnings if "like '" in text)
        except InputError as error:
            advice = str(error)
        if not advice:
            return recording
        if found := re.search(r"like '\w+( \(\w+\))'", advice):
            unit = found[1]
        if re.search(rf"\b{len(names)} (columns|names) .*--channels", advice):
            options["channels"] = [name + unit * (name in NAMES) for name in names]
        elif found and "each heading" in advice:
            path.write_text(re.sub(r"\b(O[12])\b", rf"\1{unit}", path.read_text()))
        elif "with --rate" in advice:
            options["rate"] = rate
    raise AssertionError(advice)


@pytest.mark.parametrize("scale", [1, 1e-3, 1e3], ids=["uV", "mV", "nV"])
@pytest.mark.parametrize(
    ("head", "first", "name"),
    [
        ("", arrivals(250), ""),
        ("", [f"10:00:{t:06.3f}" for t in ROW / 250], ""),
        ("", ROW / 250, "time"),
        ("", 7, ""),
        ("when,left,right,key\n", ROW / 250, "time"),
        ("Battery,O1,O2,Marker\n", 80, ""),
    ],
    ids=["Unix stamps", "times of day", "seconds", "no stamps", "unknown words", "a header"],
)
def test_following_the_advice_opens_the_file(tmp_path, head, first, name, scale):
    path = saved(tmp_path, [first, *eeg(2) * scale, MARKER], head)
    assert_read(follow_the_advice(path, [name, "O1", "O2", "marker"], 250), eeg(2), 250, [(2, "1")])


@pytest.mark.parametrize("group", [".", "\u00a0"])
def test_a_headerless_export_saved_with_grouped_thousands_and_decimal_commas(tmp_path, group):
    columns = [ROW % 256, *eeg(8), *[0 * ROW] * 13, UNIX + ROW / 250, MARKER]
    spelt = [[f"{x:,.3f}".translate(str.maketrans(",.", f"{group},")) for x in column] for column in columns]
    assert_read(read(saved(tmp_path, spelt, delimiter="\t")), eeg(8), 250, [(2, "1")])
