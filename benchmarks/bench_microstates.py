"""Fitting and labelling microstates beside pycrostates, on the eyes-closed recording at 2-20 Hz."""

from statistics import mean

import mne
import numpy as np
from pycrostates.cluster import ModKMeans
from pycrostates.preprocessing import extract_gfp_peaks

from benchmarks.common import print_ratio, recordings, seconds_each
from neurochorus.dsp.microstates import Labeller, backfit, fit_microstates

SEEDS = range(4)  # the first warms up


def fitting(raw: mne.io.BaseRaw) -> ModKMeans:
    peaks = extract_gfp_peaks(raw)
    data = peaks.get_data()
    fits, models = [], [ModKMeans(4, n_init=50, random_state=seed) for seed in SEEDS]
    ours = seconds_each(lambda seed: fits.append(fit_microstates(data, 4, 50, seed)), SEEDS)
    peer = seconds_each(lambda model: model.fit(peaks, n_jobs=1), models)
    print_ratio(
        f"fit_microstates, {data.shape[1]} peaks, 4 classes, 50 restarts", ours, "pycrostates", peer, 8
    )
    gev, peer_gev = mean(fit.gev for fit in fits), mean(model.GEV_ for model in models)
    verdict = "met" if gev >= peer_gev - 0.002 else "MISSED"
    print(f"  GEV {gev:.5f}; pycrostates: {peer_gev:.5f} (at most 0.002 lower, {verdict})")
    return models[0]


def labelling(raw: mne.io.BaseRaw, model: ModKMeans) -> None:
    data, maps = raw.get_data(), model.cluster_centers_
    windows = [data[:, start : start + 128].copy() for start in range(0, 200 * 128, 128)]
    raws = [mne.io.RawArray(window, raw.info) for window in windows]
    peer = seconds_each(lambda window: model.predict(window, factor=0, reject_edges=False), raws)
    ours = seconds_each(lambda window: backfit(window, maps), windows)
    print_ratio("backfit, 128 samples", ours, "pycrostates predict", peer, 50)

    labeller, good = Labeller(maps, "ABCD", raw.info["sfreq"]), np.ones(128, bool)
    ours = seconds_each(lambda window: labeller.process(window, good), windows)
    print_ratio("live labeller with its filter and smoothing, 128 samples", ours, "the same", peer, 50)


def main() -> None:
    mne.set_log_level("error")
    raw = mne.io.read_raw_edf(recordings("rest/eyes-closed.edf")[0], preload=True)
    raw.set_eeg_reference("average").filter(2, 20)
    labelling(raw, fitting(raw))


if __name__ == "__main__":
    main()
