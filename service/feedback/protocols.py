"""Band power for loops that choose their own sites, edges and windows. It is never published."""

from collections.abc import Sequence

import numpy as np

from neurochorus.dsp.artifacts import TENSION_HZ, without_blinks
from neurochorus.dsp.bands import BandPower, alpha_peak
from neurochorus.dsp.signal import GRID_RATE
from neurochorus.service.core.formatting import listing
from neurochorus.service.core.messages import Entry, Message
from neurochorus.service.core.montage import Montage
from neurochorus.service.feedback.settings import PEAK_HZ, LoopSettings
from neurochorus.service.measures.base import Quantity
from neurochorus.service.measures.headset import Headset
from neurochorus.service.measures.windows import due_windows

KIND = "protocol"
_STEP_S = 0.1
_PEAK_WINDOW_S, _PEAK_WINDOWS = 4.0, 16  # a second apart
_LOOKING = "Looking for the alpha peak. Closing the eyes for some seconds helps."


def quantity_of(settings: LoopSettings) -> Quantity:
    bands = settings.trained_bands
    highest = max(high for _, high in bands) + (settings.peak_hz or PEAK_HZ[1]) * settings.relative
    unit, spread = ("uV^2", 1.5) if len(bands) == 1 else ("", 2.0)
    tension = highest > TENSION_HZ
    return Quantity(
        "power",
        "Band power",
        unit,
        "",
        "power",
        spread=spread,
        logarithmic=True,
        feels_tension=tension,
        kind=KIND,
    )


def why_unfit(settings: LoopSettings, montage: Montage) -> str:
    """Empty if the headset has the sites. Nothing is interpolated."""
    lacking = montage.lacking(settings.sites)
    if not lacking or (settings.any_site and len(lacking) < len(settings.sites)):
        return ""
    has = (
        f"has only {', '.join(montage.labels[:32])}"
        if montage.positions is not None
        else "has no electrode names"
    )
    needs = f"one of {', '.join(lacking)}" if settings.any_site else listing(lacking)
    return f"this protocol needs {needs}, and the headset {has}: choose other sites"


class Protocol:
    """One loop's windows. An entry has ``power``, and ``inhibits`` with the power of each."""

    def __init__(self, settings: LoopSettings, removes_blinks: bool) -> None:
        self._settings, self._removes_blinks = settings, removes_blinks
        self._window_s = settings.window_s or 2.0
        self.peak_hz = settings.peak_hz if settings.relative else None
        self._windows: list[np.ndarray] = []  # in which the peak is looked for
        self._power: BandPower | None = None
        self._begun = False

    def step(self, headset: Headset) -> list[tuple[float, Entry]]:
        settings, montage = self._settings, headset.montage
        if not self._begun:  # an earlier loop may have left its place in the past
            self._begun = True
            headset.due_times(KIND, _STEP_S, self._window_s)
        if settings.relative and self.peak_hz is None and not why_unfit(settings, montage):
            return self._look_for_peak(headset)
        return [
            (
                t,
                {"reason": reason}
                if (reason := why_unfit(settings, montage))
                else self._entry(montage, content),
            )
            for t, _, content in due_windows(headset, KIND, self._window_s, _STEP_S)
        ]

    def _look_for_peak(self, headset: Headset) -> list[tuple[float, Entry]]:
        entries: list[tuple[float, Entry]] = []
        posterior = headset.montage.region("posterior")
        for t, _, content in due_windows(headset, KIND, _PEAK_WINDOW_S, _STEP_S):
            if not isinstance(content, str) and t % 1 == 0 and self.peak_hz is None:
                window = content[0][posterior] if posterior.size else content[0].copy()
                self._windows = [
                    each for each in self._windows[1 - _PEAK_WINDOWS :] if each.shape == window.shape
                ]
                self._windows.append(window)
                if len(self._windows) == _PEAK_WINDOWS:
                    self.peak_hz = alpha_peak(np.vstack(self._windows), GRID_RATE, PEAK_HZ)
            entries.append((t, {"reason": content if isinstance(content, str) else _LOOKING}))
        return entries

    def _entry(self, montage: Montage, content: tuple[np.ndarray, np.ndarray] | str) -> Entry:
        if isinstance(content, str):
            return {"reason": content}
        settings, (samples, repaired) = self._settings, content
        wanted = settings.sites or montage.labels
        picks = [at for at, label in enumerate(montage.labels) if label in wanted]
        if 2 * np.count_nonzero(repaired[picks]) > len(picks):
            return {"reason": "The trained electrodes have no good signal. Reseat them."}
        if self._power is None:
            shift = self.peak_hz or 0.0
            bands = [(low + shift, high + shift) for low, high in settings.trained_bands]
            self._power = BandPower(
                bands + [each.band for each in settings.inhibit], samples.shape[1], GRID_RATE
            )
        window = without_blinks(samples[None], montage.positions if self._removes_blinks else None)[0][
            :, picks
        ]
        powers = self._power(window - window.mean(axis=2, keepdims=True))[0].mean(axis=0).tolist()
        if min(powers) <= 0:
            return {"reason": "flat"}
        n_trained = len(settings.trained_bands)
        return {
            "power": powers[0] / powers[1] if n_trained == 2 else powers[0],
            "inhibits": powers[n_trained:],
        }


class Protocols:
    """A stage of the engine. Its ``take`` gives the loops what messages would."""

    name = KIND

    def __init__(self) -> None:
        self.running: dict[str, Protocol] = {}
        self._made: list[Message] = []

    def step(self, headsets: Sequence[Headset]) -> list[Message]:
        for headset in headsets if self.running else ():
            if protocol := self.running.get(headset.id):
                self._made += [
                    {"kind": KIND, "t": t, "devices": {headset.id: entry}}
                    for t, entry in protocol.step(headset)
                ]
        return []

    def take(self) -> list[Message]:
        made, self._made = self._made, []
        return made
