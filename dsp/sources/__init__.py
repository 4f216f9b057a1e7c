"""Where in a spherical head a signal may come from. Positions are millimetres in MNE's head coordinates."""

from neurochorus.dsp.sources.averages import dipole_evidence, sparse_sources
from neurochorus.dsp.sources.classifier import classify_components
from neurochorus.dsp.sources.components import fit_dipoles, independent_components
from neurochorus.dsp.sources.network import directed_flow, project_network
from neurochorus.dsp.sources.projection import hotspots, project_measures, response_likeness

__all__ = [
    "classify_components",
    "dipole_evidence",
    "directed_flow",
    "fit_dipoles",
    "hotspots",
    "independent_components",
    "project_measures",
    "project_network",
    "response_likeness",
    "sparse_sources",
]
