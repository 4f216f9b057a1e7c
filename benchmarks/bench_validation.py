"""Figures of docs/explanation/isc-validation.md. ``python -m benchmarks.bench_validation PNG`` plots them."""

import sys

import numpy as np

from benchmarks.common import recordings
from neurochorus.drivers.simulator import SimulatedRoom
from tests.support.engine import ONLY_ISC, Output, drive, load, make_engine, run_arrays, shifted

SHIFTS = 40
STOPS_AT_S = 40
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#8a8f98"


def people_in(pattern: str) -> dict:
    return {path.stem: load(path) for path in recordings(pattern)}


def flicker() -> Output:
    output = run_arrays(people_in("flicker/*.edf"), step=2, **ONLY_ISC)
    (t, isc), (_, p) = output.isc(), output.isc("p")
    scored = ~np.isnan(isc)
    print(
        f"flicker: ISC {isc[scored].mean():.3f} (SD {isc[scored].std():.3f}) from {t[scored][0]:.0f} s; ",
        end="",
    )
    print(f"p < 0.05 in {np.mean(p[scored] < 0.05):.1%} of {scored.sum()} windows")
    return output


def null(pattern: str) -> np.ndarray:
    people, rng = people_in(pattern), np.random.default_rng(1)
    runs = [run_arrays(shifted(people, rng), step=2, **ONLY_ISC) for _ in range(SHIFTS)]
    isc, p = (np.concatenate([run.isc(field)[1] for run in runs]) for field in ("isc", "p"))
    isc, p = isc[~np.isnan(p)], p[~np.isnan(p)]
    print(f"{pattern}, {SHIFTS} random shifts: ISC {isc.mean():.3f} (SD {isc.std():.3f}); ", end="")
    print(f"p < 0.05 in {np.mean(p < 0.05):.1%} of {len(p)} windows")
    return p


def tracking() -> tuple[Output, np.ndarray]:
    room = SimulatedRoom(8)
    output = drive(make_engine(**ONLY_ISC), room, 200, step=1)
    t, isc = output.isc()
    truth = room.stimulus.strength(t - 2.5)
    print(f"simulated class of 8, ISC against the truth: r = {np.corrcoef(isc[15:], truth[15:])[0, 1]:.2f}")
    return output, truth


def one_stops(seed: int) -> tuple[Output, float]:
    room = SimulatedRoom(8, seed=seed, strength=1.0)
    room.people[2].set(coupling=0, at=STOPS_AT_S)
    output = drive(make_engine(**ONLY_ISC), room, 70, step=1)
    t, own = output.series("isc", "sim-03")
    return output, t[(t > STOPS_AT_S) & (own < own[t == STOPS_AT_S] / 2)][0] - STOPS_AT_S


def draw(path: str, real: Output, nulls: dict, tracked: Output, truth: np.ndarray, stopped: Output) -> None:
    import matplotlib.pyplot as plt

    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False})
    figure, ((a, b), (c, d)) = plt.subplots(2, 2, figsize=(11, 6.5), layout="constrained")
    a.fill_between(*real.isc("chance"), color=GREY, alpha=0.35, lw=0, label="chance (95 %)")
    a.plot(*real.isc(), color=BLUE, label="ISC")
    a.set(title="Five real people, one stimulus", xlabel="s", ylabel="ISC", ylim=(0, 0.22))
    for (name, p), colour in zip(nulls.items(), (BLUE, ORANGE), strict=True):
        b.hist(
            p,
            np.linspace(0, 1, 21),
            weights=np.full(len(p), 100 / len(p)),
            histtype="step",
            color=colour,
            label=name,
        )
    b.axhline(5, color=GREY, ls=":", label="expected")
    b.set(title="Unrelated real people", xlabel="p", ylabel="% of windows", ylim=(0, 10))
    t, isc = tracked.isc()
    c.plot(t, truth * np.nanmean(isc[truth > 0.95]), color=GREY, label="shared source (scaled)")
    c.plot(t, isc, color=BLUE, label="ISC")
    c.set(title="A simulated class", xlabel="s", ylabel="ISC", ylim=(-0.08, 0.5))
    for device in stopped.status:
        style = (
            {"color": ORANGE, "label": "stops following"}
            if device == "sim-03"
            else {"color": GREY, "lw": 0.8}
        )
        d.plot(*stopped.series("isc", device), **style)
    d.axvline(STOPS_AT_S, color=ORANGE, ls=":")
    d.set(title="One of eight simulated people", xlabel="s", ylabel="own ISC")
    for axes in (a, b, c):
        axes.legend(ncols=3, loc="upper center")
    d.legend(loc="lower left")
    figure.savefig(path, dpi=90)


def main() -> None:
    real = flicker()
    nulls = {"emotiv": null("emotiv/*.edf"), "arithmetic": null("arithmetic/*-rest.edf")}
    tracked, truth = tracking()
    stops = [one_stops(seed) for seed in range(10)]
    delays = [delay for _, delay in stops]
    print(f"one of 8 stops: ISC halves in {np.median(delays):.0f} s (worst of 10: {max(delays):.0f} s)")
    if sys.argv[1:]:
        draw(sys.argv[1], real, nulls, tracked, truth, stops[0][0])


if __name__ == "__main__":
    main()
