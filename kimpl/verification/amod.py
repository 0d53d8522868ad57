"""The claims about every other plan of AMoD's."""

import numpy as np

from kimpl.city.market import Market
from kimpl.city.plans import DelayPrices, Multipliers
from kimpl.engine.bounds import amod_bound
from kimpl.engine.delay import least_upper, stages
from kimpl.results import AmodResponse
from kimpl.verification.claims import Verification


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


def check_amod(
    claims: Verification,
    market: Market,
    stated: AmodResponse,
    frequencies: np.ndarray,
    multipliers: Multipliers,
    delay: DelayPrices | None,
    margin: float,
) -> None:
    bound, method = (
        amod_bound(market, frequencies, multipliers),
        "evaluated the dual bound, with shortest paths",
    )
    claims.add(
        "AMoD: the paper's relaxation is within its stated bound",
        method,
        stated.relaxation_bound >= bound - margin,
        f"the result says {stated.relaxation_bound}, but the multipliers prove only {bound}",
    )
    if delay:
        bound = proven_amod_bound(market, frequencies, multipliers, delay, stated.profit.upper)
        method = "limited the empty vehicles of any plan above it, and added their delay to the dual bound"
    claims.add(
        "AMoD: no plan earns more than the upper end",
        method,
        stated.profit.upper >= bound - margin,
        f"the result says {stated.profit.upper}, but the multipliers prove only {bound}",
    )
