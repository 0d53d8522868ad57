"""Transit's best response: the paper's relaxation, and the optimum with every rider carried."""

import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
from scipy.special import expit

from kimpl.city.instance import InstanceLike
from kimpl.city.market import Market
from kimpl.city.parameters import ParameterValues
from kimpl.models import families
from kimpl.models.frame import (
    Model,
    by_id,
    constraints,
    dot,
    finish,
    line_frequencies,
    named,
    new_model,
    nonzero,
)
from kimpl.results import Target
from kimpl.results.assembly import read_plan


def transit_relaxation(
    instance: InstanceLike, parameters: ParameterValues = None, *, target: Target
) -> Model:
    """The paper's mixed-integer convex relaxation (33, 38), in which boarding may be denied.

    AMoD's utility stays at its value in `target`, which must be for the same instance and parameters.
    """
    model = _operator("transit relaxation", instance, parameters, target)
    families.add_demand_split(model)
    families.add_envelope(model)
    add_relaxed_choice(model)
    return _finish(model)


def transit_model(instance: InstanceLike, parameters: ParameterValues = None, *, target: Target) -> Model:
    """The original problem (33, 35): all logit demand is carried. It is a mixed-integer linear program.

    AMoD's utility stays at its value in `target`, which must be for the same instance and parameters.
    """
    model = _operator("transit response", instance, parameters, target)
    add_logit_choice(model)
    return _finish(model)


def add_relaxed_choice(model: Model) -> None:
    """H(x^pt) + VOT Σ_ls w / (2 s) + x^pt (C + V^a) ≤ 0, with C = VOT τ + fare (38).

    This says that x^pt is at most the logit demand. So it is at most the demand at the highest
    frequencies too, and that is the variable's upper limit.
    """
    market = model.market
    fixed, x = by_id(model.pairs, _fixed_disadvantage(model)), model.transit_share
    families.add_log_odds(model, x, model.amod_share)
    vot = market.parameters.value_of_time
    model.relaxed_choice = constraints(
        model.pairs,
        (model.odds[k] + vot * model.waiting_share[k] + fixed[k] * x[k] <= 0 for k in model.pairs),
    )
    highest = np.full(len(model.lines), market.levels[-1])
    most = market.transit_demand(model.amod_utility, highest) / market.trips
    for pair, share in by_id(model.pairs, most).items():
        x[pair].setub(share)


def add_logit_choice(model: Model) -> None:
    """ln(x^pt / (α − x^pt)) = −VOT W − C − V^a, with W = Σ 1 / (2 s_l) over the lines boarded (34, 35).

    W takes one value for each combination m of those lines' levels. So x^pt = Σ_m x^L(m) y_m, where the
    y_m with line l at level s add up to z_ls. Pairs that board the same lines share their y. With
    `waiting = "any"`, read pools for lines.
    """
    market, levels = model.market, model.pool_levels
    waits = [tuple(row) for row in nonzero(market.pair_pools)]
    groups = {pools: g for g, pools in enumerate(dict.fromkeys(waits))}
    tables = [np.array(list(product(*(levels[pool] for pool, _ in pools)))) for pools in groups]
    y = model.combination = pyo.Var(
        [(g, m) for g, t in enumerate(tables) for m in range(len(t))], bounds=(0, 1)
    )
    model.combination_levels = pyo.ConstraintList()
    for pools, g in groups.items():
        for column, (pool, _) in enumerate(pools):
            for s in levels[pool]:
                having = np.flatnonzero(tables[g][:, column] == s).tolist()
                model.combination_levels.add(sum(y[g, m] for m in having) == model.pool_runs[pool, s])
    demand = []
    for pools, trips, fixed in zip(waits, market.trips, _fixed_disadvantage(model), strict=True):
        g = groups[pools]
        hours = 0.5 / tables[g] @ [times for _, times in pools]
        riders = trips * expit(-market.parameters.value_of_time * hours - fixed)
        demand.append(pyo.quicksum(x * y[g, m] for m, x in enumerate(riders.tolist())))
    model.transit_trips = named(model.pairs, demand)


def table_size(market: Market) -> float:
    """The terms of `add_logit_choice`: for each pair, the combinations of its pools' levels."""
    levels = [len(families.level_sums(market.levels, len(pool))) for pool in nonzero(market.pool_lines)]
    return sum(math.prod(levels[pool] for pool, _ in waits) for waits in nonzero(market.pair_pools))


def _fixed_disadvantage(model: Model) -> np.ndarray:
    """C + V^a."""
    p = model.market.parameters
    return p.value_of_time * model.market.network.transit_hours + p.fare + model.amod_utility


def _operator(name: str, instance: InstanceLike, parameters: ParameterValues, target: Target) -> Model:
    model = new_model(name, instance, parameters)
    market = model.market
    frequencies = line_frequencies(market, target.frequencies)
    model.amod_utility = market.amod_utility(read_plan(market, target, frequencies), frequencies)
    families.add_frequency_selection(model)
    families.add_pools(model)
    return model


def _finish(model: Model) -> Model:
    """profit = (fare + ω) Σ x^pt − Σ K s (33), within capacity."""
    families.add_transit_capacity(model)
    market = model.market
    model.profit = pyo.Expression(
        expr=market.rider_value * pyo.quicksum(model.transit_trips.values())
        - dot(market.departure_cost, model.frequency)
    )
    return finish(model, model.profit, pyo.maximize)
