"""What comes out: a result's types, its files and its printed report."""

from kimpl.results.types import AmodResponse, Flows, Result, Target, TransitResponse, load_result

__all__ = ["AmodResponse", "Flows", "Result", "Target", "TransitResponse", "load_result"]
