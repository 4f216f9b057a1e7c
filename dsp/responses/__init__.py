"""Responses to events (Bigdely-Shamlo 2014). NaN marks a sample that must not count."""

from neurochorus.dsp.responses.averaging import Average, average, epochs
from neurochorus.dsp.responses.denoising import Blend, LowPass, collaborative_average, optimal_low_pass
from neurochorus.dsp.responses.people import SubjectSpace, polarities, subject_space
from neurochorus.dsp.responses.regression import regress

__all__ = [
    "Average",
    "Blend",
    "LowPass",
    "SubjectSpace",
    "average",
    "collaborative_average",
    "epochs",
    "optimal_low_pass",
    "polarities",
    "regress",
    "subject_space",
]
