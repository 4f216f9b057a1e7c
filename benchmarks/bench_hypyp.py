"""Synchrony between pairs against HyPyP, which is too large for the tests: `pip install hypyp` first."""

import sys

import mne
import numpy as np

from benchmarks.common import recordings
from neurochorus.dsp.connectivity import pair_synchrony
from neurochorus.service import analyze

MODES = {"envelope": "envelope_corr", "plv": "plv", "imaginary_coherence": "imaginary_coh"}
SETTINGS = {kind: {"enabled": False} for kind in ("isc", "lzc", "bands", "microstates")}
SETTINGS["pair_synchrony"] = {"enabled": True, "step_s": 10, "bands": {"alpha": (8, 13)}}


def main() -> None:
    try:
        from hypyp.analyses import compute_freq_bands, compute_sync
    except ImportError:
        sys.exit("This benchmark needs HyPyP. In an environment of its own: pip install hypyp -e .")
    mne.set_log_level("error")
    raws = [
        mne.io.read_raw_edf(each, preload=True).crop(0, 171)
        for each in recordings("arithmetic-more/*-rest.edf")[:2]
    ]
    # The second person gets a growing share of the first one's signal, 23 ms late.
    first, second = (raw.get_data() for raw in raws)
    data = np.array([first, second + np.linspace(0, 2, first.shape[1]) * np.roll(first, 3, axis=1)])
    table = analyze([mne.io.RawArray(each, raws[0].info) for each in data], settings=SETTINGS).table(
        "pair_synchrony"
    )
    ends, n = np.unique(table["t"]).astype(int), len(first)
    windows = np.stack([data[..., 128 * (end - 10) : 128 * end] for end in ends], axis=1)
    filtering = {"l_trans_bandwidth": 1, "h_trans_bandwidth": 1}
    analytic = compute_freq_bands(windows, 128, {"alpha": [8.5, 12.5]}, **filtering)[..., 64:-64]
    for name, mode in MODES.items():
        theirs = np.diagonal(compute_sync(analytic, mode, epochs_average=False)[0, :, :n, n:], 0, 1, 2).mean(
            axis=1
        )
        same = [pair_synchrony(analytic[:, at, :, 0])[name].mean for at in range(len(ends))]
        whole = table["value"][table["measure"] == name]
        print(
            f"{name}, {theirs.min():.2f} to {theirs.max():.2f} in {len(ends)} windows: within "
            f"{np.abs(same - theirs).max():.0e} from one analytic signal, "
            f"{np.abs(whole - theirs).max():.3f} from raw"
        )


if __name__ == "__main__":
    main()
