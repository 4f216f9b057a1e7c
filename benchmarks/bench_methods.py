"""Sleep, responses and synchrony between pairs on real recordings: against stages, MNE and nulls."""

import mne
import numpy as np
from scipy import signal

from benchmarks.common import recordings
from neurochorus.drivers.electrodes import electrode
from neurochorus.dsp.responses import cluster_test, time_frequency
from neurochorus.service import analyze

NOTHING_ELSE = {kind: {"enabled": False} for kind in ("isc", "lzc", "bands", "microstates")}


def sleep() -> None:
    table = analyze(recordings("sleep/*.edf"), settings=NOTHING_ELSE, sleep=True).table("sleep_stages")
    for row in zip(
        *(table[name] for name in ("device", "stage", "minutes", "waves_per_minute", "lzc")), strict=True
    ):
        print("{} {:8} {:5.1f} min, {:5.1f} waves a minute, LZc {:.3f}".format(*row))


def pictures() -> None:
    files = recordings("pictures/*.edf")
    table = analyze(files, settings=NOTHING_ELSE, events=["picture"], span=(0, 0.8)).table("responses")
    ours, theirs, apart = [], [], []
    for path in files:
        raw = mne.io.read_raw_edf(path, preload=True).rename_channels(electrode)
        causal = signal.butter(2, 0.5, "highpass", fs=raw.info["sfreq"], output="sos")
        raw.apply_function(lambda each, sos=causal: signal.sosfilt(sos, each)).filter(None, 42).resample(128)
        events, own = mne.events_from_annotations(raw)[0], table["device"] == path.stem
        labels = list(dict.fromkeys(table["label"][own]))
        ours.append(table["average"][own].reshape(len(labels), -1))
        theirs.append(mne.Epochs(raw, events, None, 0, 0.8, None).average().get_data(labels, "uV"))
        epochs = mne.Epochs(raw.pick("Oz"), events, None, -3.25, 3.5, None).drop_bad()
        found = time_frequency(raw.get_data(), epochs.events[:, 0], 128)
        power = epochs.compute_tfr(
            "morlet", found.frequencies, n_cycles=0.804 * found.frequencies, average=True
        )
        power = power.crop(-1.25, 1.5).decimate(8).apply_baseline((None, -0.64), "logratio")
        difference = found.change_db - 10 * power.data
        apart.append([np.abs(difference).max(), np.ptp(difference, axis=2).max()])
    known = np.isfinite(ours)
    each = [np.corrcoef(a[k], b[k])[0, 1] for a, b, k in zip(ours, theirs, known, strict=True)]
    group = np.corrcoef(np.nanmean(ours, axis=0).ravel(), np.mean(theirs, axis=0).ravel())[0, 1]
    print(
        f"Averages against MNE: r = {group:.3f} for the group; {min(each):.2f} to {max(each):.2f} by person"
    )
    print(
        "Power at Oz against MNE: within {:.2f} dB; {:.3f} but for the baseline".format(
            *np.max(apart, axis=0)
        )
    )
    rng, at_oz = np.random.default_rng(0), np.array(theirs)[:, labels.index("Oz")]
    flipped = (cluster_test(at_oz * rng.choice([-1, 1], (len(files), 1))) for _ in range(300))
    found = [any(cluster.p < 0.05 for cluster in each) for each in flipped]
    print(f"With random signs, {np.mean(found):.1%} of {len(found)} studies have a cluster")


def unrelated_pairs() -> None:
    settings = NOTHING_ELSE | {"pair_synchrony": {"enabled": True, "step_s": 10}}
    for pattern in ("lesson/background-*.edf", "arithmetic-more/*-rest.edf"):
        rng, raws = np.random.default_rng(0), []
        for path in recordings(pattern):  # from random starts, in case their sessions began alike
            raws.append(mne.io.read_raw_edf(path, preload=True).crop(rng.uniform(0, 8)))
        shares = {"pairs": [], "group": []}
        for first in range(len(raws) // 10):
            found = analyze(raws[first :: len(raws) // 10], settings=settings)
            pairs, group = found.table("pair_synchrony_pairs"), found.table("pair_synchrony")
            shares["pairs"] += zip(pairs["measure"], pairs["above_chance"], pairs["windows"], strict=True)
            shares["group"] += [(m, p < 0.05, 1) for m, p in zip(group["measure"], group["p"], strict=True)]
        for what, rows in shares.items():
            for measure in dict.fromkeys(row[0] for row in rows):
                above, n = np.array([row[1:] for row in rows if row[0] == measure], float).T
                print(
                    f"{pattern}, {what}, {measure}: {above @ n / n.sum():.1%} of {n.sum():.0f} above chance"
                )


if __name__ == "__main__":
    mne.set_log_level("error")
    sleep()
    pictures()
    unrelated_pairs()
