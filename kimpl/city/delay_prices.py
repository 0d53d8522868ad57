"""The certificate of AMoD's tighter bound."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class DelayPrices:
    """A certificate for `kimpl.engine.delay`. Each array has a row for each stage of the proof, in order.

    As with `Multipliers`, any such values give a valid bound.
    """

    flow: np.ndarray  # by road: the occupied flow at the tangent
    potential: np.ndarray  # by node
    empty_price: np.ndarray  # δ, by road: dollars for each empty vehicle
    floor_price: np.ndarray  # m, by road: dollars for each occupied vehicle that it is short of its floor
