"""EEG microstates, after Poulsen et al. (2018), "Microstate EEGlab toolbox: an introductory guide"."""

from neurochorus.dsp.microstates.criteria import FitMeasures, measures_of_fit
from neurochorus.dsp.microstates.fitting import MicrostateFit, fit_microstates
from neurochorus.dsp.microstates.labelling import Segmentation, Smoothing, backfit, segment
from neurochorus.dsp.microstates.maps import Separability, default_maps, name_maps, separability
from neurochorus.dsp.microstates.peaks import gfp_peaks, pool_peaks
from neurochorus.dsp.microstates.responses import response_microstates
from neurochorus.dsp.microstates.room import warm_up
from neurochorus.dsp.microstates.statistics import Statistics
from neurochorus.dsp.microstates.streaming import BandPass, Labeller

__all__ = [
    "BandPass",
    "FitMeasures",
    "Labeller",
    "MicrostateFit",
    "Segmentation",
    "Separability",
    "Smoothing",
    "Statistics",
    "backfit",
    "default_maps",
    "fit_microstates",
    "gfp_peaks",
    "measures_of_fit",
    "name_maps",
    "pool_peaks",
    "response_microstates",
    "segment",
    "separability",
    "warm_up",
]
