"""The payment under other assumptions: each changed in turn, with all three problems solved again."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kimpl.city.instance import Instance, InstanceLike, load_instance
from kimpl.city.market import Market
from kimpl.city.parameters import Parameters, ParameterValues, combine
from kimpl.errors import InputError, suggest
from kimpl.results import Result
from kimpl.results.assembly import assemble, read_frequencies, read_solutions
from kimpl.runtime.control import Control
from kimpl.studies.baselines import scheduled_frequencies
from kimpl.studies.payments import mean_waits
from kimpl.sweeps import solve_points, study_points, tabulate
from kimpl.sweeps.cluster import Scheduler

BASE = "Base"
SHARPER = 10  # the factor on θ at which the paper's conclusion about it is tested
SETTINGS: dict[str, Sequence[Any]] = {
    "value_of_time": [1.5, 2 / 3],  # these four are factors on the base's value
    "road_value_of_time": [0.5, 1.5],
    "demand_scale": [0.5, 2],
    "departure_cost": [2, 0.5, 8],
    "bpr": [(0.15, 4), (0.8, 3), (0.8, 5)],  # α and β
    "pickup_wait_min": [5, 2, 0],
    "rider_benefit": [3, 1, 0],
}


@dataclass(frozen=True)
class Variation:
    """Other values for some `parameters`, and if `departure_costs` is given, another cost for each line."""

    assumption: str
    setting: str
    parameters: dict[str, float] = field(default_factory=dict)
    departure_costs: tuple[float, ...] | None = None


class Sensitivity(NamedTuple):
    """Rows keyed by `assumption` and `setting`, base first, with the columns of `sweep` and of `measure`."""

    curves: pd.DataFrame  # at each background level
    here: pd.DataFrame  # at the base's own background level
    sharper: pd.DataFrame  # the same, with θ multiplied by `SHARPER`


def variations(
    instance: InstanceLike,
    parameters: ParameterValues = None,
    *,
    quick: bool = False,
    settings: Mapping[str, Sequence[Any]] = SETTINGS,
) -> list[Variation]:
    """Settings around these parameters for each uncertain assumption. With `quick`, one for each."""
    for name in settings.keys() - SETTINGS.keys():
        raise InputError(f"Unknown setting {name!r}. {suggest(name, SETTINGS)} Others need a Variation.")
    city = load_instance(instance)
    base = Market(city, parameters)
    found: dict[str, list[Variation]] = {}
    for variation in _candidates(base, settings):
        changed = Market(city, combine(base.parameters, variation.parameters))
        costs = variation.departure_costs or changed.departure_cost
        if changed.parameters != base.parameters or not np.array_equal(costs, base.departure_cost):
            found.setdefault(variation.assumption, []).append(variation)
    groups = (group[:1] if quick else group for group in found.values())
    return [v for group in groups for v in sorted(group, key=lambda v: [*v.parameters.values(), np.inf])]


def _candidates(base: Market, settings: Mapping[str, Sequence[Any]]) -> Iterator[Variation]:
    p, lines = base.parameters, base.instance.lines
    for name, assumption in (
        ("value_of_time", "Riders' value of time"),
        ("road_value_of_time", "Road users' value of time"),
    ):
        for value in (factor * getattr(p, name) for factor in settings.get(name, ())):
            yield Variation(assumption, f"${value:.4g}/h", {name: value})
    for alpha, beta in settings.get("bpr", ()):
        yield Variation("BPR curve", f"α = {alpha}, β = {beta}", {"bpr_alpha": alpha, "bpr_beta": beta})
    for minutes in settings.get("pickup_wait_min", ()):
        yield Variation("Pickup wait", f"{minutes} min", {"pickup_wait_min": minutes})
    for dollars in settings.get("rider_benefit", ()):
        yield Variation("Rider benefit", f"${dollars} a trip", {"rider_benefit": dollars})
    for factor in settings.get("demand_scale", ()):
        yield Variation("Demand", f"× {factor}", {"demand_scale": factor * p.demand_scale})
    own_costs = "departure_cost" in lines and lines["departure_cost"].notna().any()
    for factor in settings.get("departure_cost", ()):
        costs = tuple((factor * base.departure_cost).tolist()) if own_costs else None
        yield Variation("Departure cost", f"× {factor}", {"departure_cost": factor * p.departure_cost}, costs)
    hours = pd.to_numeric(lines.reindex(columns=["run_hours"])["run_hours"], errors="coerce")
    together = {"demand_scale": 0.5 * p.demand_scale, "pickup_wait_min": 5.0}
    if own_costs or not hours.between(0, np.inf, inclusive="neither").all():
        yield Variation("Together", "demand × 0.5, 5 min wait", together)
    else:
        costs = tuple((p.departure_cost * hours).tolist())
        yield Variation("Departure cost", "× run time", {}, costs)
        yield Variation("Together", "demand × 0.5, 5 min wait, cost × run time", together, costs)


def sensitivity(
    instance: InstanceLike,
    parameters: ParameterValues,
    levels: Sequence[float],
    changes: Sequence[Variation],
    *,
    scheduler: Scheduler = None,
    progress: bool = False,
) -> Sensitivity:
    """Solve the base and each variation of it at each background level. Every solve starts cold."""
    city = load_instance(instance)
    base, levels = combine(city.parameters, parameters), sorted(set(levels))
    if not np.isfinite(base.theta):
        raise InputError("With theta = inf the target has no prices, and so no payment to vary.")
    if len(levels) < 3:
        raise InputError(f"A curve needs three or more background levels to show a U, not {levels}.")
    cases = [Variation(BASE, ""), *changes]
    if len({(case.assumption, case.setting) for case in cases}) < len(cases):
        raise InputError("Two variations have the same assumption and setting. Give each its own name.")
    for case in cases:
        if case.departure_costs is not None and len(case.departure_costs) != len(city.lines):
            raise InputError(
                f"{case.assumption}, {case.setting}: give {len(city.lines)} departure costs, one a line."
            )
    places = [*({"background_level": level} for level in levels), {}, {"theta": SHARPER * base.theta}]
    points = [(case, combine(base, case.parameters, place)) for case in cases for place in places]
    how: dict[str, Any] = {"scheduler": scheduler, "progress": progress}
    # Other chapters solve the base and its half demand too. The rider benefit moves only transit's response.
    shared = {
        k: combine(point, {"rider_benefit": base.rider_benefit})
        for k, (case, point) in enumerate(points)
        if case.departure_costs is None and case.parameters.keys() <= {"demand_scale", "rider_benefit"}
    }
    solved = dict(zip(shared, solve_points(city, shared.values(), **how), strict=True))
    options = [
        {
            "departure_costs": case.departure_costs,
            "rider_benefit": point.rider_benefit,
            "static": point.background_level in (levels[0], levels[-1]),
        }
        for case, point in points
    ]
    starts = [solved.get(k, point) for k, (_, point) in enumerate(points)]
    rows = study_points(measure, city, starts, options, **how)
    names = [{"assumption": case.assumption, "setting": case.setting} for case, _ in points]
    table = pd.DataFrame([name | row for name, row in zip(names, rows, strict=True)])
    kind = np.tile([0] * len(levels) + [1, 2], len(cases))
    return Sensitivity(*(table[kind == k].reset_index(drop=True) for k in range(3)))


def measure(
    instance: Instance,
    point: Parameters | Result,
    departure_costs: Sequence[float] | None,
    rider_benefit: float,
    static: bool,
) -> dict[str, Any]:
    """A sweep's row for one point, solved or not, and what the paper's conclusions need beyond it.

    `joint_excess` and `static_excess` are the two baselines' social costs over the target's, as shares of it.
    The second takes one more solve, and is NaN without `static`. `negative_prices` is a share of the pairs.
    """
    from kimpl.oracles.amod import amod_response  # so that reading the cache does not load the solver
    from kimpl.oracles.payment import responses
    from kimpl.oracles.target import solve_target
    from kimpl.oracles.transit import TRANSIT_SHARE, transit_response

    city = _with_costs(instance, None if departure_costs is None else tuple(departure_costs))
    given = point.parameters if isinstance(point, Result) else point
    market = Market(city, combine(given, {"rider_benefit": rider_benefit}))
    if isinstance(point, Result):
        result, (target, amod) = point, read_solutions(city, point)
        if market.parameters != given:
            utility = market.amod_utility(target.plan, target.frequencies)
            accuracy = TRANSIT_SHARE * result.tolerance * result.target.social_cost
            result = assemble(
                market, target, amod, transit_response(market, utility, target.frequencies, accuracy)
            )
    else:
        target = replace(solve_target(market), cuts=(), proof=())  # only a row is kept
        amod, transit = responses(market, target, Control())
        result = assemble(market, target, amod, transit)
    assert amod and result.transit
    response, cost = read_frequencies(market, result.transit.frequencies), result.target.social_cost
    static_cost = np.nan
    if static:
        schedule = scheduled_frequencies(market)
        reply = amod_response(market, schedule, target.plan, Control(result.tolerance), amod, tighten=False)
        static_cost = market.social_cost(reply.plan, schedule)
    row = tabulate([result]).drop(columns=["frequencies", "status", "error"]).to_dict("records")[0]
    return (
        {str(name): value for name, value in row.items()}
        | mean_waits(city, result)
        | {
            "amod_relaxation_bound": amod.relaxation_bound,
            "joint_excess": market.social_cost(amod.plan, response) / cost - 1,
            "static_excess": static_cost / cost - 1,
            "negative_prices": float((result.target.od["price"] < 0).mean()),
        }
    )


@lru_cache(maxsize=2)
def _with_costs(city: Instance, costs: tuple[float, ...] | None) -> Instance:
    return city if costs is None else city.replace(lines=city.lines.assign(departure_cost=costs))
