"""The target's choice of frequencies, as the frequency search sees it."""

import math
from collections.abc import Iterable

from kimpl.city.market import Market
from kimpl.city.plans import Multipliers
from kimpl.engine.bounds import TargetCut
from kimpl.engine.search import tables
from kimpl.engine.search.objective import Objective


def target_objective(market: Market, cuts: Iterable[Multipliers] = ()) -> Objective:
    """Minus the target's objective, with a row for each cut."""
    options = market.options(target=True)
    objective = Objective(market, tables.TARGET, options, -market.departure_cost[:, None] * options)
    for cut in cuts:
        add_cut(objective, TargetCut.from_multipliers(market, cut))
    return objective


def add_cut(objective: Objective, cut: TargetCut) -> None:
    """Make the cut a row of the objective, without its prices on links: the search sets its own."""
    riding = cut.market.parameters.value_of_time * cut.market.network.transit_hours
    objective.edges.append(cut.amod_cost - riding)
    objective.constants.append(
        -cut.constant - (1 - 2.0**-49) * math.fsum((cut.market.trips * riding).tolist())
    )
