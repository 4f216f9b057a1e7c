"""The quality gate and the high-pass, sample by sample, so that no result depends on chunk sizes.

A bad sample never enters the high-pass. After a longer fault, and at the start, the filter is set to
the channel's mean level, so an offset or a step leaves no transient.
"""

import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from neurochorus.dsp.bundles import Matrix, Vector
from neurochorus.dsp.kernel import kernel
from neurochorus.dsp.signal import biquads

FAULTS = (
    *("good", "loss", "flat", "railed", "spike", "off_head", "noisy", "hum", "muscle", "movement"),
    *("bridged", "tiny"),
)
GOOD, LOSS, FLAT, RAILED, SPIKE, OFF_HEAD, NOISY, HUM, MUSCLE, MOVEMENT, BRIDGED, TINY = range(len(FAULTS))

HIGH_PASS_HZ = 0.5
STARTING_S = 0.5  # by then the gate has settled and judged each channel
_SETTLE_S = 0.1  # whole cycles of both 50 and 60 Hz, so hum does not shift the mean level
_FLAT_S = 0.1
_HOLD_S = 0.25  # a channel stays out this long after its fault ends
_JUDGE_HZ = 16
_FIRST_VERDICT_S = 0.25
_FAST_S, _SLOW_S, _TYPICAL_S = 0.125, 1.0, 10.0
_SMALL_UV = 1.5  # in the low band: an amplifier's own noise is below this, but so is some real EEG
_DEAD_UV = 0.05
_TINY_UV = 1.0  # no scalp is this quiet at most electrodes
_UNSHARED = 0.005  # of a channel's power; with less, it is a copy of another
_BRIDGED_S = 0.5
_HIGHEST_KEPT_HZ = 48  # by the low-pass that follows
_MOST_SPIKE = 5  # how far the spike limit can grow
_HIGH_PASS, _NOTCH_50, _NOTCH_60, _LOW_BAND, _HIGH_BAND = range(5)

_CHANNEL = np.dtype(
    [("filters", "f8", (6, 2))]
    + [(name, "f8") for name in ("previous", "output", "level", "typical", "typical_high", "low_share")]
    + [(name, "f8") for name in ("fast", "slow", "low", "high", "hum_50", "hum_60", "step")]  # mean squares
    + [(name, "f8") for name in ("rest", "shared", "repeat_share", "zero_share")]
    + [(name, "i8") for name in ("repeats", "skipped", "settling", "seen", "hold", "held", "verdict")]
    + [(name, "i8") for name in ("fault", "filled", "steps", "unlike")]
)


@dataclass(frozen=True)
class GateLimits:
    """In microvolts. Each grows with a channel that is large throughout, within bounds."""

    spike_uv: float = 400.0
    muscle_uv: float = 10.0
    noisy_uv: float = 250.0
    hum_uv: float = 500.0
    sender_faults: bool = True


def main_fault(faults: np.ndarray) -> str:
    """The name of the commonest fault among samples that have at least one."""
    return FAULTS[1 + int(np.bincount(faults, minlength=len(FAULTS))[1:].argmax())]


class GateParts(NamedTuple):
    rate: float
    limits: Vector
    sections: Matrix
    channels: Annotated[np.ndarray, _CHANNEL, 1]
    scratch: Matrix


class Gate:
    """Judges each channel of one headset, and high-passes what is usable."""

    def __init__(
        self, n_channels: int, rate: float, limits: GateLimits, rails: tuple[float, float] | None
    ) -> None:
        low, high = rails or (-math.inf, math.inf)
        microvolts = limits.spike_uv, limits.muscle_uv, limits.noisy_uv, limits.hum_uv
        mains = [min(hz, rate - hz, 0.498 * rate) for hz in (50, 60)]  # or their aliases
        sections = np.array(
            [
                biquads.high_pass(HIGH_PASS_HZ, rate),
                *[biquads.notch(hz, 4, rate) for hz in mains],
                biquads.band_pass(5, 10, rate),
                *[biquads.band_pass(33, 20, rate)] * 2,
            ]
        )
        self._channels = np.zeros(n_channels, _CHANNEL)
        self._channels["skipped"] = math.ceil(rate)
        self._channels["verdict"] = self._channels["fault"] = LOSS
        bounds = np.array([*microvolts, low, high, limits.sender_faults], float)
        self.parts = GateParts(rate, bounds, sections, self._channels, np.empty((3, n_channels)))

    @property
    def channel_faults(self) -> list[int]:
        return self._channels["fault"].tolist()

    @property
    def mains_hz(self) -> int | None:
        """50 or 60 where that line stands out from the other and from the spectrum below it."""
        at_50, at_60, high = (sum(self._channels[name].tolist()) for name in ("hum_50", "hum_60", "high"))
        if max(at_50, at_60) < max(4 * min(at_50, at_60), high, len(self._channels)):
            return None
        return 50 if at_50 > at_60 else 60


@kernel
def _filter(x: float, section: np.ndarray, state: np.ndarray) -> float:
    y = section[0] * x + state[0]
    state[0] = section[1] * x - section[3] * y + state[1]
    state[1] = section[2] * x - section[4] * y
    return y


@kernel
def _settle(channel: np.void, value: float, rate: float, sections: np.ndarray) -> None:
    """Gather the mean level; once it is known, put the high-pass at rest there."""
    channel["settling"] += 1
    channel["level"] += (value - channel["level"]) / channel["settling"]
    if channel["settling"] >= round(_SETTLE_S * rate):
        channel["filters"][_HIGH_PASS, 0] = -sections[_HIGH_PASS, 0] * channel["level"]
        channel["filters"][_HIGH_PASS, 1] = sections[_HIGH_PASS, 2] * channel["level"]
        channel["settling"] = channel["skipped"] = 0


@kernel
def _track(channel: np.void, x: float, rate: float, sections: np.ndarray) -> None:
    """Follow the power of the mains lines, and of the rest as a whole and in a low and a high band."""
    state = channel["filters"]
    without_50 = _filter(x, sections[_NOTCH_50], state[_NOTCH_50])
    rest = _filter(without_50, sections[_NOTCH_60], state[_NOTCH_60])
    low = _filter(rest, sections[_LOW_BAND], state[_LOW_BAND])
    high = _filter(rest, sections[_HIGH_BAND], state[_HIGH_BAND])
    high = _filter(high, sections[_HIGH_BAND + 1], state[_HIGH_BAND + 1])
    channel["seen"], channel["rest"] = channel["seen"] + 1, rest
    fast, slow = 1 / min(channel["seen"], _FAST_S * rate), 1 / min(channel["seen"], _SLOW_S * rate)
    channel["fast"] += fast * (rest * rest - channel["fast"])
    channel["low"] += fast * (low * low - channel["low"])
    channel["high"] += fast * (high * high - channel["high"])
    channel["slow"] += slow * (rest * rest - channel["slow"])
    channel["hum_50"] += slow * ((x - without_50) ** 2 - channel["hum_50"])
    channel["hum_60"] += slow * ((without_50 - rest) ** 2 - channel["hum_60"])


@kernel
def _spike_limit(channel: np.void, spike_uv: float) -> float:
    hum_peak = math.sqrt(2 * (channel["hum_50"] + channel["hum_60"]))
    if channel["verdict"] == LOSS:
        return _MOST_SPIKE * spike_uv
    return min(max(spike_uv, 10 * channel["typical"]) + hum_peak, _MOST_SPIKE * spike_uv)


@kernel
def _note_value(channel: np.void, value: float, rate: float) -> None:
    """Count repeats, and find filler: zeros or a held value that this channel would not give by chance."""
    step = value - channel["previous"]
    repeats = channel["repeats"] = channel["repeats"] + 1 if step == 0 else 0
    channel["previous"] = value
    if channel["steps"] >= _FIRST_VERDICT_S * rate and (repeats or value == 0):
        chance = max(channel["repeat_share"], 1 / channel["steps"]) ** repeats
        if value == 0:
            unlikely = step * step > 16 * channel["step"] or (
                repeats and chance * channel["zero_share"] < 1e-4
            )
        else:
            unlikely = repeats >= max(0.015 * rate, 3) and chance < 1e-8
        channel["filled"] = unlikely or (repeats and channel["filled"])
    else:
        channel["filled"] = 0
    if repeats <= 1 and abs(step) < 1e12:
        channel["steps"] = min(channel["steps"] + 1, _TYPICAL_S * rate)
        pace = 1 / channel["steps"]
        channel["repeat_share"] += pace * (repeats - channel["repeat_share"])
        channel["zero_share"] += pace * ((value == 0 and not repeats) - channel["zero_share"])
        if value != 0 and step != value:
            channel["step"] += pace * (step * step - channel["step"])


@kernel
def _admit(
    channel: np.void, value: float, stuck: bool, rate: float, limits: np.ndarray, sections: np.ndarray
) -> int:
    """Filter one value if it is usable; otherwise return why it is not."""
    deviation = sections[_HIGH_PASS, 0] * value + channel["filters"][_HIGH_PASS, 0]
    if not abs(value) < 1e12:
        fault = LOSS
    elif value <= limits[4] or value >= limits[5]:
        fault = RAILED
    elif channel["repeats"] >= max(_FLAT_S * rate, 12):
        fault = FLAT
    elif stuck or (channel["filled"] and limits[6] and (value == 0 or abs(deviation) <= 0.4 * limits[0])):
        fault = LOSS
    elif channel["skipped"] >= _SETTLE_S * rate:
        _settle(channel, value, rate, sections)
        return channel["fault"]
    elif abs(deviation) > limits[0] and abs(deviation) > _spike_limit(channel, limits[0]):
        fault = SPIKE
        # Spikes that recur may be hum or noise, which only their power shows.
        if channel["hold"] and abs(deviation) < _MOST_SPIKE * limits[0]:
            _track(channel, deviation, rate, sections)
    elif channel["repeats"] >= max(0.02 * rate, 3) and abs(deviation) > 0.4 * limits[0]:
        fault = RAILED  # a peak with its top cut off
    else:
        channel["skipped"] = 0
        channel["output"] = _filter(value, sections[_HIGH_PASS], channel["filters"][_HIGH_PASS])
        _track(channel, channel["output"], rate, sections)
        return GOOD
    channel["skipped"] += 1
    channel["settling"] = 0
    channel["level"] = 0.0
    return fault


@kernel
def _towards_median(estimate: float, value: float, age_s: float) -> float:
    """One step of a running median, which starts quick and slows down."""
    if estimate <= _DEAD_UV:
        return value
    step = 1 + 1 / (_JUDGE_HZ * min(age_s, _TYPICAL_S))
    return estimate * step if value > estimate else estimate / step


@kernel
def _verdict(
    channel: np.void, rate: float, limits: np.ndarray, usual_size: float, usual_high: float, usual_hum: float
) -> int:
    """What the channel's recent spectrum says, beside its own past and the headset's other channels."""
    age = channel["seen"] / rate
    if age < _FIRST_VERDICT_S:
        return LOSS
    now, size = math.sqrt(channel["fast"]), math.sqrt(channel["slow"])
    low, high = math.sqrt(channel["low"]), math.sqrt(channel["high"])
    hum = math.sqrt(max(channel["hum_50"], channel["hum_60"]))
    channel["typical"] = _towards_median(channel["typical"], now, age)
    channel["typical_high"] = _towards_median(channel["typical_high"], high, age)
    share = channel["low"] / (channel["low"] + channel["high"] + 1e-30)
    channel["low_share"] += (share - channel["low_share"]) / (_JUDGE_HZ * min(age - 0.1875, _SLOW_S))
    if now < _DEAD_UV:
        return FLAT
    # Small and white is an amplifier alone; small and sloping is EEG near the reference.
    small_uv, white_share = (_SMALL_UV, 0.6) if channel["verdict"] == GOOD else (1.6 * _SMALL_UV, 0.7)
    if max(low, now / 2) < small_uv and (channel["low_share"] < white_share or now < channel["typical"] / 4):
        return OFF_HEAD
    aliased = rate - 60 < _HIGHEST_KEPT_HZ and channel["hum_60"] > max(channel["high"], 1.0)
    if aliased or hum > limits[3] or hum > max(limits[3] / 10, 10 * usual_hum, size):
        return HUM
    expected_high = min(channel["typical_high"], 1.25 * usual_high)
    if high > max(limits[1], 4 * expected_high) or high > max(2.5 * limits[1], 0.8 * low):
        return MUSCLE
    # Blinks make a channel loud now and then; a loose electrode keeps it loud.
    if size > limits[2] or max(channel["typical"], size / 2.5) > max(limits[2] / 5, 6 * usual_size):
        return NOISY
    return GOOD


@kernel
def _median(values: np.ndarray) -> float:
    """The lower median, by counting: for so few values it beats a sort, and compiles far sooner."""
    best = math.inf
    for candidate in values:
        at_most = 0
        for k in range(len(values)):
            at_most += values[k] <= candidate
        if 2 * at_most >= len(values):
            best = min(best, candidate)
    return best


@kernel
def _opposite(c: int, n: int) -> int:
    """The channel that is furthest away in order."""
    return c + n // 2 if c + n // 2 < n else c + n // 2 - n


@kernel
def _judge_together(channels: np.ndarray, rate: float) -> None:
    """Faults that no channel shows alone. Each is compared with its opposite."""
    n, n_tiny = len(channels), 0
    for c in range(n):
        n_tiny += channels[c]["slow"] < _TINY_UV**2
    tiny = 2 * n_tiny >= n
    for c in range(n):
        channel, other = channels[c], channels[_opposite(c, n)]
        unshared = channel["fast"] - max(channel["shared"], 0.0) ** 2 / (other["fast"] + 1e-30)
        alike = n > 1 and not other["skipped"] and unshared < min(_UNSHARED * channel["fast"], _SMALL_UV**2)
        channel["unlike"] = channel["unlike"] if alike else channel["seen"]
        if channel["verdict"] != GOOD:
            continue
        if tiny and channel["slow"] < _TINY_UV**2:
            channel["verdict"] = TINY
        elif alike and (channel["seen"] - channel["unlike"] > _BRIDGED_S * rate or not channel["unlike"]):
            channel["verdict"] = BRIDGED


@kernel
def _judge(channels: np.ndarray, rate: float, limits: np.ndarray, scratch: np.ndarray) -> None:
    sizes, highs, hums = scratch[0], scratch[1], scratch[2]
    for c in range(len(channels)):
        sizes[c], highs[c] = channels[c]["typical"], channels[c]["typical_high"]
        hums[c] = math.sqrt(max(channels[c]["hum_50"], channels[c]["hum_60"]))
    usual_size, usual_high, usual_hum = _median(sizes), _median(highs), _median(hums)
    for c in range(len(channels)):
        if channels[c]["skipped"] < _SETTLE_S * rate:
            channels[c]["verdict"] = _verdict(channels[c], rate, limits, usual_size, usual_high, usual_hum)
    if limits[6]:
        _judge_together(channels, rate)


@kernel
def pass_gate(gate: GateParts, raw: np.ndarray, count: int, clean: np.ndarray, faults: np.ndarray) -> None:
    """From microvolts (channels, n), NaN where lost, fill in the high-passed signal and each value's fault.

    ``count`` samples have gone before.
    """
    rate, limits, sections, channels, scratch = gate
    judge_every = round(rate / _JUDGE_HZ)
    fade = math.exp(-1 / (0.05 * rate))
    for i in range(clean.shape[1]):
        # A whole sample that repeats is a sender's filler for one it lost.
        stuck = raw.shape[0] >= 4
        for c in range(raw.shape[0]):
            _note_value(channels[c], raw[c, i], rate)
            stuck &= channels[c]["repeats"] >= rate / 128
        for c in range(raw.shape[0]):
            channel = channels[c]
            fault = _admit(channel, raw[c, i], stuck, rate, limits, sections)
            if fault != GOOD:
                channel["output"] *= fade
            else:
                fault = channel["verdict"]
            if fault > LOSS:
                channel["held"], channel["hold"] = fault, int(_HOLD_S * rate)
            elif channel["hold"] > 0:
                channel["hold"] -= 1
                fault = fault or channel["held"]
            clean[c, i] = channel["output"]
            faults[c, i] = channel["fault"] = fault
        for c in range(raw.shape[0]):
            channel, other = channels[c], channels[_opposite(c, len(channels))]
            if not channel["skipped"]:
                pace = 1 / min(max(channel["seen"], 1), _FAST_S * rate)
                channel["shared"] += pace * (channel["rest"] * other["rest"] - channel["shared"])
        if (count + i + 1) % judge_every == 0:
            _judge(channels, rate, limits, scratch)
