"""The values in OpenStreetMap's tags.

A tag can hold several, as `['3', '2']`, `50;80` or `50|30`. Every rule here takes the lowest,
so their order never matters.
"""

import math
import re
from collections.abc import Iterable, Mapping

Tags = Mapping[str, str]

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

CAR_KEYS = ("motorcar", "motor_vehicle", "vehicle", "access")  # from the most specific on
CLOSED = {"no", "private"}
CLOSED_TO_CARS = CLOSED | {
    *("bus", "psv", "taxi", "emergency", "delivery", "agricultural", "forestry", "military"),
    *("permit", "customers", "residents"),
}
_KMH_PER_UNIT = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": KMH_PER_MPH, "knots": 1.852}


def values(tag: str) -> set[str]:
    """The values in a tag, in lower case."""
    parts = re.split(r"[;|]|,(?![0-9])" if not tag.startswith("[") else r"[;|,]", tag.lower())
    return {value for part in parts if (value := part.strip(" []'\""))}


def ruling(tags: Tags, keys: Iterable[str]) -> set[str]:
    """The values of the first of `keys` that has any."""
    return next((found for key in keys if key in tags and (found := values(tags[key]))), set())


def count(tag: str) -> float:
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
