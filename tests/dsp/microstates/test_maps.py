import json
from functools import cache

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from neurochorus.drivers.electrodes import electrode, positions
from neurochorus.dsp.errors import InputError
from neurochorus.dsp.microstates import default_maps, name_maps, separability
from neurochorus.dsp.microstates.maps import unit_maps
from support.data import recording
from support.microstates import CAP, EPOC, canonical


@cache
def published(n_states):
    """Electrodes and the MetaMaps on them, in alphabetical order."""
    found = json.loads(recording("maps/metamaps-2023.json").read_text())
    names = [electrode(label.split("/")[0]) for label in found["channels"]]
    known = [index for index, name in enumerate(names) if name]
    maps = np.array([values for _, values in sorted(found["maps"][str(n_states)].items())])
    return [names[index] for index in known], unit_maps(maps[:, known])


def test_the_default_maps_are_the_published_ones():
    channels, maps = published(4)
    assert np.abs(np.sum(canonical(channels) * maps, axis=1)).min() > 0.98


def test_c_and_d_are_hard_to_separate_on_an_epoc():
    channels, maps = published(4)
    on_epoc = separability(maps[:, [channels.index(label) for label in EPOC]])
    assert on_epoc.pair == separability(canonical(EPOC)).pair == (2, 3)
    assert on_epoc.correlation == pytest.approx(0.91, abs=0.01)
    assert separability(canonical(EPOC)).correlation == pytest.approx(0.91, abs=0.05)
    assert separability(canonical(channels)).correlation < 0.75


@pytest.mark.parametrize("n_states", [4, 5, 6, 7])
def test_published_maps_get_their_published_names(n_states):
    channels, maps = published(n_states)
    rng = np.random.default_rng(n_states)
    shuffled = rng.permutation(maps) * rng.choice([-3.0, 3.0], (n_states, 1))
    letters, named = name_maps(shuffled, positions(channels))
    assert letters == "ABCDEFG"[:n_states]
    np.testing.assert_allclose(np.abs(np.sum(named * maps, axis=1))[:4], 1)
    assert np.all(np.sum(named[:4] * canonical(channels), axis=1) > 0)


@pytest.mark.parametrize("n_states", [1, 2, 3, 4, 9])
def test_names_are_the_best_assignment(n_states):
    for seed in range(20):
        maps = unit_maps(np.random.default_rng(seed).standard_normal((n_states, len(CAP))))
        rows, columns = linear_sum_assignment((canonical(CAP) @ maps.T) ** 2, maximize=True)
        letters, named = name_maps(maps, positions(CAP), polarity=True)
        assert letters[:4] == "".join("ABCD"[row] for row in rows)
        np.testing.assert_allclose(named[:4], maps[columns])


def test_opposite_maps_are_alike_unless_polarity_counts():
    maps = canonical(CAP)[[0, 1, 0]] * [[1], [1], [-1]]
    assert separability(maps).correlation == pytest.approx(1)
    assert separability(maps, polarity=True).correlation < 0.5


def test_a_map_without_shape_is_refused():
    with pytest.raises(InputError, match="same on every channel"):
        default_maps(np.tile([0.0, 0.0, 1.0], (8, 1)))
