"""What proves AMoD's tighter bound, as columns of a result's certificate."""

from collections.abc import Mapping
from itertools import count, takewhile

import numpy as np
import pandas as pd

from kimpl.city.instance import Instance
from kimpl.city.plans import DelayPrices
from kimpl.results.rows import aligned, row_keys

_DELAY_COLUMNS = {  # field: certificate table and column
    "flow": ("roads", "delay_flow"),
    "potential": ("nodes", "delay_potential"),
    "empty_price": ("roads", "delay_price"),
    "floor_price": ("roads", "floor_price"),
}


def _places(stage: int, prefix: str) -> dict[str, tuple[str, str]]:
    """Stages after the first have numbered columns."""
    suffix = f"_{stage + 1}" if stage else ""
    return {field: (name, prefix + column + suffix) for field, (name, column) in _DELAY_COLUMNS.items()}


def delay_columns(delay: DelayPrices, prefix: str = "") -> dict[tuple[str, str], np.ndarray]:
    """The values, by certificate table and column."""
    return {
        place: getattr(delay, field)[stage]
        for stage in range(len(delay.flow))
        for field, place in _places(stage, prefix).items()
    }


def read_delay(
    instance: Instance, certificate: Mapping[str, pd.DataFrame], prefix: str = ""
) -> DelayPrices | None:
    """The prices that prove a result's tighter AMoD bound, if it has them."""

    def present(places: dict[str, tuple[str, str]]) -> bool:
        return all(column in certificate.get(name, ()) for name, column in places.values())

    stages = list(takewhile(present, (_places(stage, prefix) for stage in count())))
    if not stages:
        return None
    keys = row_keys(instance)
    tables = {
        name: aligned(f"certificate/{name}", certificate[name], keys[name]) for name in ("roads", "nodes")
    }
    return DelayPrices(
        **{
            field: np.array([tables[name][places[field][1]] for places in stages], float)
            for field, (name, _) in _DELAY_COLUMNS.items()
        }
    )
