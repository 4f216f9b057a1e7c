"""Fitting and labelling microstates beside pycrostates, on the eyes-closed recording at 2-20 Hz."""

from concurrent.futures import ThreadPoolExecutor
from statistics import mean
from time import process_time

import mne
import numpy as np
from pycrostates.cluster import ModKMeans
from pycrostates.preprocessing import extract_gfp_peaks

from benchmarks.common import print_ratio, recordings, seconds_each
from neurochorus.drivers.electrodes import electrode, positions
from neurochorus.dsp.microstates import Labeller, backfit, fit_microstates
from neurochorus.dsp.signal import Conditioner
from neurochorus.service.core.montage import Montage
from neurochorus.service.measures.headset import Headset, Wearer
from neurochorus.service.measures.microstates import Microstates, MicrostateSettings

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


def a_room(raw: mne.io.BaseRaw, n_people: int = 200, seconds: int = 10) -> None:
    """The whole measure, as the engine calls it, for headsets of 14 channels at 128 Hz."""
    raw = raw.copy().pick(range(0, 28, 2)).resample(128)
    labels = tuple(electrode(name) or name for name in raw.ch_names)
    montage, data = Montage(labels, positions(labels)), raw.get_data() * 1e6
    people = [Headset(str(i), montage, Conditioner(14, 128.0), Wearer()) for i in range(n_people)]
    measure = Microstates(MicrostateSettings(), ThreadPoolExecutor(), lambda: people)
    spent = []
    for start in range(0, (3 + seconds) * 128, 16):
        times = np.arange(start, start + 16) / 128
        for index, person in enumerate(people):
            chunk, done = data[:, 100 * index + start :][:, :16], 0
            while done < 16:
                done += person.signal.push(
                    chunk[:, done:].copy(), times[done:], np.zeros(16 - done, np.int64)
                )
        began = process_time()
        measure.step(people)
        spent.append(process_time() - began)
    share = sum(spent[3 * 8 :]) / seconds
    print(
        f"the measure for {n_people} headsets: {share:.1%} of a core, {share / n_people * 1e5:.0f} us a value"
    )


def main() -> None:
    mne.set_log_level("error")
    raw = mne.io.read_raw_edf(recordings("rest/eyes-closed.edf")[0], preload=True)
    raw.set_eeg_reference("average").filter(2, 20)
    labelling(raw, fitting(raw))
    a_room(raw)


if __name__ == "__main__":
    main()
