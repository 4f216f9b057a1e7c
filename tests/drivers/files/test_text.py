"""Tables of EEG, saved in every way that people save them."""

import datetime

import numpy as np
import pytest

from neurochorus.drivers.files import read
from neurochorus.drivers.files.text import rows as row_reader
from neurochorus.drivers.files.text.cells import NUMBER, split_cells
from neurochorus.dsp.errors import InputError
from support.files import play

RATE, N = 250, 500
EEG = np.round(np.random.default_rng(1).normal([[0], [4200], [-1500]], 30, (3, N)), 2)
TIMES = np.arange(N) / RATE
HEADER = ["Time", "Fp1", "Cz", "O1", "Event"]
UNIX = 1_735_775_999  # a second before midnight, UTC


def table(stamp=lambda t: f"{t:.3f}", number=lambda x: f"{x:.2f}", header=HEADER):
    body = [
        [stamp(t), *map(number, x), "Début" * (i == 100)] for i, (t, *x) in enumerate(np.c_[TIMES, EEG.T])
    ]
    return [list(header), *body]


def text(rows=None, delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in rows or table())


def opened(tmp_path, content, **options):
    path = tmp_path / "Zoë (copy 2).CSV"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read(path, **options)


def date(form):
    start = datetime.datetime.fromtimestamp(UNIX, datetime.UTC)
    return lambda t: (start + datetime.timedelta(seconds=t)).strftime(form)


def continental(x):
    return f"{x:,.2f}".translate(str.maketrans(",.", ".,"))


SAVED = {
    "clean": text(),
    **{
        name: text().encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252")
    },
    **{
        f"ends {end!r}": text(end=end)
        for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", "\n,,,,\n", "\n  \n")
    },
    **{f"delimiter {mark!r}": text(delimiter=mark) for mark in (";", "\t", "|", " , ")},
    "no last line end": text().rstrip("\n"),
    "decimal commas": text(delimiter=";").replace(".", ","),
    "decimal commas and tabs": text(delimiter="\t").replace(".", ","),
    "quoted decimal commas": text([[f'"{cell.replace(".", ",")}"' for cell in row] for row in table()]),
    "only the EEG with commas": text(table(number=continental), ";"),
    "thousands commas": text(table(number=lambda x: f'"{x:,.2f}"')),
    "thousands spaces": text(table(number=lambda x: continental(x).replace(".", "\u00a0")), ";"),
    "exponents": text(table(number=lambda x: f"{x:.8E}")),
    "typographic minus": text().replace("-", "\u2212"),
    "case and spaces": text(table(header=[" TIME ", "fp1 ", " EEG.CZ", "EEG o1-Ref", "EVENT"])),
    "title": "Lesson 3, class 7b\n2025\nsep=,\n\n" + text(),
    "comments": "# made by a script, version 2.1\n" + text(table()[:9]) + "# paused\n" + text(table()[9:]),
    "header as a comment": "# " + text(),
    "row numbers": text([[str(n - 1) if n else "", *row] for n, row in enumerate(table())]),
    "columns reversed": text([row[::-1] for row in table()]),
    "row of units": text(
        [HEADER, ["s", "mV", "mV", "mV", "-"], *table(number=lambda x: f"{x / 1e3:.5f}")[1:]]
    ),
    "units in the header": text(
        table(number=lambda x: f"{x / 1e3:.5f}", header=["t", "Fp1 [mV]", "Cz (mV)", "O1(mV)", "Event"])
    ),
    "volts": text(table(number=lambda x: f"{x / 1e6:.8e}")),
    "milliseconds": text(table(lambda t: f"{t * 1000:.0f}")),
    "microseconds": text(table(lambda t: f"{t * 1e6:.0f}")),
    "Unix seconds": text(table(lambda t: f"{UNIX + t:.3f}")),
    "Unix milliseconds": text(table(lambda t: f"{(UNIX + t) * 1e3:.0f}")),
    "Unix nanoseconds": text(table(lambda t: str(UNIX * 10**9 + round(t * 1e9)))),
    "spreadsheet days": text(table(lambda t: f"{45658.5 + t / 86400:.11f}")),
    "ISO dates": text(table(date("%Y-%m-%dT%H:%M:%S.%fZ"))),
    "German dates": text(table(date("%d.%m.%Y %H:%M:%S,%f")), ";"),
    "American dates": text(table(date("%m/%d/%Y %I:%M:%S.%f %p"))),
    "times of day": text(table(date("%H:%M:%S.%f"))),
    "header twice": text(table()[:50]) + text([HEADER, *table()[50:]]),
    "row of totals": text() + "Total,12.5,99.1,3.2,\n",
    "zeros after a power cut": text().encode() + bytes(3000),
}
WARNED = {
    "cp1252": "Windows-1252",
    "volts": "as volts",
    "header twice": "Line 51",
    "row of totals": "Line 502",
}


@pytest.mark.parametrize("way", SAVED)
def test_the_same_result_however_it_was_saved(tmp_path, way):
    recording = opened(tmp_path, SAVED[way])
    got = play(recording)
    order = np.argsort([HEADER.index(label) for label in got.layout.labels])
    assert (got.info.rate, got.info.exact, got.info.device_id) == (RATE, True, "Zoë (copy 2)")
    np.testing.assert_allclose(got.eeg[order], EEG, rtol=1e-12)
    np.testing.assert_allclose(got.times, TIMES, atol=1e-5)
    assert recording.markers == ((pytest.approx(0.4, abs=1e-5), "Début"),)
    assert [WARNED[way] in warning for warning in recording.warnings] == [True] * (way in WARNED)


@pytest.mark.parametrize(
    ("way", "started"),
    [("Unix milliseconds", UNIX), ("ISO dates", UNIX), ("times of day", None), ("clean", None)],
)
def test_when_it_started(tmp_path, way, started):
    assert opened(tmp_path, SAVED[way]).started == (started and pytest.approx(started, abs=1e-4))


def test_the_size_of_a_block_does_not_matter(tmp_path, monkeypatch):
    rows = table(lambda t: f"{t + 0.003 * np.sin(1e4 * t):.4f}")
    for row in rows[200:300]:
        row[4] = "held"
    whole = opened(tmp_path, text(rows))
    expected = play(whole)
    monkeypatch.setattr(row_reader, "_BLOCK_CHARACTERS", 300)
    monkeypatch.setattr(row_reader, "_BLOCK_CELLS", 20)
    pieces = opened(tmp_path, text(rows))
    assert pieces.markers == whole.markers and [label for _, label in whole.markers] == ["Début", "held"]
    np.testing.assert_array_equal(play(pieces).eeg, EEG)
    np.testing.assert_array_equal(play(pieces).times, expected.times)
    assert not expected.info.exact


@pytest.mark.parametrize("nothing", ["", " ", "NaN", "n/a", "#DIV/0!", "inf"])
@pytest.mark.parametrize("timed", [True, False])
def test_an_empty_cell_is_missing_and_never_zero(tmp_path, nothing, timed):
    rows, expected = table(), EEG.copy()
    rows[1][1] = rows[8][3] = nothing
    expected[0, 0] = expected[2, 7] = np.nan
    if timed or nothing.strip():
        rows[20][1:4], expected[:, 19] = [nothing] * 3, np.nan
    recording = opened(tmp_path, text([row[not timed :] for row in rows]), rate=RATE)
    np.testing.assert_array_equal(play(recording).eeg, expected)


def test_a_missing_row_is_a_gap_and_an_event_row_is_no_sample(tmp_path):
    rows = table()
    rows[300][0] = ""
    rows[200:260] = [["0.900", "", "", "", "blink"]]
    del rows[10]
    recording = opened(tmp_path, text(rows))
    got, kept = play(recording), np.r_[:9, 10:199, 259:N]
    np.testing.assert_allclose(got.times, TIMES[kept], atol=1e-9)
    np.testing.assert_array_equal(got.eeg, EEG[:, kept])
    assert (got.info.rate, recording.markers[1]) == (RATE, (pytest.approx(0.9), "blink"))


def test_a_file_cut_inside_a_row_loses_only_that_row(tmp_path):
    content = text()
    recording = opened(tmp_path, content[: content.rindex(",4") + 3])
    np.testing.assert_array_equal(play(recording).eeg, EEG[:, :-1])
    assert "Line 501: the file is cut short" in recording.warnings[0]


def test_a_row_that_lacks_a_cell_is_not_shifted(tmp_path):
    rows = [row[:4] for row in table()]
    del rows[5][1]
    recording = opened(tmp_path, text(rows))
    assert np.isnan(play(recording).eeg[:, 4]).all() and "Line 6: too few cells" in recording.warnings[0]


def test_one_wild_stamp_does_not_stretch_the_recording(tmp_path):
    recording = opened(tmp_path, text(table(lambda t: f"{0 if t in (0, 1) else UNIX + t:.3f}")))
    assert recording.duration == pytest.approx(2, abs=0.01)


def test_rounded_stamps_serve_only_with_a_rate_that_fits_them(tmp_path):
    content = text(table(lambda t: f"{UNIX + t:.0f}"))
    recording = opened(tmp_path, content, rate=RATE)
    np.testing.assert_allclose(play(recording).times, TIMES)
    assert "lost samples cannot be seen" in recording.warnings[0]
    with pytest.raises(InputError, match=r"span 2 s.*make 5 s.*--rate"):
        opened(tmp_path, content, rate=100)


@pytest.mark.parametrize("delimiter", [",", "  "])
def test_a_bare_matrix_needs_both_options(tmp_path, delimiter):
    content = text([row[1:4] for row in table()[1:]], delimiter)
    with pytest.raises(InputError, match=r"no header row.*3 columns.*--channels"):
        opened(tmp_path, content, rate=RATE)
    with pytest.raises(InputError, match="--rate"):
        opened(tmp_path, content, channels=["Fp1", "Cz", "O1"])
    got = play(opened(tmp_path, content, rate=RATE, channels=["Fp1", "", "O1"]))
    assert got.labels == "Fp1 O1"
    np.testing.assert_array_equal(got.eeg, EEG[::2])


def test_channels_can_point_out_the_time_column(tmp_path):
    got = play(opened(tmp_path, text([row[:4] for row in table()[1:]]), channels=HEADER[:4]))
    assert (got.labels, got.info.rate) == ("Fp1 Cz O1", RATE)


@pytest.mark.parametrize(
    "title", ["Sampling rate: 250 Hz", "# fs=250", "Sample Rate,250", "srate = 0.25 kHz"]
)
def test_a_title_can_give_the_rate(tmp_path, title):
    content = f"{title}\n" + text([row[1:] for row in table()])
    assert opened(tmp_path, content).headsets[0].info.rate == RATE
    with pytest.raises(InputError, match="--rate is 256, but the file says 250"):
        opened(tmp_path, content, rate=256)


def test_openbci_before_it_had_a_header_row(tmp_path):
    title = "%OpenBCI Raw EEG Data\n%Number of channels = 3\n%Sample Rate = 250.0 Hz\n"
    rows = [
        [str(n % 256), *row[1:4], "0.5", "12:00:01.1", str(UNIX * 1000 + 4 * n)]
        for n, row in enumerate(table()[1:])
    ]
    recording = opened(tmp_path, title + text(rows, ", "))
    np.testing.assert_array_equal(play(recording).eeg, EEG)
    assert recording.started == pytest.approx(UNIX, abs=1e-4)


def changed(line, column, cell):
    rows = table()
    rows[line - 1][column] = cell
    return text(rows)


REFUSED = {
    "rounded": (text(table(lambda t: f"{UNIX + t:.0f}")), r"rounded to 1 s.*spreadsheet.*--rate"),
    "all the same": (text(table(lambda t: "1.73578E+12")), r"all the same.*spreadsheet.*--rate"),
    "minutes and tenths": (text(table(lambda t: f"55:{t:04.1f}")), r"rounded to 0\.1 s.*--rate"),
    "a step of 1": (text(table(lambda t: f"{t * RATE:.0f}")), r"rises by 1 a row.*--rate"),
    "10 Hz": (text(table(lambda t: f"{t * 25:.1f}")), "rate of 10 Hz"),
    "newest first": (text([HEADER, *table()[:0:-1]]), "run backwards.*Sort"),
    "clock set back": (
        text(table(lambda t: f"{UNIX + t - 3600 * (t >= 1.8):.3f}")),
        "line 452.*back by 3600 s",
    ),
    "a gap of years": (text(table(lambda t: f"{UNIX + t + 1e8 * (t >= 1.8):.3f}")), "more than 48 hours"),
    "no electrodes": (
        text(table(header=["Time", "age", "height", "mass", "Event"])),
        "no electrodes.*--channels",
    ),
    "band powers": (
        text(table(header=["Time", "Alpha_O1", "Beta_O1", "Theta_O1", "Event"])),
        "band power.*raw EEG",
    ),
    "millivolts": (text(table(number=lambda x: f"{x / 1e3:.5f}")), r"no unit.*'Fp1 \(mV\)'"),
    "a mangled number": (changed(40, 2, "4.185.127.93"), "Line 40 has '4.185.127.93' under 'Cz'"),
    "a mangled stamp": (changed(40, 0, "0.1x"), "Line 40 has the stamp '0.1x'"),
    "commas for both": (text().replace(".", ","), "decimal mark is a comma.*semicolons"),
    "ambiguous commas": (
        text(table(lambda t: f"{t * 1e3:.0f}", lambda x: f"{x:,.0f}"), "\t"),
        "decimals or thousands",
    ),
    "header only": (text([HEADER]), "no rows of numbers"),
    "no EEG values": (text(table(number=lambda x: "")), "no numbers"),
    "a row for each channel": ("Cz," + "1.5," * 3000, "a row for each channel"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_file_that_cannot_serve_names_the_cause(tmp_path, fault):
    content, said = REFUSED[fault]
    with pytest.raises(InputError, match=said):
        opened(tmp_path, content)


@pytest.mark.parametrize("jitter", [0, 0.002])
@pytest.mark.parametrize("rate", [128, 256, 500])
def test_a_rate_that_the_stamps_contradict(tmp_path, rate, jitter):
    content = text(table(lambda t: f"{t + jitter * np.sin(1e4 * t):.4f}"))
    with pytest.raises(InputError, match=rf"stamps show 2(49|50)\.\d Hz, but --rate.* {rate} Hz"):
        opened(tmp_path, content, rate=rate)


def test_the_fast_number_reader_agrees_with_python():
    random = np.random.default_rng(2)
    values = random.normal(size=2000) * 10.0 ** random.integers(-12, 15, 2000)
    forms = ["{:.0f}", "{:.3f}", "{:+.6e}", "{!r}", "{:.25f}"]
    cells = [form.format(value) for value in values.tolist() for form in forms]
    cells += ["".join(random.choice(list("0123456789+-.eE"), random.integers(1, 6))) for _ in range(5000)]
    found = split_cells("\n".join(cells), ",", ".")
    fast = np.flatnonzero(found.kinds[:, 0] == NUMBER)
    assert len(fast) > 10_000
    np.testing.assert_allclose(found.values[fast, 0], [float(cells[row]) for row in fast], rtol=3e-16)
