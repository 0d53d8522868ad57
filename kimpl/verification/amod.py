"""The claims about every other plan of AMoD's."""

import numpy as np

from kimpl.city.market import Market
from kimpl.city.plans import DelayPrices, Multipliers
from kimpl.engine.bounds import amod_bound
from kimpl.engine.delay import delay_bound, most_empties
from kimpl.results import AmodResponse
from kimpl.verification.claims import Verification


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
        most = most_empties(market, frequencies, multipliers, stated.profit.upper)
        bound = min(bound, delay_bound(market, frequencies, delay, most))
        method = "limited the empty vehicles of any plan above it, and added their delay to the dual bound"
    claims.add(
        "AMoD: no plan earns more than the upper end",
        method,
        stated.profit.upper >= bound - margin,
        f"the result says {stated.profit.upper}, but the multipliers prove only {bound}",
    )
