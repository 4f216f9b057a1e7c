"""The source methods on real responses to pictures, the error of a dipole, and what nulls give."""

import csv
import tempfile
from pathlib import Path

import mne
import numpy as np
from scipy.ndimage import gaussian_filter1d

from benchmarks.common import recordings
from neurochorus.drivers.electrodes import electrode
from neurochorus.drivers.simulator import EPOC
from neurochorus.dsp import sources
from neurochorus.dsp.responses import epochs
from neurochorus.dsp.sources import head
from neurochorus.service.offline.sources.run import find_sources

MODELS = {"back": [[25, -45, 45]], "side": [[55, 15, 35]], "front": [[25, 65, 60]]}


def pictures() -> None:
    with tempfile.TemporaryDirectory() as out:
        options = {"events": ["picture"], "span": (0, 0.6), "sparse": True, "models": MODELS}
        print(*find_sources(recordings("pictures/*.edf"), out, **options)["findings"], sep="\n")
        for row in csv.DictReader((Path(out) / "sparse.csv").read_text().splitlines()):
            if row["start"] == "0.1":
                print("100 to 150 ms: {rms_nam} nAm at {x}, {y}, {z}, {region}".format(**row))


def planted(out: str) -> None:
    """Eight people with 12 dipoles. Back right responds, back left grows after a, and front leads left."""
    rng, labels, raws = np.random.default_rng(0), mne.channels.make_standard_montage("biosemi32").ch_names, []
    t, onsets = np.arange(108 * 128) / 128, np.arange(4, 104, 2)
    for _ in range(8):
        places = np.array([[25, -35, 55], [-30, -30, 60], [25, 60, 60], [-45, 15, 60]]) + rng.normal(
            0, 4, (4, 3)
        )
        gains = head.forward(labels, np.vstack([places, rng.choice(head.grid(5), 8)]))["sol"]["data"]
        maps = np.sum(gains.reshape(len(labels), -1, 3) * rng.normal([0, -1, 1], 0.3, (12, 3)), axis=2)
        courses = gaussian_filter1d(rng.choice([-10.0, 0, 10], (12, len(t)), p=[0.03, 0.94, 0.03]), 1.5)
        courses[0] += 6 * np.exp(-(((t % 2 - 0.125) / 0.03) ** 2))
        courses[1] *= 1 + np.abs(np.sin(20 * np.pi * t)) * (t % 4 < 2)
        courses[3] += 0.5 * np.roll(courses[2], 10)
        eeg = 4e-6 * maps / maps.std(axis=0) @ courses + rng.normal(0, 1e-6, (len(labels), len(t)))
        raws.append(mne.io.RawArray(eeg, mne.create_info(labels, 128, "eeg")))
        raws[-1].set_annotations(mne.Annotations(onsets, 0, ["a", "b"] * 25))
    methods = dict.fromkeys(("hotspots", "network", "classify", "sparse", "overwrite"), True)
    print(*find_sources(raws, out, events=["a", "b"], **methods)["findings"], sep="\n")


def dipole_error() -> None:
    rng, points = np.random.default_rng(0), head.grid(5)
    points = rng.choice(points[points[:, 2] > head.centre()[2] - 20], 100)
    for labels in (EPOC, mne.channels.make_standard_montage("biosemi32").ch_names):
        gains = head.forward(labels, points)["sol"]["data"].reshape(len(labels), -1, 3)
        maps = np.sum(gains * rng.standard_normal((len(points), 3)), axis=2)
        maps = maps / maps.std(axis=0) + rng.normal(0, 0.2, maps.shape)
        errors = np.linalg.norm(sources.fit_dipoles(maps, labels).positions - points, axis=1)
        print(
            f"{len(labels)} channels, 20 % noise: median error {np.median(errors):.0f} mm, "
            f"90 % within {np.quantile(errors, 0.9):.0f}"
        )


def nulls() -> None:
    rng, found = np.random.default_rng(0), []
    for _ in range(40):
        places, measures = rng.choice(head.grid(4), 120), rng.standard_normal((120, 40))
        projected = sources.project_measures(places, measures, np.arange(120) % 12, 20)
        found.append([len(projected.exemplars), len(sources.hotspots(places, measures[:, :3]).points)])
    print("Of 40 null studies, {} have a domain and {} a hotspot".format(*np.count_nonzero(found, axis=0)))
    fits = []
    for path in recordings("arithmetic-more/*-rest.edf"):
        raw = mne.io.read_raw_edf(path, preload=True).rename_channels(electrode).filter(1, 45)
        trials = epochs(raw.get_data(), 256 * np.arange(1, 61), range(-64, 128))
        fits.append(sources.classify_components(trials, rng.permutation(60) < 30, 128))
    above = sum(fit.auc > fit.chance for fit in fits)
    print(
        f"Random labels on real rest: mean AUC {np.mean([f.auc for f in fits]):.2f}, "
        f"{above} of {len(fits)} above chance"
    )


if __name__ == "__main__":
    mne.set_log_level("error")
    pictures()
    with tempfile.TemporaryDirectory() as folder:
        planted(folder)
    dipole_error()
    nulls()
