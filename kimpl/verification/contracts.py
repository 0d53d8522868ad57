"""Claims about a contract: the plan meets its terms, and no other that does earns more than the upper end.

A plan within the terms pays no more in charges than their levels would. So for any multipliers of the right
signs, it earns at most AMoD's best profit under those charges, plus the charges on the levels.
"""

import numpy as np

from kimpl.city.boarding import board
from kimpl.city.market import ROUND_OFF, Market
from kimpl.city.plans import Interval
from kimpl.city.terms import CHARGES, SIGNS, TERMS, ChargedMarket, by_total, totals
from kimpl.engine.bounds import round_off
from kimpl.errors import InputError
from kimpl.results import Result
from kimpl.results.amod_certificate import read_delay
from kimpl.results.assembly import DELAY_PREFIX, read_multipliers
from kimpl.results.result_files import Contract
from kimpl.verification.amod import proven_amod_bound
from kimpl.verification.claims import Verification
from kimpl.verification.plans import Checked, check_sum


def check_contract(claims: Verification, market: Market, result: Result, checked: Checked) -> None:
    """Check what a contract adds to a result whose other claims hold."""
    contract, amod, transit = result.contract, result.amod, result.transit
    assert contract
    names, levels, charges = contract.levels.keys(), by_total(contract.levels), by_total(contract.multipliers)
    signed = bool(names) and names <= set(TERMS)
    try:
        if not (amod and transit and result.payment):
            raise InputError("the result has no prices")
        if not (signed or (len(names) <= 1 and names <= CHARGES.keys())) or not (levels >= 0).all():
            raise InputError(f"{contract.levels} are neither terms nor one charge, at levels of 0 or more")
        used = np.isin(TERMS, list(names))
        if not (np.where(used, SIGNS * charges >= 0, charges == 0) if signed else charges == levels).all():
            raise InputError(f"the multipliers {contract.multipliers} do not belong to {contract.levels}")
        if not (multipliers := read_multipliers(market.instance, result.certificate).get("contract")):
            raise InputError("the certificate has no column named contract")
        delay = read_delay(market.instance, result.certificate, DELAY_PREFIX["contract"])
        under_charges = ChargedMarket(market, charges)
    except InputError as error:
        claims.add("The contract can be checked", "checked its form", False, str(error).rstrip("."))
        return
    found = totals(market, checked.plan)
    slack = ROUND_OFF * found[[0, 1, 0]]
    claims.add(
        "Contract: the plan has these totals, and meets the terms",
        "added its kilometres and trips",
        (np.abs(by_total(contract.totals) - found) <= slack).all()
        and (SIGNS * (found - levels) <= slack)[used].all(),
        f"the result says {contract.totals} for {contract.levels}, and the plan has {found.tolist()}",
    )
    _check_overloads(claims, market, contract, checked)
    revenue, returned = (0.0, charges @ levels) if signed else (charges @ found, 0.0)
    claims.add_amount(
        "Contract: what the charge raises", "multiplied it by its total", contract.revenue, revenue
    )
    earned = checked.at_target[0] - revenue
    claims.add_amount(
        "Contract: AMoD's profit under it", "recomputed from the plan", contract.profit.lower, earned
    )
    most = proven_amod_bound(
        under_charges, checked.frequencies, multipliers, delay, contract.profit.upper - returned
    )
    most += returned + round_off(market) * (
        most + np.abs(charges) @ (levels + np.array([0, market.trips.sum(), 0]))
    )
    claims.add_bound(
        "Contract: no plan under it earns more than the upper end",
        "bounded AMoD's profit with the multipliers as charges",
        contract.profit.upper,
        most,
    )

    def loss(free: Interval, bound: Interval) -> Interval:
        """Terms and charges only take away, so the loss is never under 0."""
        return Interval(max(free.lower - bound.upper, 0), free.upper - bound.lower)

    def paid(fleet: Interval, lines: Interval) -> list[Interval]:
        return [fleet if signed else Interval(0, 0), lines if names else Interval(0, 0)]

    how, size = (
        "its best profit with no contract, less that under it",
        abs(earned) + abs(checked.at_target[1]),
    )
    check_sum(claims, "Contract: AMoD's loss", how, contract.loss, loss(amod.profit, contract.profit), size)
    first, second = paid(contract.loss, transit.gain)
    check_sum(claims, "The payment", "added what each is paid", result.payment, first + second, size)
    claims.gains = paid(loss(claims.gains[0], Interval(earned, most) - checked.at_target[0]), claims.gains[1])


def _check_overloads(claims: Verification, market: Market, contract: Contract, checked: Checked) -> None:
    riders, frequencies, links = checked.plan.transit_trips, checked.frequencies, market.network.link_ids
    loads = np.c_[market.link_load(riders), market.link_capacity(frequencies)]
    found = {links[k]: loads[k] for k in np.flatnonzero(market.overloaded(riders, frequencies))}
    stated = {
        (link.from_station, link.to_station): (link.riders, link.places) for link in contract.overloaded
    }
    behind = (riders - board(market, riders, frequencies).riders).sum()
    claims.add(
        "Contract: these are the links that the plan overloads",
        "added riders and places",
        stated.keys() == found.keys()
        and all(np.allclose(stated[link], load, ROUND_OFF, 0) for link, load in found.items())
        and abs(contract.left_behind - behind) <= ROUND_OFF * market.trips.sum(),
        f"it overloads {len(found)}, and leaves {behind} riders behind",
    )
