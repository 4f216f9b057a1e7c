"""An example plug-in. After ``pip install ./examples/plugin``, every command also measures ``hjorth``."""

import numpy as np

from neurochorus.service import window_measure

RATE = 128  # of every window, whatever the headset's own


@window_measure(fields={"mobility": "Hz", "complexity": ""}, window_s=2.0, title="Hjorth parameters")
def hjorth(windows: np.ndarray, channels: list[str], electrode: str = "") -> dict[str, list[float | None]]:
    """The signal's typical frequency (mobility), and how unlike a sine wave it is (complexity, 1 or more).

    ``electrode`` becomes a key of the ``[hjorth]`` table. Without it, all channels are pooled.
    """
    if electrode and electrode not in channels:
        # None is "no value" for these windows. Raising would switch the measure off for everyone.
        return {"mobility": [None] * len(windows), "complexity": [None] * len(windows)}
    if electrode:
        windows = windows[:, [channels.index(electrode)]]
    size, slope, bend = (np.diff(windows, order).var(axis=2).mean(axis=1) ** 0.5 for order in range(3))
    # Differencing scales a sine of f Hz by 2 sin(pi f / RATE).
    mobility = np.arcsin(np.minimum(slope / size / 2, 1)) * RATE / np.pi
    return {"mobility": mobility.tolist(), "complexity": (bend * size / slope**2).tolist()}
