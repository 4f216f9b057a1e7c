"""LZc and band power beside SciPy and antropy, on real EPOC windows that are each used once."""

import antropy
import mne
import numpy as np
from scipy import signal

from benchmarks.common import print_ratio, recordings, seconds_each
from neurochorus.dsp.bands import BANDS, BandPower
from neurochorus.dsp.complexity import lz76, lzc

EPOC = ["AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4"]
RATE = 128
BATCH = 30


def real_batches(n_samples: int) -> list[np.ndarray]:
    """Batches of (30, 14, n_samples); the windows of one batch do not overlap."""
    band = signal.butter(4, [0.5, 45], "bandpass", fs=RATE, output="sos")
    people = []
    for path in recordings("emotiv/person-*.edf"):
        data = mne.io.read_raw_edf(path, include=EPOC, verbose="error").get_data() * 1e6
        people.append(signal.sosfilt(band, data - data[:, :1]))
    data = np.hstack(people)
    span = BATCH * n_samples
    return [
        np.array(np.split(data[:, start : start + span], BATCH, axis=1))
        for start in range(0, data.shape[1] - span, 997)
    ]


def peer_complexity(windows: np.ndarray) -> list[float]:
    envelope = np.abs(signal.hilbert(signal.detrend(windows)))
    bits = envelope > envelope.mean(axis=-1, keepdims=True)
    return [antropy.lziv_complexity(window.T.ravel(), normalize=True) for window in bits]


def peer_bands(windows: np.ndarray) -> list[np.ndarray]:
    hz, density = signal.periodogram(windows, RATE, "hann")
    return [np.trapezoid(density[..., (hz >= low) & (hz <= high)], dx=hz[1]) for low, high in BANDS.values()]


def print_untargeted(work: str, ours: float, peer_name: str, peer: float) -> None:
    print(f"{work}: {ours * 1e3:.3f} ms; {peer_name}: {peer * 1e3:.3f} ms; {peer / ours:.1f}x")


def main() -> None:
    batches = real_batches(192)
    peer = seconds_each(peer_complexity, batches[:12])
    name = "SciPy's detrend and Hilbert, then antropy"
    print_ratio("lzc, 30 windows of 14 x 192", seconds_each(lzc, batches), name, peer, 60)
    print_untargeted("lz76, the peer's own parse, on the same", seconds_each(lz76, batches), name, peer)

    batches = [batch.astype(np.float32) for batch in real_batches(256)]
    ours = seconds_each(BandPower(list(BANDS.values()), 256, RATE), batches)
    peer = seconds_each(peer_bands, batches)
    print_untargeted("Band power, 30 windows of 14 x 256", ours, "SciPy's periodogram", peer)


if __name__ == "__main__":
    main()
