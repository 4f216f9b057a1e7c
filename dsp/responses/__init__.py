"""Responses to events (Bigdely-Shamlo 2014). NaN marks a sample that must not count."""

from neurochorus.dsp.responses.averaging import Average, average, epochs
from neurochorus.dsp.responses.clusters import cluster_test
from neurochorus.dsp.responses.denoising import Blend, LowPass, collaborative_average, optimal_low_pass
from neurochorus.dsp.responses.people import SubjectSpace, polarities, subject_space
from neurochorus.dsp.responses.readiness import lateralised_readiness, readiness_potential
from neurochorus.dsp.responses.regression import regress
from neurochorus.dsp.responses.spectral import time_frequency

__all__ = [
    "Average",
    "Blend",
    "LowPass",
    "SubjectSpace",
    "average",
    "cluster_test",
    "collaborative_average",
    "epochs",
    "lateralised_readiness",
    "optimal_low_pass",
    "polarities",
    "readiness_potential",
    "regress",
    "subject_space",
    "time_frequency",
]
