import numpy as np
import pytest

from neurochorus.service.offline.signals import IscStore


@pytest.mark.parametrize("method", ["classic", "personal"])
def test_the_signal_comes_back_on_its_times_and_scale_through_changes_of_channels(tmp_path, method):
    truth = np.random.default_rng(0).uniform(-8, 8, (2, 3, 7, 128)).astype(np.float32)
    store, labels = IscStore(tmp_path, method), ("Fz", "Cz", "Pz")
    assert store.group_signal() is None
    for t, people, picks in [
        (1, [0, 1], [0, 1, 2]),
        (2, [1], [0, 2]),
        (4, [0, 1], [0, 2]),
        (5, [0], [0, 2]),
        (6, [0, 1], [0, 1]),
    ]:
        blocks, good = truth[people][:, picks, t], np.ones((len(people), 128), bool)
        store.add(100 + t, tuple(labels[at] for at in picks), [f"p{n}" for n in people], blocks, good)
    signal = store.group_signal()
    assert (signal.ids, signal.channels, signal.start) == (["p0", "p1"], ("Fz", "Pz"), 100)
    present = np.array([[1, 0, 0, 1, 1], [1, 1, 0, 1, 0]], bool).repeat(128, axis=1)
    np.testing.assert_array_equal(signal.good, present)
    expected = truth[:, [0, 2], 1:6].reshape(2, 2, -1) * present[:, None]
    np.testing.assert_allclose(signal.data, expected, atol=0.04)
