"""The paper's programs as Pyomo models. Build one, add to it, solve it, and extract what it found."""

from kimpl.models.amod import amod_model, amod_relaxation, amod_subproblem
from kimpl.models.backend import extract_result
from kimpl.models.extraction import extract_flows, extract_frequencies
from kimpl.models.solving import Outcome, solve_model
from kimpl.models.target import target_model
from kimpl.models.transit import transit_model, transit_relaxation

__all__ = [
    "Outcome",
    "amod_model",
    "amod_relaxation",
    "amod_subproblem",
    "extract_flows",
    "extract_frequencies",
    "extract_result",
    "solve_model",
    "target_model",
    "transit_model",
    "transit_relaxation",
]
