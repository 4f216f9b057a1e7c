"""Phase relations between the channels of one person."""

from neurochorus.dsp.connectivity.entropy import psi
from neurochorus.dsp.connectivity.lag import wpli
from neurochorus.dsp.connectivity.regions import REGIONS, by_region

__all__ = ["REGIONS", "by_region", "psi", "wpli"]
