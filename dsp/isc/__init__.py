"""Inter-subject correlation by correlated component analysis (Parra, Haufe and Dmochowski 2018)."""

from neurochorus.dsp.isc import personal_sliding, sliding
from neurochorus.dsp.isc.bayesian import BayesianCorrCA, bcorrca
from neurochorus.dsp.isc.components import CorrCA, corrca
from neurochorus.dsp.isc.personal import PersonalFilters
from neurochorus.dsp.isc.personal_fit import SharedSource
from neurochorus.dsp.isc.personal_sliding import PersonalIsc
from neurochorus.dsp.isc.scaling import RobustScale
from neurochorus.dsp.isc.scoring import Score
from neurochorus.dsp.isc.sliding import SlidingIsc

__all__ = [
    "BayesianCorrCA",
    "CorrCA",
    "PersonalFilters",
    "PersonalIsc",
    "RobustScale",
    "Score",
    "SharedSource",
    "SlidingIsc",
    "bcorrca",
    "corrca",
    "warm_up",
]


def warm_up() -> None:
    """Compile the kernels of both methods, or load them from the cache."""
    sliding.warm_up()
    personal_sliding.warm_up()
