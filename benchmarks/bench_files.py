"""Reading recordings: CPU time beside the usual reader, and memory. ``--hour`` adds an hour of 30 people."""

import logging
import struct
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import edfio
import mne
import numpy as np
import psutil
import pyxdf

from neurochorus.drivers.files import read

RATE = 128
SENSORS = ["AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4"]
LABELS = ["Timestamp", "Counter", "Interpolate", *SENSORS, "HardwareMarker", "Markers"]


def samples(seconds: int) -> np.ndarray:
    """(n, 19), laid out as EmotivPRO sends them."""
    values = np.zeros((seconds * RATE, len(LABELS)))
    values[:, 0] = 1.7e9 + np.arange(len(values)) / RATE
    values[:, 1] = np.arange(len(values)) % RATE
    values[:, 3:17] = np.random.default_rng(0).normal(4200, 20, (len(values), 14))
    return values


def chunk(tag: int, content: bytes) -> bytes:
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def write_xdf(path: Path, n_people: int, seconds: int) -> None:
    """Four chunks a second from each person, and a clock offset every two."""
    channels = "".join(f"<channel><label>{label}</label></channel>" for label in LABELS)
    header = (
        f"<info><name>EmotivDataStream-EEG</name><type>EEG</type><channel_count>{len(LABELS)}</channel_count>"
        f"<nominal_srate>{RATE}</nominal_srate><channel_format>float32</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    rows = np.zeros(seconds * RATE, [("flag", "u1"), ("stamp", "<f8"), ("values", "<f4", len(LABELS))])
    rows["flag"], rows["stamp"], rows["values"] = 8, 100 + np.arange(len(rows)) / RATE, samples(seconds)
    with path.open("wb") as file:
        file.write(b"XDF:" + chunk(1, b"<info><version>1.0</version></info>"))
        file.writelines(chunk(2, struct.pack("<I", person) + header.encode()) for person in range(n_people))
        for step, part in enumerate(rows.reshape(-1, RATE // 4)):
            for person in range(n_people):
                file.write(chunk(3, struct.pack("<IBB", person, 1, len(part)) + part.tobytes()))
                if step % 8 == 0:
                    file.write(chunk(4, struct.pack("<Idd", person, part["stamp"][-1], 0.0)))


def write_edf(path: Path, seconds: int) -> None:
    columns = zip(SENSORS, samples(seconds).T[3:], strict=False)
    edfio.Edf([edfio.EdfSignal(x, RATE, label=label, physical_dimension="uV") for label, x in columns]).write(
        path
    )


def write_csv(path: Path, seconds: int) -> None:
    np.savetxt(path, samples(seconds), "%.6f", ",", header=",".join(LABELS), comments="")


def play(paths: list[Path]) -> float:
    """Open the files and play them side by side. Returns the largest resident memory seen, in MB."""
    process = psutil.Process()
    peak = 0
    for step, _ in enumerate(zip(*(read(path).events() for path in paths), strict=True)):
        if step % 50 == 0:
            peak = max(peak, process.memory_info().rss)
    return peak / 1e6


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def compare(name: str, paths: list[Path], peer_name: str, peer: Callable[[Path], object]) -> None:
    play(paths[:1])  # imports and compilation
    peer(paths[0])
    ours, theirs = cpu_seconds(lambda: play(paths)), cpu_seconds(lambda: [peer(path) for path in paths])
    print(
        f"{name}, 9 people for 6 min: {ours:.2f} s, {360 / ours:.0f}x real time; {peer_name}: {theirs:.2f} s"
    )


def main() -> None:
    logging.getLogger("pyxdf").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        xdf, edf, csv = (Path(folder, f"lesson.{suffix}") for suffix in ("xdf", "edf", "csv"))
        if "--hour" in sys.argv:
            write_xdf(xdf, 30, 3600)
            write_edf(edf, 3600)
            write_csv(csv, 3600)
            for name, paths in (
                ("one XDF", [xdf]),
                ("30 EDF files", [edf] * 30),
                ("30 CSV files", [csv] * 30),
            ):
                start, peak = time.process_time(), play(paths)
                print(f"An hour of 30 people as {name}: {time.process_time() - start:.0f} s, {peak:.0f} MB")
        write_xdf(xdf, 9, 360)
        write_edf(edf, 360)
        write_csv(csv, 360)
        compare("XDF", [xdf], "pyxdf", lambda path: pyxdf.load_xdf(path, synchronize_clocks=False))
        compare(
            "EDF", [edf] * 9, "MNE", lambda path: mne.io.read_raw_edf(path, preload=True, verbose="error")
        )
        compare("CSV", [csv] * 9, "numpy.loadtxt", lambda path: np.loadtxt(path, delimiter=",", skiprows=1))


if __name__ == "__main__":
    main()
