"""Claims about every other plan. The checker proves each bound itself, from the result's certificate."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kimpl.city.market import Market
from kimpl.city.plans import Box, DelayPrices, Interval, Multipliers
from kimpl.engine.bounds import amod_bound
from kimpl.engine.search import proof
from kimpl.engine.target_problem import target_objective
from kimpl.engine.transit_problem import GAMES, TransitProblem
from kimpl.errors import InputError
from kimpl.results import Result
from kimpl.results.amod_certificate import read_delay
from kimpl.results.assembly import read_multipliers
from kimpl.results.proofs import read_proofs
from kimpl.runtime.control import Control
from kimpl.verification.amod import proven_amod_bound
from kimpl.verification.claims import Verification
from kimpl.verification.plans import Checked


class _Certificate(NamedTuple):
    cuts: list[Multipliers]
    amod: Multipliers | None
    delay: DelayPrices | None
    proofs: dict[str, tuple[Box, ...]]


def check_bounds(claims: Verification, market: Market, result: Result, checked: Checked) -> None:
    """Check that no plan beats the target's lower end or a response's upper end, and note what is proven."""
    try:
        certificate = _saved(market, result)
        searched = bool(certificate.proofs)
        if not searched:
            certificate = _proposed(market, result, checked, certificate, claims.margin)
        least = -proof.check(target_objective(market, certificate.cuts), certificate.proofs.get("target", ()))
        games = {}
        if checked.transit:
            if not (certificate.amod and "denied" in certificate.proofs):
                raise InputError("the part for AMoD or for transit is missing")
            games = {
                game: proof.check(checked.transit.objective(game), boxes)
                for game, boxes in certificate.proofs.items()
                if game in GAMES
            }
    except InputError as error:
        claims.add("The certificate can prove a bound", "checked its form", False, str(error).rstrip("."))
        return
    how = (
        "checked the saved tree of boxes"
        if searched
        else "none was saved, so searched for a proof, and checked it"
    )
    target, allowed = result.target, result.tolerance * checked.social_cost
    claims.add_bound(
        "Target: no plan is below the objective's lower end", how, target.objective.lower, least, upper=False
    )
    claims.result, claims.gap = result, checked.objective - least
    if target.converged and not target.compromise:
        holds = target.objective.width <= allowed + 2 * claims.margin
        claims.add(
            "Target: the gap is within the stated tolerance",
            "compared them",
            holds,
            f"the gap is {target.objective.width}",
        )
    if not (result.amod and checked.transit and certificate.amod and result.payment):
        return
    amod, frequencies = result.amod, checked.frequencies
    claims.add_bound(
        "AMoD: the paper's relaxation is within its stated bound",
        "evaluated the dual bound, with shortest paths",
        amod.relaxation_bound,
        amod_bound(market, frequencies, certificate.amod),
    )
    most = proven_amod_bound(market, frequencies, certificate.amod, certificate.delay, amod.profit.upper)
    claims.add_bound(
        "AMoD: no plan earns more than the upper end",
        "added the delay that empty vehicles cause to the dual bound" if certificate.delay else "the same",
        amod.profit.upper,
        most,
    )
    bounds = most, _check_transit(claims, result, checked.transit, checked, games, how, allowed)
    for held, earned, bound in zip(checked.at_target, checked.responses, bounds, strict=True):
        lost = 2.0**-40 * (claims.scale + abs(earned) + abs(held))
        claims.gains.append(Interval(earned - held - lost, bound - held + lost))


def _check_transit(
    claims: Verification,
    result: Result,
    problem: TransitProblem,
    checked: Checked,
    games: dict[str, float],
    how: str,
    allowed: float,
) -> float:
    """Returns the proven bound on its profit, in the game that the result prices."""
    stated, boarding, slack = result.transit, result.parameters.boarding, allowed + 2 * claims.margin
    assert stated
    denied, carried = games["denied"], min(games.values())
    if result.contract:  # the target's frequencies are open to transit, even where they leave riders behind
        carried = max(carried, checked.at_target[1])
    most = carried if boarding == "carried" else denied
    claims.add_bound("Transit: no frequencies earn more than the upper end", how, stated.profit.upper, most)
    relaxed, fits = problem.denied_profit(checked.relaxed), problem.fits(checked.relaxed)
    for name, interval, earned, bound in (
        ("boarding denied", stated.denied, relaxed, denied),
        (
            "everyone carried",
            stated.carried,
            stated.profit.lower if boarding != "denied" or fits else -math.inf,
            carried,
        ),
    ):
        if interval:
            holds = interval.lower <= earned + claims.margin_at(
                earned
            ) and interval.upper >= bound - claims.margin_at(bound)
            fault = f"the result says {interval}, but {Interval(earned, bound)} is proven"
            claims.add(
                f"Transit: its best profit with {name}", "the same, and its plan's profit", holds, fault
            )
    if stated.converged:
        best = denied if boarding == "denied" else carried
        claims.add(
            "Transit: its frequencies are the best "
            + ("with boarding denied" if boarding == "denied" else "that carry everyone"),
            "compared their profit with that game's bound",
            stated.profit.lower >= best - slack,
            f"they earn {stated.profit.lower}, but others may earn {best}",
        )
    if stated.exact or (stated.converged and boarding != "carried"):
        claims.add(
            f"Transit: the relaxation is {'exact' if stated.exact else 'not exact'}",
            "checked that the relaxed frequencies are optimal, and whether their demand fits",
            relaxed >= denied - slack and fits == stated.exact,
            f"they earn {relaxed} of a possible {denied}, and demand {'fits' if fits else 'overflows'}",
        )
    return most


def _saved(market: Market, result: Result) -> _Certificate:
    multipliers = read_multipliers(market.instance, result.certificate)
    delay = read_delay(market.instance, result.certificate)
    for name, values in [*multipliers.items(), *([("delay", delay)] if delay else [])]:
        for field, array in vars(values).items():
            if not np.isfinite(array).all() or (field != "potential" and (array < 0).any()):
                raise InputError(f"{name} has a {field.replace('_', ' ')} that is negative or not finite")
    amod, _ = multipliers.pop("amod", None), multipliers.pop("contract", None)
    return _Certificate(list(multipliers.values()), amod, delay, read_proofs(result.certificate))


def _proposed(
    market: Market, result: Result, checked: Checked, saved: _Certificate, margin: float
) -> _Certificate:
    """What an older result, or one from `models.extract_result`, lacks. The solver only proposes it."""
    from kimpl.oracles.amod import amod_response
    from kimpl.oracles.target import solve_target
    from kimpl.oracles.transit import transit_response

    def control(gap: float) -> Control:
        return Control(
            tolerance=min(max(gap, 0.5 * margin) / abs(checked.social_cost + margin), 1e-5), effort=4
        )

    for gap in (result.target.objective.width, 0.0):
        target = solve_target(market, control(gap))
        if target.objective.lower >= result.target.objective.lower - margin:
            break
    found = _Certificate(list(target.cuts), saved.amod, saved.delay, {"target": target.proof})
    if not (checked.transit and result.transit):
        return found
    if not saved.amod:
        amod = amod_response(market, checked.frequencies, checked.plan, control(0), tighten=False)
        found = found._replace(amod=amod.multipliers)
    hurried = replace(control(0), effort=4 if result.transit.converged else 1)
    transit = transit_response(
        market, checked.transit.amod_utility, checked.frequencies, 0.5 * margin, hurried
    )
    return found._replace(proofs=found.proofs | transit.proofs)
