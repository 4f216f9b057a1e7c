"""Damaged files give data or an InputError: never a traceback, a warning, a hang or runaway memory."""

import contextlib
import os
import random
import re

import edfio
import numpy as np
import pytest

from neurochorus.drivers.events import Chunk
from neurochorus.drivers.files import read, read_table
from neurochorus.dsp.errors import InputError
from support.files import Xdf

pytestmark = pytest.mark.slow

CASES = int(os.environ.get("NEUROCHORUS_FUZZ_CASES", "200"))
TOKENS = [
    *(b"", b"0", b"-1", b"1e308", b"-1e308", b"1e-320", b"99999999", b"9" * 400, b"nan", b"inf", b"0.000001"),
    *(
        b",",
        b";",
        b"\t",
        b" ",
        b'"',
        b"\n",
        b"\r",
        b"\0",
        b"\xff\xfe",
        b"\xff" * 8,
        b"<",
        b"#",
        b":",
        b"12:61:99",
    ),
    *(b"Time", b"Cz", b"Marker", b"class", b"labels:", b"string", b"Markers", b"31.02.0000", b"\x14", b"+D"),
]


def edf(_):
    values = np.arange(300.0)
    columns = {
        "TIME_STAMP_s": values // 100,
        "TIME_STAMP_ms": values % 100 * 10,
        "Cz": values,
        "Status": values % 2,
    }
    signals = [edfio.EdfSignal(column, 100, label=label) for label, column in columns.items()]
    return edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1, None, "go")]).to_bytes()


def xdf(_):
    made = Xdf("<datetime>2025-01-01T10:00:00</datetime>").stream(1, "a", ["Cz", "Trigger"], 100)
    made.stream(2, "m", ["m"], 0, "Markers", "string").stream(3, "b", ["Pz"], 100, form="int16")
    made.stream(4, "t", ["n", "s"], 0, "Arrivals", "double64")
    for second in range(4):
        made.samples(4, [second + 50.6], [[3, 1.7e9 + second]])
        made.samples(1, [second + 0.5, None, None, second + 0.53], np.ones((4, 2)) * second)
        made.samples(2, [second + 0.7], [["go"]])
        made.samples(3, 1.7e9 + second + np.arange(3) / 100, np.ones((3, 1)))
        made.offset(1 + second % 2, second + 1, 50.0)
        made.boundary()
    return made.close()


def export(case):
    stamp = ["{:.3f}", "2025-01-02 10:00:{:06.3f}", "17000000{:06.3f}"][case % 3]
    rows = [f"{stamp.format(n / 128 + n % 3 / 500)},{n},{n * 1.5},{-n},{'go' * (n == 4)}" for n in range(24)]
    title = ["", "sampling rate:128, samples:24\n", "%OpenBCI\n%Number of channels = 2\n"][case % 5 % 3]
    return (title + "\n".join(["Time,Counter,Cz,Pz (uV),Marker", *rows, ""])).encode()


def study(_):
    return b'My study\nfile;person;start\n"a b.edf";Zo\xc3\xab;1,5\nb.edf;p2;20\n'


def damage(data, chance):
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 2, 4])):
        at, kind, token = chance.randrange(len(data) + 1), chance.randrange(7), chance.choice(TOKENS)
        words = list(re.finditer(rb"[\w.+-]+", data))
        if kind == 0:
            data[at : at + 1] = chance.randbytes(1)
        elif kind == 1:
            del data[at : at + chance.choice([1, 8, 64, len(data)])]
        elif kind == 2:
            data[at:at] = data[chance.randrange(at + 1) : at]
        elif kind == 3:
            data[at : at + len(token)] = token
        elif words:
            start, stop = chance.choice(words).span()
            same_length = token.ljust(stop - start)[: stop - start if kind == 4 else 8]
            data[start : stop if kind == 6 else start + len(same_length)] = (
                token if kind == 6 else same_length
            )
    return bytes(data)


def read_all(path, **options):
    recording = read(path, **options)
    assert 0 <= recording.duration <= 48 * 3600
    n_values = 0
    for step, (now, events) in enumerate(recording.events(chunk_s=max(recording.duration / 4, 1))):
        assert step < 8
        for event in (event for event in events if isinstance(event, Chunk)):
            assert event.samples.shape[1] == len(event.stamps) > 0 and 0 <= event.arrival <= now
            n_values += event.samples.size
    assert n_values <= 10 * path.stat().st_size


@pytest.mark.parametrize(
    ("name", "make"), [("a.edf", edf), ("a.xdf", xdf), ("a.csv", export), ("t.csv", study)]
)
def test_damaged_files(tmp_path, name, make):
    path, originals, n_read = tmp_path / name, [make(case) for case in range(15)], 0
    for case in range(CASES):
        path.write_bytes(damage(originals[case % 15], random.Random(case)))
        with contextlib.suppress(InputError):
            if make is study:
                read_table(path, ["file", "person"]).numbers("start")
            else:
                read_all(path, rate=128 if make is export and case % 2 else None)
            n_read += 1
    assert 0.15 * CASES < n_read < CASES  # the damage reaches past the first checks, and some of it is fatal
