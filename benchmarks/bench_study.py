"""How often ``compare`` finds something in null studies, and what ``train`` makes of real arithmetic."""

import tempfile
import time
from pathlib import Path

import edfio
import numpy as np

from benchmarks.common import recordings
from neurochorus.drivers.simulator import EPOC, SimulatedRoom
from neurochorus.service import compare, train

NULL_STUDIES = 200
RANDOM_ASSIGNMENTS = 10


def null_study(folder: Path, seed: int) -> bool:
    """Eight people who share a stimulus, of the same strength in both conditions; from files to p values."""
    rows = ["file,person,condition,start,stop"]
    for person, eeg in enumerate(SimulatedRoom(8, seed, strength=seed % 2 / 2).eeg(0, 22)):
        signals = [
            edfio.EdfSignal(x, 128, label=name, physical_dimension="uV")
            for name, x in zip(EPOC, eeg, strict=True)
        ]
        edfio.Edf(signals).write(folder / f"{person}.edf")
        rows += [f"{person}.edf,{person},a,2,12", f"{person}.edf,{person},b,12,22"]
    (folder / "study.csv").write_text("\n".join(rows))
    return any(
        row["p_corrected"] < 0.05 for row in compare(folder / "study.csv", same_stimulus=True).contrasts
    )


def arithmetic(folder: Path, swapped: np.ndarray) -> Path:
    rows = ["file,person,condition"]
    for person, swap in enumerate(swapped):
        files = recordings(f"arithmetic/person-{person}-*.edf")[:: -1 if swap else 1]
        rows += [f"{file},{person},{name}" for file, name in zip(files, ("rest", "task"), strict=True)]
    (folder / "study.csv").write_text("\n".join(rows))
    return folder / "study.csv"


def main(folder: Path) -> None:
    began = time.process_time()
    scores = train(arithmetic(folder, np.zeros(8, bool)), model_version=1).scores
    own, chance = [person["auc"] for person in scores["people"].values()], scores["chance"]
    print(f"arithmetic: AUC {scores['auc']:.2f} ({min(own):.2f} to {max(own):.2f} by person)")
    print(f"  band ratio {scores['baseline_auc']:.2f}; balanced accuracy {scores['balanced_accuracy']:.2f}")
    print(f"  untuned {chance['untuned_auc']:.2f}, p {chance['p']:.3f}; chance level {chance['level']:.2f}")
    print(f"  {time.process_time() - began:.0f} s of CPU", flush=True)
    found = sum(null_study(folder, seed) for seed in range(NULL_STUDIES))
    print(
        f"null studies with a corrected p < 0.05: {found} of {NULL_STUDIES} (target: at most 8 %)", flush=True
    )
    swaps = np.random.default_rng(0).random((RANDOM_ASSIGNMENTS, 8)) < 0.5
    aucs = [
        train(arithmetic(folder, swapped), permutations=20, model_version=1).scores["auc"]
        for swapped in swaps
    ]
    print(f"at random, {len(aucs)} times: AUC {np.mean(aucs):.2f} ({min(aucs):.2f} to {max(aucs):.2f})")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
