"""What OpenStreetMap's tags say of a street: who may use it, its lanes and its speed.

A tag can hold several values, as `['3', '2']`, `50;80` or `50|30`. Every rule here takes the lowest,
so the order of the values never matters.
"""

import math
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from kimpl.preparation.geometry import Floats, Mask

KMH_PER_MPH = 1.609344

MAJOR_CLASSES = ("motorway", "trunk", "primary", "secondary", "tertiary", "unclassified")
DEFAULT_SPEED_KMH = {
    "motorway": 90.0,
    "trunk": 70.0,
    "primary": 50.0,
    "secondary": 50.0,
    "tertiary": 40.0,
    "unclassified": 40.0,
    "residential": 30.0,
    "road": 30.0,
    "living_street": 10.0,
}
"""The classes that cars may use, from the highest down, with the speed of a street that states none."""

_FOOT_CLASSES = {"footway", "pedestrian", "path", "steps", "corridor", "elevator", "track", "service"}
_CLOSED = {"no", "private"}
_CLOSED_TO_CARS = _CLOSED | {"bus", "psv", "emergency", "delivery", "agricultural", "forestry", "military"}
_KMH_PER_UNIT = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": KMH_PER_MPH, "knots": 1.852}


def values(tag: str) -> list[str]:
    """The values in a tag, in lower case."""
    parts = re.split(r"[;|]|,(?![0-9])" if not tag.startswith("[") else r"[;|,]", tag.lower())
    return [value for part in parts if (value := part.strip(" []'\""))]


def lanes(tag: str) -> float:
    """The lowest positive number in a tag, or NaN."""
    found = [value.replace(",", ".") for value in values(tag)]
    numbers = [float(value) for value in found if re.fullmatch(r"[0-9]{1,2}(\.[0-9]+)?", value)]
    return min((number for number in numbers if number > 0), default=math.nan)


def speed_kmh(tag: str) -> float:
    """The lowest speed in a tag, or NaN if it has only words, such as `none`, `signals` or `RO:urban`."""
    found = (re.fullmatch(r"([0-9]{1,3}(?:[.,][0-9]+)?)\s*([a-z/]*)", value) for value in values(tag))
    speeds = [
        float(match[1].replace(",", ".")) * _KMH_PER_UNIT[match[2]]
        for match in found
        if match and match[2] in _KMH_PER_UNIT
    ]
    return min((speed for speed in speeds if speed > 0), default=math.nan)


def road_class(tag: str) -> str:
    """The highest class in a `highway` tag, ramps counting as their road; empty if cars cannot pass.

    A graph with no such tag at all is taken to hold unclassified roads.
    """
    found = {value.removesuffix("_link") for value in values(tag)} or {"unclassified"}
    if found & (_FOOT_CLASSES - {"service"} | {"cycleway"}):
        return ""
    return next((name for name in DEFAULT_SPEED_KMH if name in found), "")


def classes(streets: pd.DataFrame) -> pd.Series:
    """Each street's class, or empty text if it is not open to cars."""
    return _each(streets["highway"], road_class).mask(
        _closed(streets, ["motorcar", "motor_vehicle", "vehicle", "access"], _CLOSED_TO_CARS)
        | (streets["area"] == "yes"),
        "",
    )


def walkable(streets: pd.DataFrame) -> Mask:
    """Footways, and streets other than motorways, unless they are closed to people on foot."""
    allowed = (_FOOT_CLASSES | DEFAULT_SPEED_KMH.keys()) - {"motorway"}
    by_class = _each(
        streets["highway"], lambda tag: {value.removesuffix("_link") for value in values(tag)} <= allowed
    )
    invited = streets["foot"].isin(["yes", "designated", "permissive"])
    return (by_class.astype(bool) | invited).to_numpy() & ~_closed(streets, ["foot", "access"], _CLOSED)


def lanes_each_way(streets: pd.DataFrame, default: float, halve: bool) -> tuple[Floats, Mask]:
    """The lanes in each row's direction, and which rows took the default.

    A two-way street's `lanes` counts both directions. Each takes its own `lanes:forward` or
    `lanes:backward`; failing that, half of the count, and at least one.
    """
    total = _each(streets["lanes"], lanes).to_numpy(dtype=float)
    count = np.where(np.isnan(total), default, total)
    if not halve:
        return count, np.isnan(total)
    own = _each(streets["lanes_this_way"], lanes).to_numpy(dtype=float)
    shared = np.where(streets["two_way"], np.maximum(count / 2, 1), count)
    return np.where(np.isnan(own), shared, own), np.isnan(total) & np.isnan(own)


def speeds(streets: pd.DataFrame, default: float | None) -> tuple[Floats, Mask]:
    """Each row's speed in km/h, and which rows took `default` or, without one, their class's speed."""
    tagged = _each(streets["maxspeed"], speed_kmh).to_numpy(dtype=float)
    fallback = default or streets["road_class"].map(DEFAULT_SPEED_KMH).to_numpy(dtype=float)
    return np.where(np.isnan(tagged), fallback, tagged), np.isnan(tagged)


def _closed(streets: pd.DataFrame, tags: list[str], closed: set[str]) -> Mask:
    """Whether the first of `tags` that a street has, from the most specific on, shuts it."""
    ruling = streets[tags[0]]
    for tag in tags[1:]:
        ruling = ruling.where(ruling != "", streets[tag])
    return _each(ruling, lambda tag: bool(tag) and set(values(tag)) <= closed).to_numpy(dtype=bool)


def _each(tags: pd.Series, rule: Callable[[str], object]) -> pd.Series:
    return tags.map({tag: rule(tag) for tag in tags.unique()})
