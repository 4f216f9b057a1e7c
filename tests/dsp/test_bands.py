import numpy as np
import pytest
from scipy import integrate, signal

from neurochorus.dsp.bands import BANDS, BandPower
from neurochorus.dsp.errors import InputError

EDGES = [*BANDS.values(), (9.5, 10.5)]


def test_power_is_the_area_under_scipys_periodogram():
    windows = signal.lfilter([1], [1, -0.95], np.random.default_rng(0).normal(3, 8, (3, 5, 256)))
    hz, density = signal.periodogram(windows, 128, "hann")
    areas = [integrate.trapezoid(density[..., (hz >= low) & (hz <= high)], dx=0.5) for low, high in EDGES]
    np.testing.assert_allclose(BandPower(EDGES, 256, 128)(windows), np.stack(areas, axis=-1), rtol=1e-4)


@pytest.mark.parametrize(("n_samples", "sfreq"), [(256, 128), (301, 128), (1000, 250)])
@pytest.mark.parametrize(("band", "hz"), list(enumerate([2.5, 5.4, 10.3, 21, 37.7])))
def test_a_sine_puts_half_its_squared_amplitude_in_its_band(n_samples, sfreq, band, hz):
    sine = 20 * np.sin(2 * np.pi * hz * np.arange(n_samples) / sfreq)
    power = BandPower(list(BANDS.values()), n_samples, sfreq)(sine[None, None])[0, 0]
    np.testing.assert_allclose(power, 200 * np.eye(5)[band], atol=0.2)


def test_a_value_does_not_depend_on_its_batch():
    windows = np.random.default_rng(0).normal(size=(9, 7, 256))
    power = BandPower(EDGES, 256, 128)
    np.testing.assert_array_equal(power(windows), [power(window[None])[0] for window in windows])


@pytest.mark.parametrize("band", [(0.5, 4), (30, 64), (8, 8)])
def test_a_band_that_the_window_cannot_resolve_is_refused(band):
    with pytest.raises(InputError, match=r"within 0\.75-63\.75 Hz"):
        BandPower([band], 256, 128)
