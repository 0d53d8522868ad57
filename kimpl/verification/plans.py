"""Claims that arithmetic settles: the plans are feasible, and the sums of money are theirs."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from kimpl.city.boarding import board
from kimpl.city.market import ROUND_OFF, Market
from kimpl.city.network import LINK, PAIR
from kimpl.city.plans import Interval, Plan
from kimpl.city.timetable import read_timetable
from kimpl.engine.transit_problem import TransitProblem
from kimpl.errors import InputError
from kimpl.results import AmodResponse, Flows, Result, TransitResponse
from kimpl.results.assembly import aligned_flows, read_frequencies, read_plan
from kimpl.verification.claims import Verification

_RECOMPUTED = "recomputed from the plan"
_UNDERFLOW = 600  # log-odds beyond which a flow may be 0


class Checked(NamedTuple):
    """What the saved plans come to. The last four are there only if the target has prices."""

    plan: Plan
    frequencies: np.ndarray
    social_cost: float
    objective: float
    transit: TransitProblem | None = None
    relaxed: np.ndarray = np.zeros(0)  # transit's frequencies with boarding denied
    at_target: tuple[float, ...] = ()  # both operators' profits
    responses: tuple[float, ...] = ()


def check_plans(claims: Verification, market: Market, result: Result) -> Checked | None:
    """Check the target, both responses and the sums. Returns None if a plan cannot be read."""
    target, amod, transit = result.target, result.amod, result.transit
    priced = math.isfinite(market.parameters.theta)
    stated = [
        part is not None
        for part in (amod, transit, result.payment, target.amod_profit, target.transit_profit)
    ]
    stated += [bool(x) for flows in (target, amod) if flows for x in flows.od["price"].notna().unique()]
    fault = (
        ""
        if set(stated) == {priced}
        else "prices, profits and payment must all be there just when theta is finite"
    )
    timetables = [
        target.frequencies,
        *([transit.frequencies, transit.relaxed_frequencies] if transit else []),
    ]
    try:
        if market.timetable:
            read_timetable(market.instance, market.timetable)
        if market.cost_factor and not 0 <= market.cost_factor[0] <= 1 <= market.cost_factor[1]:
            raise InputError("the range of cost factors must hold 1")
        frequencies, *responses = (read_frequencies(market, by_line) for by_line in timetables)
        tables = [aligned_flows(market.instance, flows) for flows in (target, amod) if flows]
    except InputError as error:
        fault = str(error).rstrip(".")
    claims.add("The result is complete", "matched its rows with the instance's", not fault, fault)
    if fault:
        return None
    every = np.concatenate([frequencies, *responses])
    lines = pd.DataFrame({"line": market.network.line_ids * len(timetables)})
    claims.add_rows(
        "Every frequency is an allowed one",
        "looked it up",
        lines,
        np.concatenate(
            [
                (row[:, None] == market.options(target=row is frequencies)).any(axis=1)
                for row in (frequencies, *responses)
            ]
        ),
        frequency=every,
    )
    plans = [
        _check_flows(claims, who, market, flows, frequencies) if claims.passed else None
        for who, flows in zip(("Target", "AMoD"), tables, strict=False)
    ]
    if not (plan := plans[0]):
        return None
    if not result.contract:  # whose plan may overload links, and lists them
        _check_capacity(claims, "Target", market, plan.transit_trips, frequencies)
    checked = Checked(
        plan, frequencies, market.social_cost(plan, frequencies), market.objective(plan, frequencies)
    )
    claims.add_amount("Target: social cost", _RECOMPUTED, target.social_cost, checked.social_cost)
    claims.add_amount(
        "Target: background traffic's own cost", _RECOMPUTED, target.background_cost, market.background_cost
    )
    claims.add_amount(
        "Target: the objective's upper end", _RECOMPUTED, target.objective.upper, checked.objective
    )
    if not (amod and transit and result.payment and plans[1]):
        return checked
    problem, denied = (
        TransitProblem(market, market.amod_utility(plan, frequencies), frequencies),
        result.parameters.boarding == "denied",
    )
    denied |= bool(result.contract) and np.array_equal(responses[0], frequencies)  # these are always open
    if not denied:
        _check_capacity(claims, "Transit", market, problem.demand(responses[0]), responses[0])
    riders = board(market, plan.transit_trips, frequencies).riders if result.contract else plan.transit_trips
    held = market.amod_profit(plan, frequencies), market.transit_profit(riders, frequencies)
    earned = (
        market.amod_profit(plans[1], frequencies),
        (problem.denied_profit if denied else problem.profit)(responses[0]),
    )
    stated_held = target.amod_profit, target.transit_profit
    both: tuple[AmodResponse | TransitResponse, ...] = amod, transit
    for who, response, said, before, after in zip(
        ("AMoD", "Transit"), both, stated_held, held, earned, strict=True
    ):
        claims.add_amount(f"{who}: its profit at the target", _RECOMPUTED, said, before)
        claims.add_amount(f"{who}: the profit's lower end", _RECOMPUTED, response.profit.lower, after)
        check_sum(
            claims,
            f"{who}: the gain",
            "its profit less the target's",
            response.gain,
            response.profit - before,
            before,
        )
    if not result.contract:
        check_sum(
            claims, "The payment", "added the gains", result.payment, amod.gain + transit.gain, sum(held)
        )
    return checked._replace(transit=problem, relaxed=responses[1], at_target=held, responses=earned)


def check_sum(
    claims: Verification, claim: str, method: str, stated: Interval, found: Interval, size: float
) -> None:
    """Each end has its own margin, so that a large upper end excuses nothing in the lower."""
    holds = all(
        abs(said - end) <= claims.margin_at(abs(end) + abs(size))
        for said, end in ((stated.lower, found.lower), (stated.upper, found.upper))
    )
    claims.add(claim, method, holds, f"the result says {stated}, but it is {found}")


def _check_flows(
    claims: Verification, who: str, market: Market, flows: Flows, frequencies: np.ndarray
) -> Plan | None:
    pairs, roads = flows.od[PAIR], flows.roads[["road"]]
    values = np.concatenate([flows.routes["trips"], flows.od["transit_trips"], flows.roads["rebalancing"]])
    sound = np.isfinite(values) & (values >= 0)
    claims.add(
        f"{who}: no flow is negative", "read each one", sound.all(), f"one is {values[sound.argmin()]}"
    )
    if not sound.all():
        return None
    plan = read_plan(market, flows, frequencies)
    trips, amod, transit = market.trips, flows.od["amod_trips"].to_numpy(), plan.transit_trips
    on_routes, occupied, stated = (
        market.amod_trips(plan),
        market.occupied(plan),
        flows.roads["occupied"].to_numpy(),
    )
    slack = ROUND_OFF * trips.sum()
    holds = np.abs(on_routes - amod) + np.abs(amod + transit - trips) <= ROUND_OFF * trips
    claims.add_rows(
        f"{who}: every trip is served",
        "added each pair's routes and modes",
        pairs,
        holds,
        demand=trips,
        amod_trips=amod,
        on_routes=on_routes,
        transit_trips=transit,
    )
    claims.add_rows(
        f"{who}: road flows are those of the routes",
        "added the routes on each road",
        roads,
        np.abs(occupied - stated) <= slack,
        occupied=stated,
        from_routes=occupied,
    )
    imbalance = market.imbalance(plan)
    claims.add_rows(
        f"{who}: vehicles balance at every node",
        "counted arrivals and departures",
        market.instance.nodes[["node"]],
        (np.abs(imbalance).sum() <= slack) | (np.abs(imbalance) <= slack / len(imbalance)),
        surplus=imbalance,
    )
    if plan.log_odds is None:
        return plan
    # The odds are read from the flows, which keep their digits where a price loses them. So a price that is
    # only nearly right earns nothing. Where a flow has underflowed, the price must put the odds as far out.
    price, hours = flows.od["price"].to_numpy(), market.amod_hours(plan)
    with np.errstate(divide="ignore", invalid="ignore"):
        odds = np.log(on_routes) - np.log(transit)
    error = 100 * ROUND_OFF + 2.0**-44 * (np.abs(price) + market.parameters.value_of_time * hours)
    far_out = (np.abs(odds) > _UNDERFLOW) & (np.sign(odds) * plan.log_odds > _UNDERFLOW - error)
    claims.add_rows(
        f"{who}: passengers choose this split at these prices",
        "evaluated the logit",
        pairs,
        far_out | (np.abs(odds - plan.log_odds) <= error),
        price=price,
        log_odds=odds,
        by_the_logit=plan.log_odds,
    )
    beyond = np.sign(odds) * np.maximum(np.sign(odds) * plan.log_odds, _UNDERFLOW)
    return replace(plan, log_odds=np.where((-np.inf < odds) & (odds < _UNDERFLOW), odds, beyond))


def _check_capacity(
    claims: Verification, who: str, market: Market, riders: np.ndarray, frequencies: np.ndarray
) -> None:
    claims.add_rows(
        f"{who}: riders fit on every link",
        "added riders and places",
        pd.DataFrame(list(market.network.link_ids), columns=LINK),
        ~market.overloaded(riders, frequencies),
        riders=market.link_load(riders),
        places=market.link_capacity(frequencies),
    )
