"""The claims about every other plan of AMoD's."""

import numpy as np

from kimpl.city.market import Market
from kimpl.city.plans import DelayPrices, Multipliers
from kimpl.engine.delay import least_upper, stages


def proven_amod_bound(
    market: Market,
    frequencies: np.ndarray,
    multipliers: Multipliers,
    delay: DelayPrices | None,
    claimed_upper: float,
) -> float:
    """The least upper end that a certificate proves, which may be infinite. It needs no flow kernel.

    `claimed_upper` only says where to start looking for it.
    """
    return least_upper(stages(market, frequencies, multipliers, delay), claimed_upper)
