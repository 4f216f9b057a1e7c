"""Independent components and their equivalent dipoles (Bigdely-Shamlo 2014, chapter 2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from neurochorus.dsp.errors import InputError
from neurochorus.dsp.sources import head

_SAMPLES_A_WEIGHT = 10
_MOST_COMPONENTS, _MOST_SAMPLES = 64, 60_000
DIPOLAR = 0.15  # residual variance
_AT_THE_SURFACE_MM = 1.0
_NEGLIGIBLE = 1e-5  # of the largest variance; rounding and filters leave that much where the rank has ended


@dataclass(frozen=True)
class Components:
    """Largest first. ``filters @ data`` gives their time courses, at unit variance."""

    maps: np.ndarray  # (channels, components), at average reference
    filters: np.ndarray  # (components, channels)


@dataclass(frozen=True)
class Dipoles:
    positions: np.ndarray  # (maps, 3)
    moments: np.ndarray  # (maps, 3), in nAm for a map in microvolts
    residual_variance: np.ndarray
    at_surface: np.ndarray  # of the brain, where a fit ends that belongs outside it

    @property
    def dipolar(self) -> np.ndarray:
        return (self.residual_variance < DIPOLAR) & ~self.at_surface


def independent_components(data: ArrayLike, seed: int = 0) -> Components:
    """Unmix a signal by extended infomax, at average reference.

    There are as many components as the data's rank, up to 64, and no more than leave ten samples for each
    weight. They are found within the largest principal components, from up to 60,000 evenly spaced samples.

    Parameters
    ----------
    data : array (channels, samples)
        In any unit, high-passed at about 1 Hz. A sample with NaN is left out.
    seed : int
        For the order in which samples are learnt.

    Returns
    -------
    Components
        ``maps`` (channels, components) in the unit of ``data``, largest first and with a positive peak; and
        ``filters`` (components, channels), which give time courses of unit variance.

    References
    ----------
    Bigdely-Shamlo (2014), section 2.3.
    """
    from mne.preprocessing import infomax

    data = np.asarray(data)
    if data.ndim != 2 or len(data) < 3 or len(good := np.flatnonzero(np.isfinite(data).all(axis=0))) < 100:
        raise InputError(f"The data are {data.shape}. Give 3 channels or more, with 100 good samples.")
    data = data[:, good[:: -(-len(good) // _MOST_SAMPLES)]].astype(float)
    data -= data.mean(axis=0)
    data -= data.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(np.cov(data))
    rank = int(np.count_nonzero(variances > _NEGLIGIBLE * variances[-1]))
    if (n := min(rank, _MOST_COMPONENTS, int((data.shape[1] / _SAMPLES_A_WEIGHT) ** 0.5))) < 2:
        raise InputError("The channels are flat, or copies of one signal. Give EEG.")
    whitening = (axes[:, -n:] / np.sqrt(variances[-n:])).T
    # With its usual annealing, infomax can stop before the sources are apart. Judging each one's kurtosis
    # at every step would take most of the time wherever some are mere noise.
    filters = (
        infomax(
            (whitening @ data).T, w_change=1e-7, anneal_step=0.98, ext_blocks=10, verbose="error", rng=seed
        )
        @ whitening
    )
    filters /= (filters @ data).std(axis=1, keepdims=True)
    maps = np.linalg.pinv(filters)
    order, signs = np.argsort(-np.sum(maps**2, axis=0)), np.sign(maps[np.abs(maps).argmax(axis=0), range(n)])
    return Components((maps * signs)[:, order], (filters * signs[:, None])[order])


def fit_dipoles(maps: ArrayLike, labels: Sequence[str]) -> Dipoles:
    """Fit one dipole to each scalp map, on a sphere of four layers.

    On a sphere, expect an error of about 20 mm with 14 channels and 10 mm with 32; on a real head, more.

    Parameters
    ----------
    maps : array (channels, maps)
        In microvolts, at any reference, of 14 channels or more.
    labels : sequence of str
        The channels' 10-05 names.

    Returns
    -------
    Dipoles
        ``positions`` in mm and ``moments`` in nAm, both (maps, 3), in MNE's head coordinates; the
        ``residual_variance`` from 0 to 1; and whether each is ``dipolar``: under 0.15, and not at the
        brain's surface, where eyes and muscles end up.

    References
    ----------
    Bigdely-Shamlo (2014), section 2.4.
    """
    import mne

    head.require_channels("A dipole", len(labels), head.ROUGH)
    evoked = head.evoked_of(np.asarray(maps, float), labels)
    if not evoked.data.any(axis=0).all():
        raise InputError("A map is flat, so no dipole fits it. Leave it out.")
    noise = mne.make_ad_hoc_cov(evoked.info, verbose="error")
    found, _ = mne.fit_dipole(evoked, noise, head.sphere(), min_dist=2.0, tol=2e-4, verbose="error")
    positions = 1000 * found.pos
    at_surface = np.linalg.norm(positions - head.centre(), axis=1) > head.brain_mm() - _AT_THE_SURFACE_MM
    moments = 1e9 * found.ori * found.amplitude[:, None]
    return Dipoles(positions, moments, np.clip(1 - found.gof / 100, 0, 1), at_surface)
