"""Inter-subject correlation by correlated component analysis (Parra, Haufe and Dmochowski 2018)."""

from neurochorus.dsp.isc.components import CorrCA, corrca
from neurochorus.dsp.isc.scaling import RobustScale
from neurochorus.dsp.isc.scoring import Score
from neurochorus.dsp.isc.sliding import SlidingIsc, warm_up

__all__ = ["CorrCA", "RobustScale", "Score", "SlidingIsc", "corrca", "warm_up"]
