"""What the workload index, ``train`` and a calibration make of real mental arithmetic."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import side_by_side
from neurochorus.dsp.statistics import auc
from neurochorus.service import train
from support.artifacts import BANDS_ONLY
from support.engine import load, run_arrays
from support.workload import arithmetic_pairs, calibrated, late_against_early, rest_against_task, rounds


def index_aucs(pair: tuple[Path, Path]) -> list[float]:
    aucs = []
    for enabled in (False, True):
        outputs = (
            run_arrays({"p": load(path)}, 2.0, **BANDS_ONLY, artifacts={"enabled": enabled}) for path in pair
        )
        rest, task = (
            each[np.isfinite(each)] for each in (out.series("bands", "p", "workload")[1] for out in outputs)
        )
        aucs.append(auc(np.r_[rest, task], np.arange(len(rest) + len(task)) >= len(rest)))
    return aucs


def show(title: str, table: Path, **options) -> None:
    scores = train(table, **options).scores
    own = [person["auc"] for person in scores["people"].values() if person["auc"] is not None]
    warned = [word for word in ("eyes", "muscle", "order") if word in " ".join(scores["cautions"])]
    print(
        f"{title}: AUC {scores['auc']:.3f} ({min(own):.2f} to {max(own):.2f}; {len(own)} people), p "
        f"{scores['chance']['p']:.3f}; warns of {warned}",
        flush=True,
    )


def calibration_of(case: tuple[tuple[Path, Path], bool]) -> tuple[float, bool]:
    """Eight blocks of 14 s, cut from the rest and the task in turn; or, as the null, all from the rest."""
    (rest, rate, labels), (task, _, _) = map(load, case[0])
    blocks = [rest[:, : round(30 * rate)]]
    for n in range(8):
        eeg, start = (task, 14 * (n // 2)) if n % 2 and not case[1] else (rest, 30 + 14 * n)
        blocks.append(eeg[:, round(start * rate) : round((start + 14) * rate)])
    result = calibrated(blocks, rate, labels)
    return result.get("auc") or np.nan, result.get("usable", False)


def main(folder: Path) -> None:
    before, after = np.mean(side_by_side(index_aucs, arithmetic_pairs()), axis=0)
    print(f"The index on arithmetic: AUC {before:.3f} without the artifact stage, {after:.3f} with it")
    show("arithmetic, person left out (target 0.85)", rest_against_task(folder), baseline=60)
    show("  without a baseline", rest_against_task(folder))
    show("  the null: late rest against earlier rest", late_against_early(folder), baseline=60)
    show("tasks, personal (target 0.85)", rounds(folder, 0, 75, 25), personal=True)
    show("  with a baseline of 20 s", rounds(folder, 0, 75, 25), personal=True, baseline=20)
    show("  the null: the halves of the Stroop blocks", rounds(folder, 25, 37.5, 12.5), personal=True)
    for title, null in (("arithmetic against rest", False), ("the null: rest alone", True)):
        aucs, usable = np.transpose(
            side_by_side(calibration_of, [(pair, null) for pair in arithmetic_pairs()])
        )
        print(
            f"Calibration, {title}: AUC {np.nanmean(aucs):.2f}; {usable.sum():.0f} of {len(usable)} are used"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
