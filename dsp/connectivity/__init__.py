"""Phase relations between the channels of one person, and between people."""

from neurochorus.dsp.connectivity.entropy import psi
from neurochorus.dsp.connectivity.lag import wpli
from neurochorus.dsp.connectivity.people import pair_synchrony
from neurochorus.dsp.connectivity.regions import REGIONS, by_region

__all__ = ["REGIONS", "by_region", "pair_synchrony", "psi", "wpli"]
