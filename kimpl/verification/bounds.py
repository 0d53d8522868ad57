"""Claims about every other plan: the three proven bounds."""

import numpy as np

from kimpl.city.market import ROUND_OFF, Market
from kimpl.city.plans import DelayPrices, Multipliers, Plan
from kimpl.engine import frequencies as search
from kimpl.engine.groups import Groups
from kimpl.engine.target_cut import TargetCut
from kimpl.errors import InputError
from kimpl.oracles.transit import TRANSIT_SHARE, TransitProblem, transit_response
from kimpl.results import Result, TransitResponse
from kimpl.results.assembly import read_delay, read_frequencies, read_multipliers
from kimpl.runtime.control import Control
from kimpl.verification.amod import check_amod
from kimpl.verification.claims import Verification

_SLACK = 10 * ROUND_OFF  # of the social cost: how closely two runs of HiGHS agree on a bound


def check_bounds(claims: Verification, market: Market, result: Result, plan: Plan) -> None:
    """Check that no plan beats the target's lower end, or either response's upper end."""
    target, frequencies = result.target, read_frequencies(market, result.target.frequencies)
    slack = _SLACK * (target.social_cost + abs(target.objective.upper))
    multipliers, delay = _saved_multipliers(claims, market, result)
    if not claims.passed:
        return
    source, margin = "saved", slack
    if not multipliers.keys() - {"amod"}:  # a general solver's bounds are good only to its tolerance
        multipliers, source = _fresh_multipliers(market, plan, frequencies) | multipliers, "fresh"
        margin = slack + result.tolerance * target.social_cost
    cuts = [values for name, values in multipliers.items() if name != "amod"]
    stated = target.objective.lower
    bound = _target_bound(market, cuts, frequencies, stated - margin, slack)
    claims.add(
        "Target: no plan is below the objective's lower end",
        f"rebuilt {len(cuts)} cut(s) from {source} multipliers, and solved the frequency MILP",
        stated <= bound + margin,
        f"the result says {stated}, but the cuts prove only {bound}",
    )
    if target.converged and not target.compromise:
        gap = target.objective.width
        holds = gap <= result.tolerance * target.social_cost + slack
        claims.add("Target: the gap is within the tolerance", "compared them", holds, f"the gap is {gap}")
    if result.amod and result.transit:
        check_amod(claims, market, result.amod, frequencies, multipliers["amod"], delay, margin)
        accuracy = result.tolerance * target.social_cost * (TRANSIT_SHARE if source == "saved" else 1)
        _check_transit(claims, market, result.transit, plan, frequencies, accuracy + slack, margin)


def _saved_multipliers(
    claims: Verification, market: Market, result: Result
) -> tuple[dict[str, Multipliers], DelayPrices | None]:
    multipliers, delay, fault = {}, None, ""
    try:
        multipliers = read_multipliers(market.instance, result.certificate)
        delay = read_delay(market.instance, result.certificate)
    except InputError as error:
        fault = str(error).rstrip(".")
    has_cuts = bool(multipliers.keys() - {"amod"})
    if (result.backend == "native" and not has_cuts) or (
        has_cuts and result.amod and "amod" not in multipliers
    ):
        fault = fault or "they are missing"
    for name, values in [*multipliers.items(), *([("delay", delay)] if delay else [])]:
        for field, array in vars(values).items():
            if not np.isfinite(array).all() or (field != "potential" and (array < 0).any()):
                fault = f"{name} has a {field.replace('_', ' ')} that is negative or not finite"
    if fault or result.certificate:
        claims.add("The multipliers can prove a bound", "checked their rows and signs", not fault, fault)
    return multipliers, delay


def _fresh_multipliers(market: Market, plan: Plan, frequencies: np.ndarray) -> dict[str, Multipliers]:
    """The flow kernel only proposes these. What they prove is found by the same arithmetic as ever."""
    from kimpl.oracles.amod import amod_response
    from kimpl.oracles.target import solve_target

    control = Control(tolerance=1e-7)
    multipliers = {f"cut_{k}": cut for k, cut in enumerate(solve_target(market, control).cuts)}
    if plan.log_odds is not None and (
        found := amod_response(market, frequencies, plan, control, tighten=False).multipliers
    ):
        multipliers["amod"] = found
    return multipliers


def _target_bound(
    market: Market, cuts: list[Multipliers], frequencies: np.ndarray, needed: float, slack: float
) -> float:
    """The cuts' least value over all frequencies, only as accurately as it takes to pass `needed`."""
    groups = Groups(market)
    tables = [TargetCut.from_multipliers(market, cut).table(groups) for cut in cuts]
    choice = search.descend(groups, tables, groups.nearest(frequencies))
    for accuracy in (max(search.worst(groups, tables, choice) - needed, 0.1 * slack), 0.1 * slack):
        choice, bound, _ = search.minimise(groups, tables, choice, accuracy, Control())
        if bound >= needed:
            break
    return bound


def _check_transit(
    claims: Verification,
    market: Market,
    stated: TransitResponse,
    plan: Plan,
    frequencies: np.ndarray,
    accuracy: float,
    margin: float,
) -> None:
    utility = market.amod_utility(plan, frequencies)
    known, relaxed = (read_frequencies(market, x) for x in (stated.frequencies, stated.relaxed_frequencies))
    found = transit_response(market, utility, known, 0.1 * min(margin, accuracy)).profit
    claims.add(
        "Transit: no frequencies earn more than the upper end",
        "solved the frequency MILP with boarding denied",
        stated.profit.upper >= found.upper - margin,
        f"the result says {stated.profit.upper}, but the bound is {found.upper}",
    )
    problem = TransitProblem(market, utility)
    if stated.converged:
        claims.add(
            "Transit: its frequencies are the best that carry everyone",
            "solved the frequency MILP with all riders carried",
            stated.profit.lower >= found.lower - accuracy,
            f"others earn {found.lower}, not {stated.profit.lower}",
        )
    if stated.converged or stated.exact:
        earned, fits = problem.denied_profit(relaxed), problem.fits(relaxed)
        claims.add(
            f"Transit: the relaxation is {'exact' if stated.exact else 'not exact'}",
            "checked that the relaxed frequencies are optimal, and whether their demand fits",
            earned >= found.upper - accuracy and fits == stated.exact,
            f"they earn {earned} of a possible {found.upper}, and demand {'fits' if fits else 'overflows'}",
        )
