"""Trips an hour between zones, from counts, matrices or trip records."""

from kimpl.preparation.demand.reading import Demand, read_demand
from kimpl.preparation.demand.section import DemandSection, Window

__all__ = ["Demand", "DemandSection", "Window", "read_demand"]
