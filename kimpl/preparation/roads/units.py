"""The units in which a model network may state lengths and speeds."""

import re
from collections.abc import Mapping

from kimpl.preparation.roads.tags import KMH_PER_MPH

METRES = {"m": 1.0, "km": 1000.0, "mi": 1000 * KMH_PER_MPH, "ft": 0.3048}
KMH = {"km/h": 1.0, "mph": KMH_PER_MPH, "m/s": 3.6}

_SPELLINGS = {
    "m": "m|met(er|re)s?",
    "km": "kms?|kilomet(er|re)s?",
    "mi": "mi|miles?",
    "ft": "ft|foot|feet",
    "km/h": "kph|km(/|p|per)?h(r|our)?|kilomet(er|re)s?(/|per)h(r|our)?",
    "mph": "mph|mi(les?)?(/|per)h(r|our)?",
    "m/s": "mps|m(et(er|re)s?)?(/|per)s(ec|econd)?",
}


def unit_of(text: str, units: Mapping[str, float]) -> str:
    """The one of `units` that a text spells, or empty text."""
    plain = re.sub(r"[\s_.]", "", text.lower())
    return next((unit for unit in units if re.fullmatch(_SPELLINGS[unit], plain)), "")
