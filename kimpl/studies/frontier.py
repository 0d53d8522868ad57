"""The frontier beside two simpler ways to lower the payment: another θ, and a blend with AMoD's response."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from kimpl.city.instance import Instance
from kimpl.city.market import Market
from kimpl.city.plans import Interval
from kimpl.errors import InputError
from kimpl.frontiers.search import WEIGHTS, Point, trace
from kimpl.frontiers.table import Frontier, extra_cost_percent
from kimpl.frontiers.weighted import mix
from kimpl.oracles.transit import TRANSIT_SHARE, transit_response
from kimpl.results import Result
from kimpl.results.assembly import read_solutions
from kimpl.sweeps import solve_points, study_points
from kimpl.sweeps.cluster import Scheduler

LIMITS = (1, 3, 5)  # percent more social cost
RIVALS = ("theta", "blend")
_THETAS = (2, 0.8, 0.6, 0.4, 0.2)  # as multiples of the paper's
_SHARES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.55, 0.7, 0.85, 1.0)
_QUICK_WEIGHTS, _QUICK_THETAS, _QUICK_SHARES = (0.5, 0.7, 1.0), (0.7, 0.4), (0.4, 1.0)


class Comparison(NamedTuple):
    """`frontiers` and `points` have an entry for each target. The tables are keyed by `background_level`."""

    frontiers: list[Frontier]
    points: list[list[Point]]
    curves: pd.DataFrame  # a row for each `method` and each of its targets; `setting` is w, θ or the share
    limits: pd.DataFrame  # a row for each `limit`, with the least `payment_upper` of each method


def compare(
    city: Instance,
    papers: Sequence[Result],
    *,
    quick: bool = False,
    thetas: Sequence[float] | None = None,
    shares: Sequence[float] | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
) -> Comparison:
    """Run the three methods from each of the paper's targets, which must have payments.

    `thetas` are multiples of the paper's θ, and `shares` are of the way to AMoD's response. Unless `quick`,
    each rival also gets a point at each limit.
    """
    how: dict[str, Any] = {"scheduler": scheduler, "progress": progress}
    traced = study_points(trace, city, papers, {"weights": _QUICK_WEIGHTS if quick else WEIGHTS}, **how)
    points = [[point.named_after(city) for point in each] for each in traced]
    frontiers = [Frontier.of(paper, each) for paper, each in zip(papers, points, strict=True)]
    if thetas is None:
        thetas = _QUICK_THETAS if quick else _THETAS
    swept = _sweep_theta(city, papers, thetas, quick, how)
    blended = study_points(blend, city, papers, {"quick": quick, "shares": shares}, **how)
    curves, limits = [], []
    for paper, found, *rivals in zip(papers, frontiers, swept, blended, strict=True):
        ours = pd.concat([found.table, found.dominating]).sort_values("point")
        tables = dict(zip(RIVALS, rivals, strict=True))
        ours = ours.rename(columns={"weight": "setting"})[list(tables["blend"])]
        key = {"background_level": paper.parameters.background_level}
        curves += [table.assign(**key, method=name) for name, table in {"frontier": ours, **tables}.items()]
        limits += [
            key
            | {"limit": limit, "paper": ours["payment_upper"].iloc[0]}
            | {name: _least_or_between(table, limit) for name, table in tables.items()}
            | {"frontier": _least(ours, limit)}
            for limit in LIMITS
        ]
    return Comparison(frontiers, points, pd.concat(curves, ignore_index=True), pd.DataFrame(limits))


def blend(
    instance: Instance, paper: Result, quick: bool = False, shares: Sequence[float] | None = None
) -> pd.DataFrame:
    """Targets part of the way to AMoD's response, at the same frequencies, until transit overflows."""
    market, (target, amod) = Market(instance, paper.parameters), read_solutions(instance, paper)
    assert amod
    frequencies, cost = target.frequencies, paper.target.social_cost

    def over(share: float, limit: float) -> float:
        return market.social_cost(mix(target.plan, amod.plan, share), frequencies) - (1 + limit / 100) * cost

    at_limits = [brentq(over, 0, 1, (limit,)) for limit in LIMITS if over(1, limit) > 0 > over(0, limit)]
    rows = [_row(paper, 0.0, paper)]
    if shares is None:
        shares = _QUICK_SHARES if quick else _SHARES
    if not all(0 < share <= 1 for share in shares):
        raise InputError(f"A blend's shares must be above 0 and at most 1, but are {list(shares)}.")
    for share in sorted(shares if quick else [*shares, *at_limits]):
        plan = mix(target.plan, amod.plan, share)
        if market.overloaded(plan.transit_trips, frequencies).any():
            break
        utility, accuracy = market.amod_utility(plan, frequencies), TRANSIT_SHARE * paper.tolerance * cost
        transit = transit_response(market, utility, frequencies, accuracy)
        payment = amod.profit + transit.profit - market.amod_profit(plan, frequencies)
        payment -= market.transit_profit(plan.transit_trips, frequencies)
        rows.append(_numbers(paper, share, market.social_cost(plan, frequencies), payment, transit.converged))
    return pd.DataFrame(rows)


def _sweep_theta(
    city: Instance, papers: Sequence[Result], multiples: Sequence[float], quick: bool, how: dict[str, Any]
) -> list[pd.DataFrame]:
    """Solve a grid of θ and then, unless `quick`, the θ at which that grid puts each limit."""
    rows = [[_row(paper, paper.parameters.theta, paper)] for paper in papers]

    def add(thetas: list[tuple[int, float]]) -> None:
        points = [papers[k].parameters.to_dict() | {"theta": theta} for k, theta in thetas]
        for (k, theta), result in zip(thetas, solve_points(city, points, **how), strict=True):
            rows[k].append(_row(papers[k], theta, result))

    add([(k, times * paper.parameters.theta) for k, paper in enumerate(papers) for times in multiples])
    grids = [pd.DataFrame(each).sort_values("extra_cost_percent") for each in rows]
    add(
        [
            (k, float(np.exp(np.interp(limit, grid["extra_cost_percent"], np.log(grid["setting"])))))
            for k, grid in enumerate(grids)
            for limit in LIMITS
            if not quick and limit < grid["extra_cost_percent"].max()
        ]
    )
    return [pd.DataFrame(each).sort_values("setting", ascending=False) for each in rows]


def _row(paper: Result, setting: float, result: Result) -> dict[str, float]:
    assert result.payment
    return _numbers(paper, setting, result.target.social_cost, result.payment, result.converged)


def _numbers(
    paper: Result, setting: float, social_cost: float, payment: Interval, converged: bool
) -> dict[str, float]:
    return {
        "setting": setting,
        "social_cost": social_cost,
        "extra_cost_percent": extra_cost_percent(social_cost, paper),
        "payment_lower": payment.lower,
        "payment_upper": payment.upper,
        "converged": converged,
    }


def _least(table: pd.DataFrame, limit: float) -> float:
    return float(table.loc[table["extra_cost_percent"] <= limit, "payment_upper"].min())


def _least_or_between(table: pd.DataFrame, limit: float) -> float:
    """A rival also gets the value between its targets on either side of the limit, if that is lower."""
    table = table.sort_values("extra_cost_percent")
    return min(_least(table, limit), np.interp(limit, table["extra_cost_percent"], table["payment_upper"]))
