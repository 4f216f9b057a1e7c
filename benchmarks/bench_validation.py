"""The figures and the plot of ISC's validation. ``python -m benchmarks.bench_validation PNG`` draws it."""

import sys
from functools import cache, partial

import numpy as np

from benchmarks.common import recordings, side_by_side
from neurochorus.drivers.simulator import SimulatedRoom
from support.engine import ONLY_ISC, Output, drive, load, make_engine, run_arrays, shifted
from support.planted import RATE, as_people, planted, significant, with_shared_blinks

LESSONS, NULLS, SWITCH_S = 20, 20, 40
STOPS_AT_S = 40
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#8a8f98"


@cache
def people_in(pattern: str) -> dict:
    return {path.stem: load(path) for path in recordings(pattern)}


def one_stops(seed: int) -> tuple[Output, float]:
    room = SimulatedRoom(8, seed=seed, strength=1.0)
    room.people[2].set(coupling=0, at=STOPS_AT_S)
    output = drive(make_engine(**ONLY_ISC), room, 70, step=1)
    t, own = output.series("isc", "sim-03")
    return output, t[(t > STOPS_AT_S) & (own < own[t == STOPS_AT_S] / 2)][0] - STOPS_AT_S


def run(people: dict, method: str = "personal") -> Output:
    return run_arrays(people, step=2, **ONLY_ISC, isc={"method": method})


def lesson(gain: float, seed: int) -> dict:
    return as_people(planted(seed, gain))


def real(pattern: str, seed: int) -> dict:
    return people_in(pattern)


def unrelated(pattern: str, seconds: int, seed: int) -> dict:
    return shifted(people_in(pattern), np.random.default_rng(seed), seconds)


def troubled(trouble: str, seed: int) -> dict:
    """Six people who share nothing but the trouble."""
    eeg, rng = planted(1000 + seed, 0.0, people=6, seconds=130), np.random.default_rng(seed)
    if trouble == "gaps":  # half of them at the same moments
        lost = (rng.random((6, 520)) < 0.03) | (rng.random(520) < 0.03)
        eeg = np.where(lost.repeat(32, axis=1)[:, None], np.nan, eeg)
    elif trouble == "hum":
        eeg += np.linspace(20, 100, 14)[:, None] * np.sin(2 * np.pi * 50 * np.arange(eeg.shape[2]) / RATE)
    elif trouble == "blinks":
        eeg = with_shared_blinks(eeg, 120, seed)
    else:
        eeg[5] = 2 * np.roll(eeg[0], 3, axis=1)
    return as_people(eeg)


NULL = ((3, 7), (2, 8))
# name: its people for a seed; how many seeds; from which second on; and the targets, in per cent
CASES = {
    "Planted lesson, gain 1": (partial(lesson, 1.0), LESSONS, 60, ((30, 100), (70, 100))),
    "Gain 1.5": (partial(lesson, 1.5), LESSONS, 60, ((70, 100), (95, 100))),
    "muse-class": (partial(real, "muse-class/*.edf"), 1, 60, ((35, 100), (80, 100))),
    "flicker": (partial(real, "flicker/*.edf"), 1, 0, ((98, 100), (99, 100))),
    "Gain 0": (partial(lesson, 0.0), LESSONS, 60, NULL),
    "muse-class, shifted": (partial(unrelated, "muse-class/*.edf", 176), NULLS, 60, NULL),
    "emotiv, shifted": (partial(unrelated, "emotiv/*.edf", 96), 2 * NULLS, 0, NULL),
    "arithmetic at rest, shifted": (partial(unrelated, "arithmetic/*-rest.edf", 96), NULLS, 0, NULL),
} | {
    f"Gain 0 with {each}": (partial(troubled, each), NULLS, 0, NULL)
    for each in ("gaps", "hum", "blinks", "a copy")
}


def figures(name: str, method: str, seed: int) -> list[float]:
    people, _, since, _ = CASES[name]
    output = run(people(seed), method)
    return [*100 * significant(output, since), np.nanmean(output.isc()[1][since:])]


def print_case(name: str, method: str = "personal") -> None:
    _, n, _, targets = CASES[name]
    found = np.array(side_by_side(partial(figures, name, method), range(n)))
    mean, error = found.mean(axis=0), found.std(axis=0) / n**0.5
    met = all(low <= share <= high for share, (low, high) in zip(mean[:2], targets, strict=True))
    shares = (f"{mean[at]:5.1f} % (+-{error[at]:.1f})" for at in range(2))
    verdict = ("met" if met else "MISSED") if method == "personal" else method
    print(
        f"{name:28} windows {next(shares)}, sustained {next(shares)}, ISC {mean[2]:6.3f}  {verdict}",
        flush=True,
    )


def switching(seed: int) -> Output:
    return run(as_people(planted(seed, np.repeat([0, 2] * 4, SWITCH_S * RATE), seconds=8 * SWITCH_S)))


def wall_delays(seed: int) -> list[list[float]]:
    """For each rise and fall, the seconds until the verdict is the right one; infinite if it never is."""
    shared = np.array([message["verdict"] == "shared" for message in switching(seed)["isc"]])
    right = shared[: 8 * SWITCH_S].reshape(8, SWITCH_S) == (np.arange(8) % 2 == 1)[:, None]
    delays = np.where(right.any(axis=1), right.argmax(axis=1) + 1, np.inf)
    return [delays[1::2].tolist(), delays[2::2].tolist()]


def draw(path: str, stopped: Output) -> None:
    import matplotlib.pyplot as plt

    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False})
    figure, ((a, b), (c, d)) = plt.subplots(2, 2, figsize=(11, 6.5), layout="constrained")
    shown = {
        a: ("Five real people, one stimulus", run(real("flicker/*.edf", 0))),
        b: ("The planted lesson, gain 1", run(lesson(1.0, 0))),
    }
    shown[c] = ("Gain 2 where shaded, otherwise 0", switching(0))
    for axes, (title, output) in shown.items():
        t, isc = output.isc()
        pooled = [
            message["sustained"] or dict.fromkeys(("isc", "chance"), np.nan) for message in output["isc"]
        ]
        axes.plot(t, isc, color=GREY, lw=0.7, label="5 s")
        axes.plot(t, [each["isc"] for each in pooled], color=BLUE, label="30 s")
        axes.plot(t, [each["chance"] for each in pooled], color=ORANGE, ls=":", label="its chance level")
        axes.set(title=title, xlabel="s", ylabel="ISC", ylim=(None, 1.3 * np.nanmax(isc)))
        axes.legend(ncols=3, loc="upper center")
    for start in range(SWITCH_S, 8 * SWITCH_S, 2 * SWITCH_S):
        c.axvspan(start, start + SWITCH_S, color=GREY, alpha=0.15, lw=0)
    for device in stopped.status:
        style = (
            {"color": ORANGE, "label": "stops following"}
            if device == "sim-03"
            else {"color": GREY, "lw": 0.8}
        )
        d.plot(*stopped.series("isc", device), **style)
    d.axvline(STOPS_AT_S, color=ORANGE, ls=":")
    d.set(title="One of eight simulated people", xlabel="s", ylabel="own ISC")
    d.legend(loc="lower left")
    figure.savefig(path, dpi=90)


def main() -> None:
    for name in CASES:
        print_case(name)
    for name in ("Planted lesson, gain 1", "muse-class", "flicker"):
        print_case(name, "classic")
    for word, delays in zip(
        ("rise", "fall"), map(np.hstack, zip(*side_by_side(wall_delays, range(10)), strict=True)), strict=True
    ):
        print(
            f"The wall follows a {word} in {np.median(delays):.0f} s; {np.isfinite(delays).sum()} of "
            f"{len(delays)} within {SWITCH_S} s"
        )
    stops = [one_stops(seed) for seed in range(5)]
    delays = [delay for _, delay in stops]
    print(f"One of 8 stops: their ISC halves in {np.median(delays):.0f} s (worst of 5: {max(delays):.0f} s)")
    if sys.argv[1:]:
        draw(sys.argv[1], stops[0][0])


if __name__ == "__main__":
    main()
