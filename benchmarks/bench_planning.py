"""How many people, on which headset and for how long, find how weak a response."""

from functools import partial

import numpy as np
from scipy.signal import butter, sosfilt

from benchmarks.common import side_by_side
from neurochorus.drivers.electrodes import positions
from neurochorus.drivers.simulator import EPOC
from neurochorus.dsp import bcorrca
from neurochorus.dsp.isc.held_out import components_of, cut_pieces, learn_filters
from support.planted import RATE, high_passed, planted, slide

HEADSETS = {
    "14 sites (EPOC)": EPOC,
    "4 sites, with O1 and O2": ("F3", "F4", "O1", "O2"),
    "4 sites, front and ears": ("AF3", "AF4", "T7", "T8"),
}
PEOPLE, MINUTES, GAINS = (3, 5, 9, 20), (2, 5), (0.5, 0.7, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0)
SEEDS, POWER = range(6), 0.8


def found(sites: tuple[str, ...], people: int, gain: float, seed: int) -> list[float]:
    """For each of ``MINUTES``, the share of sustained tests in its last minute that are significant."""
    eeg = planted(seed, gain, people, 60 * max(MINUTES))[:, [EPOC.index(site) for site in sites]]
    t, _, _, p = slide(eeg, sites).T
    return [np.mean(p[(t > 60 * (end - 1)) & (t <= 60 * end)] < 0.05) for end in MINUTES]


def weakest(sites: tuple[str, ...], people: int, start: int) -> list[int]:
    """For each of ``MINUTES``, the place in ``GAINS`` of the weakest that is found, from ``start`` up."""
    places = [len(GAINS)] * len(MINUTES)
    for place in range(start, len(GAINS)):
        power = np.mean(side_by_side(partial(found, sites, people, GAINS[place]), SEEDS), axis=0)
        places = [
            min(best, place) if enough else best for best, enough in zip(places, power >= POWER, strict=True)
        ]
        if max(places) < len(GAINS):
            break
    return places


def rivals(seed: int) -> list[float]:
    """Held-out ISC in units of its standard error, after 100 s of the planted lesson."""
    eeg, good = high_passed(planted(seed, 1.0)), np.ones((9, 100 * RATE), bool)
    first, second = (cut_pieces(range(9), half, good) for half in np.split(eeg, 2, axis=2))
    filters = learn_filters(first, positions(EPOC))
    ours = np.hstack([components_of(read(), filters)[0] for read in second])
    narrow = sosfilt(butter(2, (2, 15), "band", fs=RATE, output="sos"), eeg)
    limit = 4 * 1.4826 * np.median(np.abs(narrow), axis=2, keepdims=True)
    fitted, unseen = np.split(narrow.clip(-limit, limit), 2, axis=2)
    theirs = np.einsum("nc,nct->nt", bcorrca(fitted).filters[..., 0], unseen)
    pieces = (each.reshape(9, -1, 5 * RATE) for each in (ours, theirs))
    shared = ((each.sum(axis=0) ** 2).sum(axis=1) / (each**2).sum(axis=(0, 2)) - 1 for each in pieces)
    return [each.mean() / each.std() * len(each) ** 0.5 for each in shared]


def main() -> None:
    ours, theirs = np.mean(side_by_side(rivals, range(10)), axis=0)
    print(
        f"Held-out ISC over its standard error: personal filters {ours:.1f}; bcorrca at 2-15 Hz {theirs:.1f}"
    )
    print(
        f"The weakest gain found in {POWER:.0%} of sustained tests, after {' / '.join(map(str, MINUTES))} "
        "minutes:"
    )
    for name, sites in HEADSETS.items():
        cells, start = [], 0
        for people in reversed(PEOPLE):  # fewer people never find a weaker one
            start = min(places := weakest(sites, people, start))
            cells.append(
                f"{people}: " + " / ".join(f"{GAINS[at]:g}" if at < len(GAINS) else "none" for at in places)
            )
        print(f"{name:26}", "   ".join(reversed(cells)), flush=True)


if __name__ == "__main__":
    main()
