"""What ``[eyes] remove = "all"`` does to blinks, ISC, LZc and workload, and what it costs.

Each room goes through the engine without and with removal. Only what follows the learning is scored.
"""

import time
from collections import defaultdict
from dataclasses import dataclass

import mne
import numpy as np
from scipy import signal

from benchmarks.common import recordings, seconds_each
from neurochorus.drivers.electrodes import electrode, positions
from neurochorus.drivers.events import Chunk, Column, Opened, StreamInfo
from neurochorus.drivers.simulator import EPOC, Mix, SimulatedRoom
from neurochorus.dsp.eyes import learn_eye_filter
from neurochorus.service.engine import Engine, EngineSettings, warm_up

SCORED_FROM_S = 75
SIMULATED_S = 160
MINUTE = 60 * 128


@dataclass
class Room:
    data: list[np.ndarray]  # microvolts, (channels, samples) for each person
    labels: list[str]
    rate: int


@dataclass
class Scores:
    isc: float
    significant: float  # share of windows with p < 0.05
    lzc: np.ndarray  # (people, windows), NaN for null
    workload_db: np.ndarray
    cpu_s: float


def real_room(pattern: str, stop_s: int) -> Room:
    raws = [mne.io.read_raw_edf(path, verbose="error") for path in recordings(pattern)]
    rate = int(raws[0].info["sfreq"])
    names = [name for name in raws[0].ch_names if electrode(name)]
    data = [raw.get_data(names, stop=stop_s * rate) * 1e6 for raw in raws]
    return Room(data, [str(electrode(name)) for name in names], rate)


def simulated_room(strength: float, blink: float) -> Room:
    room = SimulatedRoom(6, strength=strength, mix=Mix(blink=blink))
    return Room(list(room.eeg(0, SIMULATED_S).astype(np.float64)), list(EPOC), 128)


def score(room: Room, remove: bool) -> Scores:
    settings = EngineSettings.model_validate(
        {
            "eyes": {"remove": "all" if remove else "off"},
            "microstates": {"enabled": False},
            "isc": {"method": "classic"},
        }
    )
    engine = Engine(settings, epoch=0.0, live=False)
    columns = tuple(Column(label, "microvolts") for label in room.labels)
    ids = [f"person-{index}" for index in range(len(room.data))]
    engine.process([Opened(StreamInfo(i, i, room.rate, columns, exact=True, device_id=i)) for i in ids], 0.0)
    start, messages = time.process_time(), []
    for second in range(room.data[0].shape[1] // room.rate):
        at = np.arange(second * room.rate, (second + 1) * room.rate)
        chunks = [Chunk(i, x[:, at], at / room.rate, second + 1) for i, x in zip(ids, room.data, strict=True)]
        messages += engine.process(chunks, second + 1)
    cpu_s = time.process_time() - start
    engine.close()
    group, values = [], defaultdict(list)
    for message in (message for message in messages if message["t"] >= SCORED_FROM_S):
        if message["kind"] == "isc" and message["isc"] and message["p"] is not None:
            group.append((message["isc"][0], message["p"] < 0.05))
        elif field := {"lzc": "lzc", "bands": "workload"}.get(message["kind"]):
            for device, value in message["devices"].items():
                values[field, device].append(value[field])
    lzc, workload = (np.array([values[field, i] for i in ids], float) for field in ("lzc", "workload"))
    isc, significant = np.mean(group, axis=0)
    return Scores(isc, significant, lzc, 10 * np.log10(workload), cpu_s)


def compare(name: str, room: Room) -> tuple[Scores, Scores]:
    off, on = score(room, False), score(room, True)
    changed = np.nanmax(np.abs(on.lzc - off.lzc), axis=1) > 0
    print(
        f"{name}: {changed.sum()} of {len(changed)} people filtered\n"
        f"  ISC {off.isc:.3f} -> {on.isc:.3f}; p < 0.05 in {off.significant:.0%} -> {on.significant:.0%}; "
        f"mean LZc {np.nanmean(off.lzc):.4f} -> {np.nanmean(on.lzc):.4f}; "
        f"mean workload {np.nanmean(off.workload_db):.1f} -> {np.nanmean(on.workload_db):.1f} dB; "
        f"CPU {off.cpu_s:.2f} -> {on.cpu_s:.2f} s"
    )
    return off, on


def at_128_hz(data: np.ndarray, rate: int) -> np.ndarray:
    resampled = signal.resample_poly(data - data[:, :1], 128, rate, axis=1)
    return signal.sosfilt(signal.butter(2, 0.5, "high", fs=128, output="sos"), resampled)


def print_blink_peaks(name: str, room: Room) -> None:
    """Peaks over 60 uV at the foremost site, in people for whom the first minute gives a filter."""
    sites = positions(room.labels)
    front, before, after = sites[:, 0].argmax(), [], []
    for data in (at_128_hz(data, room.rate) for data in room.data):
        first, later = data[:, :MINUTE], data[:, MINUTE:]
        if found := learn_eye_filter(first[:, np.abs(first).max(axis=0) < 400], sites):
            peaks, _ = signal.find_peaks(later[front], height=60, distance=64)
            before.extend(later[front, peaks])
            after.extend(np.abs(found.matrix[front] @ later[:, peaks]))
    sizes = f"{np.median(before):.0f} -> {np.median(after):.0f} uV" if before else "none"
    print(f"  {len(before)} later blinks in {name}, median peak: {sizes}")


def against_the_truth(blink: float) -> Room:
    """The simulator gives the very same brains without their blinks."""
    blinking = simulated_room(1.0, blink)
    truth = score(simulated_room(1.0, 0.0), False)
    off, on = compare(f"Simulated, own blinks of {blink:g} uV at the eyes", blinking)
    print(f"  without blinks: ISC {truth.isc:.3f}, mean LZc {np.nanmean(truth.lzc):.4f}, ", end="")
    print(f"mean workload {np.nanmean(truth.workload_db):.1f} dB")
    for field in ("lzc", "workload_db"):
        errors = [getattr(scores, field) - getattr(truth, field) for scores in (off, on)]
        print(f"  error of {field}, SD within a person: ", end="")
        print(" -> ".join(f"{np.nanstd(error, axis=1).mean():.3g}" for error in errors))
    print_blink_peaks("the simulation", blinking)
    return blinking


def blinking_together() -> Room:
    room = simulated_room(0.0, 0.0)
    blinks = simulated_room(0.0, Mix().blink).data[0] - room.data[0]
    return Room([data + blinks for data in room.data], room.labels, room.rate)


def main() -> None:
    warm_up()
    score(simulated_room(1.0, Mix().blink), True)  # Imports would otherwise count as CPU time.
    against_the_truth(Mix().blink)
    room = against_the_truth(400)
    minutes = [at_128_hz(data, 128)[:, :MINUTE] for data in room.data]
    learning = seconds_each(lambda data: learn_eye_filter(data, positions(EPOC)), minutes)
    print(f"  learning from 14 channels x 60 s: {learning * 1e3:.0f} ms")
    compare("Simulated, nothing shared but blinks", blinking_together())
    for name, stop_s in (("flicker", 210), ("emotiv", 100)):
        room = real_room(f"{name}/person-*.edf", stop_s)
        compare(name, room)
        print_blink_peaks(name, room)
    compare("arithmetic, at rest", real_room("arithmetic/person-*-rest.edf", 160))


if __name__ == "__main__":
    main()
