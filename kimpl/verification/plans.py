"""Claims that arithmetic settles: the plans are feasible, and the sums of money are theirs."""

import math

import numpy as np
import pandas as pd
from scipy.special import expit

from kimpl.city.market import ROUND_OFF, TINY_FLOW, Market
from kimpl.city.network import LINK, PAIR
from kimpl.city.plans import Plan
from kimpl.errors import InputError
from kimpl.results import Flows, Result
from kimpl.results.assembly import aligned_flows, read_frequencies, read_plan
from kimpl.verification.claims import Verification

_RECOMPUTED = "recomputed from the plan"


def check_plans(claims: Verification, market: Market, result: Result) -> Plan | None:
    """Check the target and both responses. Returns the target's plan, unless it cannot be read."""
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
        np.isin(every, market.levels),
        frequency=every,
    )
    plans = [
        _check_flows(claims, who, market, flows, frequencies) if claims.passed else None
        for who, flows in zip(("Target", "AMoD"), tables, strict=False)
    ]
    if not (plan := plans[0]):
        return None
    _check_capacity(claims, "Target", market, plan.transit_trips, frequencies)
    scale = market.social_cost(plan, frequencies)
    amounts: list[tuple[str, float | None, float]] = [
        ("Target: social cost", target.social_cost, scale),
        ("Target: background traffic's own cost", target.background_cost, market.background_cost),
        ("Target: the objective's upper end", target.objective.upper, market.objective(plan, frequencies)),
    ]
    if amod and transit and plans[1]:
        riders = market.transit_demand(market.amod_utility(plan, frequencies), responses[0])
        _check_capacity(claims, "Transit", market, riders, responses[0])
        amounts += [
            ("Target: AMoD's profit", target.amod_profit, market.amod_profit(plan, frequencies)),
            (
                "Target: transit's profit",
                target.transit_profit,
                market.transit_profit(plan.transit_trips, frequencies),
            ),
            ("AMoD: the profit's lower end", amod.profit.lower, market.amod_profit(plans[1], frequencies)),
            (
                "Transit: the profit's lower end",
                transit.profit.lower,
                market.transit_profit(riders, responses[0]),
            ),
        ]
    for claim, said, found in amounts:
        claims.add_amount(claim, _RECOMPUTED, said, found, scale)
    return plan


def check_payment(claims: Verification, result: Result) -> None:
    """Check that the gains and the payment follow from the profits."""
    target, amod, transit, payment = result.target, result.amod, result.transit, result.payment
    if not (amod and transit and payment) or target.amod_profit is None or target.transit_profit is None:
        return
    for name, method, stated, found in (
        ("AMoD: the gain", "its profit less the target's", amod.gain, amod.profit - target.amod_profit),
        (
            "Transit: the gain",
            "its profit less the target's",
            transit.gain,
            transit.profit - target.transit_profit,
        ),
        ("The payment", "added the gains", payment, amod.gain + transit.gain),
    ):
        error = abs(stated.lower - found.lower) + abs(stated.upper - found.upper)
        holds = error <= ROUND_OFF * (abs(target.social_cost) + abs(found.upper))
        claims.add(name, method, holds, f"the result says {stated}, but it is {found}")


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
        np.abs(imbalance) <= slack,
        surplus=imbalance,
    )
    if plan.log_odds is not None:
        chosen = trips * expit([plan.log_odds, -plan.log_odds])
        slack = 100 * ROUND_OFF + 1e-14 * np.abs(flows.od["price"].to_numpy())  # a price has only 16 digits
        holds = np.isclose(chosen, [amod, transit], rtol=slack, atol=TINY_FLOW * trips).all(axis=0)
        claims.add_rows(
            f"{who}: passengers choose this split at these prices",
            "evaluated the logit",
            pairs,
            holds,
            price=flows.od["price"].to_numpy(),
            amod_trips=amod,
            by_the_logit=chosen[0],
        )
    return plan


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
