"""The paper's SCA for AMoD's best response, started from each target: its Figure 4 and Table 1."""

import threading
from typing import Any, NamedTuple

import pandas as pd

from kimpl.city.instance import Instance
from kimpl.city.market import Market
from kimpl.city.parameters import ParameterValues
from kimpl.city.plans import Plan
from kimpl.results import Result
from kimpl.results.assembly import read_solutions
from kimpl.runtime.control import Control
from kimpl.studies.grids import Grids
from kimpl.sweeps import grid, solve_points, study_points

RUN = ["background_level", "amod_cost_per_km"]
_warm = threading.Event()


class Convergence(NamedTuple):
    """Gaps are shares of the paper's bound, the convex relaxation's.

    `descent_gap` is that of the plan that `kimpl.solve` returns, and `tight_gap` is to its tighter bound.
    """

    iterations: pd.DataFrame  # a row for each iteration of each run
    runs: pd.DataFrame  # a row for each run

    @property
    def by_level(self) -> pd.DataFrame:
        """Means and sample standard deviations over the costs per km."""
        return self.runs.groupby("background_level", as_index=False).agg(
            gap=("gap", "mean"),
            gap_deviation=("gap", "std"),
            tight_gap=("tight_gap", "mean"),
            tight_gap_deviation=("tight_gap", "std"),
            iterations=("iterations", "mean"),
            seconds=("seconds", "mean"),
            seconds_deviation=("seconds", "std"),
        )


def sca_convergence(city: Instance, parameters: ParameterValues, grids: Grids, **how: Any) -> Convergence:
    """Run SCA at each background level and cost per km, each from its own target."""
    points = grid(dict(zip(RUN, (grids.sca_levels, grids.amod_costs), strict=True)), parameters)
    histories, rows = zip(*study_points(_climb, city, solve_points(city, points, **how), **how), strict=True)
    return Convergence(pd.concat(histories, ignore_index=True), pd.DataFrame(rows))


def _climb(city: Instance, result: Result) -> tuple[pd.DataFrame, dict[str, Any]]:
    from kimpl.oracles.sca import sca  # so that reading the cache does not load the solver

    market, (target, _) = Market(city, result.parameters), read_solutions(city, result)
    assert result.amod
    bound = result.amod.relaxation_bound
    if not _warm.is_set():  # a process's first step may compile the kernel, which is no part of SCA's time
        sca(market, target.frequencies, target.plan, bound, max_iterations=1)
        _warm.set()
    run = sca(market, target.frequencies, target.plan, bound, Control(result.tolerance))
    history, keys = run.history, {name: getattr(result.parameters, name) for name in RUN}
    return history.assign(**keys)[[*RUN, "iteration", "profit", "gap", "accepted", "radius"]], keys | {
        "bound": bound,
        "profit": run.profit,
        "first_gap": history["gap"].iloc[0],
        "gap": history["gap"].iloc[-1],
        "descent_gap": (bound - result.amod.profit.lower) / bound,
        "tight_gap": result.amod.profit.width / result.amod.profit.upper,
        "empty_share": _empty_share(market, run.plan),
        "iterations": len(history) - 1,
        "rejected": int((~history["accepted"]).sum()),
        "stopped_by": run.stopped_by,
        "seconds": history["seconds"].iloc[-1],
        "converged": result.converged and run.stopped_by != "iterations",
    }


def _empty_share(market: Market, plan: Plan) -> float:
    driven = market.network.length_km @ market.fleet_flow(plan)
    return float(market.network.length_km @ plan.rebalancing / driven) if driven else 0.0
