"""From AMoD's picks to results: what each operator must be paid, with its proof."""

import time
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import replace
from functools import cache

import numpy as np

from kimpl.city.boarding import board
from kimpl.city.instance import Instance
from kimpl.city.market import Market
from kimpl.city.plans import Interval, Plan, TransitSolution
from kimpl.city.terms import CHARGES, TERMS, by_total
from kimpl.contracts.given import meet
from kimpl.contracts.levels import best_picks
from kimpl.contracts.picks import Pick, Picker
from kimpl.engine.bounds import round_off
from kimpl.oracles.transit import TRANSIT_SHARE, transit_response
from kimpl.results import Result
from kimpl.results.assembly import assemble, read_solutions
from kimpl.results.result_files import Contract, Overload
from kimpl.runtime.control import Control

_EFFORT = 0.4  # of a solve's, in each of up to nine searches for transit's response

# Hears of progress when the work runs in this process. A worker's arguments cannot hold a function.
listener: ContextVar[Callable[[str], None]] = ContextVar("listener", default=lambda message: None)


def price(instance: Instance, paper: Result, levels: Mapping[str, float]) -> dict[str, Result]:
    """A result by name for no offer, and for the given `levels` or else for the best found of every kind."""
    began, market = time.monotonic(), Market(instance, paper.parameters)
    target, free = read_solutions(instance, paper)
    assert free
    frequencies, control = target.frequencies, Control(paper.tolerance, report=listener.get())
    picker = Picker(market, frequencies, free, control)

    @cache
    def transit(pick: Pick) -> tuple[TransitSolution, np.ndarray]:
        return _transit(market, pick.plan, frequencies, Control(paper.tolerance, effort=_EFFORT))

    def result(stated: dict[str, float], pick: Pick) -> Result:
        control.report(f"Transit's answer to {'+'.join(stated) or 'none'}")
        (lines, riders), value = transit(pick), market.objective(pick.plan, frequencies)
        objective = Interval(min(target.objective.lower, value), value)  # an overload may take it lower
        whole = assemble(
            market,
            replace(target, plan=pick.plan, objective=objective),
            replace(free, converged=free.converged and pick.answer.converged),
            lines,
            tolerance=paper.tolerance,
            seconds=time.monotonic() - began,
            compromise=True,
            bound=pick.answer,
        )
        assert whole.transit
        held = market.transit_profit(riders, frequencies)
        contract, gain = _contract(picker, stated, pick, riders), lines.profit - held
        payment = gain if stated else Interval(0, 0)
        return replace(
            whole,
            target=replace(whole.target, transit_profit=held),
            transit=replace(whole.transit, gain=gain),
            payment=payment + contract.loss if stated.keys() - CHARGES.keys() else payment,
            contract=contract,
        )

    offers = _given(picker, levels) if levels else _searched(picker)
    return {"+".join(stated) or "none": result(stated, pick) for stated, pick in offers}


def _searched(picker: Picker) -> list[tuple[dict[str, float], Pick]]:
    offers = []
    for names, pick in best_picks(picker).items():
        values = dict(zip(TERMS, pick.charges if set(names) & CHARGES.keys() else pick.totals, strict=True))
        offers.append(({name: float(values[CHARGES.get(name, name)]) for name in names}, pick))
    return offers


def _given(picker: Picker, levels: Mapping[str, float]) -> list[tuple[dict[str, float], Pick]]:
    offers: list[tuple[dict[str, float], Pick]] = [({}, picker.free)]
    for charge in ({name: levels[name]} for name in CHARGES if name in levels):
        offers.append((charge, picker.respond(replace(picker.free, charges=by_total(charge)))))
    if terms := {name: levels[name] for name in TERMS if name in levels}:
        offers.append((terms, meet(picker, terms)))
    return offers


def _contract(picker: Picker, stated: dict[str, float], pick: Pick, riders: np.ndarray) -> Contract:
    market, charges, levels, free = picker.market, pick.charges, by_total(stated), picker.free.answer.profit
    revenue, returned = (
        (0, charges @ levels) if stated.keys() - CHARGES.keys() else (charges @ pick.totals, 0)
    )
    most = pick.answer.profit.upper
    size = most + np.abs(charges) @ (levels + np.array([0, market.trips.sum(), 0]))
    profit = Interval(pick.profit - revenue, most + returned + round_off(market) * size)
    demand, places = pick.plan.transit_trips, market.link_capacity(picker.frequencies)
    load = market.link_load(demand)
    return Contract(
        levels=stated,
        totals=dict(zip(TERMS, map(float, pick.totals), strict=True)),
        multipliers=dict(zip(TERMS, map(float, charges + 0.0), strict=True)),
        revenue=float(revenue),
        profit=profit,
        loss=Interval(max(free.lower - profit.upper, 0), free.upper - profit.lower),  # terms only take away
        overloaded=[
            Overload(*market.network.link_ids[k], float(load[k]), float(places[k]))
            for k in np.flatnonzero(market.overloaded(demand, picker.frequencies))
        ],
        left_behind=float((demand - riders).sum()),
    )


def _transit(
    market: Market, plan: Plan, frequencies: np.ndarray, control: Control
) -> tuple[TransitSolution, np.ndarray]:
    """Its response to a plan, and the riders that fit at the target's `frequencies`.

    It may keep those frequencies in every game, even where they leave riders behind, and earns from the rest.
    """
    allowed = control.tolerance * market.social_cost(plan, frequencies)
    utility, riders = (
        market.amod_utility(plan, frequencies),
        board(market, plan.transit_trips, frequencies).riders,
    )
    found = transit_response(market, utility, frequencies, TRANSIT_SHARE * allowed, control)
    held = market.transit_profit(riders, frequencies)
    if found.profit.lower >= held:
        return found, riders
    assert found.denied
    profit, carried = Interval(held, max(found.profit.upper, held)), None
    if found.carried and market.parameters.boarding != "denied":
        carried = Interval(held, max(found.carried.upper, held))
    converged = found.converged or max(found.denied.width, (carried or profit).width) <= allowed
    return replace(
        found, frequencies=frequencies, profit=profit, carried=carried, converged=converged
    ), riders
