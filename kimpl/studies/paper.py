"""What Li, Zhang and Zardini report (arXiv:2605.18687). We compare with it, and compute nothing from it."""

import pandas as pd

from kimpl.city.instance import Instance
from kimpl.city.parameters import ParameterValues, combine

COUNTS = {"zones": 64, "pairs": 3000, "trips": 22000, "stations": 152, "lines": 25}
ROUNDED_COUNTS = ("pairs", "trips")
THETA = 0.5
SCA_GAP_LIMIT = 0.05
JOINT_EXCESS = 0.40  # at most
STATIC_EXCESS = 0.60  # at least
SUBWAY_CAPACITY = 900
SUBWAY_GAP = 0.032  # at most
STATED = (
    "theta",
    "amod_cost_per_km",
    "departure_cost",
    "vehicle_capacity",
    "fare",
    "frequencies",
)  # the parameters that it gives values for

_MANHATTAN = {"lon": (-74.03, -73.90), "lat": (40.69, 40.89)}


def sca_table() -> pd.DataFrame:
    """Table 1: the final gap, as a share, and the minutes that SCA took."""
    return pd.DataFrame(
        {
            "background_level": [0.1, 0.3, 0.5, 0.7, 0.9, 1.1],
            "paper_gap": [0.017, 0.018, 0.022, 0.027, 0.034, 0.044],
            "paper_gap_deviation": 0.003,
            "paper_minutes": [5.0, 7.0, 10.7, 14.7, 15.7, 14.0],
            "paper_minutes_deviation": [2.7, 3.3, 2.9, 3.7, 5.2, 4.6],
        }
    )


def exactness_table() -> pd.DataFrame:
    """Table 2: the repaired plan's gap, as a share. The relaxation was exact just where that is 0."""
    gaps = {
        (260, 60): (0.758, 1.072, 1.347),
        (260, 80): (0.517, 0.916, 1.394),
        (300, 120): (0.024, 0.176, 0.232),
        (300, 140): (0.024, 0.033, 0.064),
        (320, 900): (0.0, 0.028, 0.032),
        (320, 1400): (0.0, 0.028, 0.032),
    }
    return pd.DataFrame(
        [
            (float(cost), float(capacity), level, gap == 0, gap)
            for (cost, capacity), row in gaps.items()
            for level, gap in zip((0.3, 0.7, 0.9), row, strict=True)
        ],
        columns=["departure_cost", "vehicle_capacity", "background_level", "paper_exact", "paper_gap"],
    )


def is_its_city(city: Instance) -> bool:
    """Whether an instance is some version of the paper's Manhattan, by its name and its place."""
    middle = city.nodes[["lon", "lat"]].median()
    return "manhattan" in city.name.casefold() and all(
        low < middle[axis] < high for axis, (low, high) in _MANHATTAN.items()
    )


def is_its_setting(city: Instance, parameters: ParameterValues) -> bool:
    """Whether a run is a test of the paper: its city, with nothing changed but the background level."""
    usual, chosen = (combine(city.parameters, p, {"background_level": 0}) for p in (None, parameters))
    stated = all(getattr(chosen, name) == getattr(combine(), name) for name in STATED)
    return is_its_city(city) and chosen == usual and stated
