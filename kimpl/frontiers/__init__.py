"""The welfare-payment frontier: targets that accept more social cost for a lower payment."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import pandas as pd

from kimpl.city.instance import Instance, InstanceLike, load_instance
from kimpl.city.parameters import ParameterValues, combine
from kimpl.errors import InputError, KimplError
from kimpl.frontiers import search
from kimpl.frontiers.search import Point
from kimpl.frontiers.table import Frontier
from kimpl.results import Result
from kimpl.runtime.files import PathLike, check_destination, publish
from kimpl.runtime.status import status_line
from kimpl.sweeps import solve_points, study_points
from kimpl.sweeps.cluster import Scheduler
from kimpl.tables import csv_bytes

__all__ = ["Frontier", "frontier"]

_FILES = ("frontier.csv", "dominating.csv", "frequencies.csv")


def frontier(
    instance: InstanceLike = "manhattan",
    parameters: ParameterValues = None,
    *,
    budget: float | None = None,
    out: PathLike | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
    **overrides: Any,
) -> Frontier | Result:
    """Targets that trade social cost against the payment, from the paper's down to the cheapest found.

    With a `budget` in dollars an hour, the answer is instead the result with the least social cost found
    whose `payment.upper` fits. It is never paid more than the paper's target. If none fits, `KimplError` is
    raised. `out` gets `frontier.csv` either way, and that result beside it.

    Every target is feasible and its payment's interval is proven, but the search for targets is local.
    """
    if budget is not None and (
        isinstance(budget, bool) or not isinstance(budget, Real) or not 0 <= budget < math.inf
    ):
        raise InputError(f"budget is {budget!r}, but must be a finite number of dollars an hour, 0 or more.")
    city = load_instance(instance)
    chosen = combine(city.parameters, parameters, overrides)
    if math.isinf(chosen.theta):
        raise InputError(
            "With theta = inf the target has no prices and no payment, so there is no frontier to start "
            "from it. Set theta to a finite number."
        )
    if out is not None:
        check_destination(out, "frontier", [*_FILES, *["summary.json"] * (budget is not None)])
    with status_line(progress) as report:
        token = search.listener.set(report)
        try:
            report("Solving the paper's target")
            [paper] = solve_points(city, [chosen], scheduler=scheduler)
            report("Searching for targets that are paid less")
            [points] = study_points(search.trace, city, [paper], scheduler=scheduler)
            points = [point.named_after(city) for point in points]
            best = None if budget is None else within_budget(city, paper, points, float(budget), scheduler)
        finally:
            search.listener.reset(token)
    found = Frontier.of(paper, points)
    if out is not None:
        _write(out, found, best)
    if budget is not None and best is None:
        least = math.ceil(100 * found.table["payment_upper"].min()) / 100
        raise KimplError(
            f"No target was found whose payment fits a budget of ${budget:,.2f} an hour. The cheapest found "
            f"needs ${least:,.2f}." + f" The frontier is saved in {out}." * (out is not None)
        )
    return best or found


def within_budget(
    city: Instance, paper: Result, points: Sequence[Point], budget: float, scheduler: Scheduler = None
) -> Result | None:
    """The least social cost found within a budget: among a frontier's `points`, or between them."""
    assert paper.payment
    most = min(budget, paper.payment.upper)
    over = [point for point in points if point.payment > most]
    fitting = [point for point in points if point.payment <= most]
    results = [point.result for point in fitting] + ([paper] if paper.payment.upper <= budget else [])
    if fitting:
        starts = [(point.weight, point.result.target.frequencies) for point in (*over[-1:], fitting[0])]
        options = {"budget": most, "starts": starts}
        [found] = study_points(search.spend, city, [paper], options, scheduler=scheduler)
        results += [found.named_after(city).result] if found else []
    return min(results, key=lambda result: result.target.social_cost, default=None)


def _write(out: PathLike, found: Frontier, best: Result | None) -> None:
    """The result is published with the tables, so that a later run leaves no stale one beside them."""
    frequencies = pd.DataFrame(
        [(k, *item) for k, result in enumerate(found.results) for item in result.target.frequencies.items()],
        columns=["point", "line", "frequency"],
    )
    with publish(out, "frontier") as staging:
        for name, table in zip(_FILES, (found.table, found.dominating, frequencies), strict=True):
            (staging / name).write_bytes(csv_bytes(table))
        if best:
            best.save(staging)
