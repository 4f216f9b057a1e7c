"""Scripted measures for feedback loops."""

import numpy as np

from neurochorus.service.measures.schema import any_message

EPOCH = 1_800_000_000.037


def wander(seed, n=6000, sd_db=1.5):
    """Resting power as a function of time: correlated over a second or two, like overlapping windows."""
    noise = np.convolve(np.random.default_rng(seed).normal(size=n + 19), np.hanning(20), "valid")
    power = 10 ** (1 + sd_db * noise / noise.std() / 10)
    return lambda t: float(power[round(t * 10)])


def alpha_messages(people, start, stop):
    """Ten `bands` messages a second from {device: function of time}. A function returns ... for no window."""
    messages = []
    for tick in range(round(start * 10) + 1, round(stop * 10) + 1):
        values = {device: power(tick / 10) for device, power in people.items()}
        entries = {
            device: {"alpha": value} if value is not None else {"alpha": None, "reason": "flat"}
            for device, value in values.items()
            if value is not ...
        }
        if entries:
            messages.append({"kind": "bands", "t": EPOCH + tick / 10, "devices": entries})
    return messages


def play(loops, people, stop, start=0.0, chunk_s=0.1):
    """Each device's published entries, with `t` and the time of publication `now`, from 0."""
    rows = {}
    for index in range(round((stop - start) / chunk_s)):
        begin = start + index * chunk_s
        now = begin + chunk_s + 0.02
        for message in loops.step(alpha_messages(people, begin, begin + chunk_s), EPOCH + now):
            any_message().validate_python({"room": "r", **message})
            for device, entry in message.get("devices", {}).items():
                rows.setdefault(device, []).append({"t": round(message["t"] - EPOCH, 3), "now": now, **entry})
    return rows


def between(rows, start, stop):
    found = [row for row in rows if start <= row["t"] < stop]
    assert found, f"nothing was published from {start} to {stop} s"
    return found


def share(rows, start=0.0, stop=np.inf):
    return np.mean([row["reward"] for row in between(rows, start, stop)])
