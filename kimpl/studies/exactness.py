"""When transit's relaxation is exact, and how far off it is otherwise: the paper's Table 2."""

from typing import Any

import numpy as np
import pandas as pd

from kimpl.city.instance import Instance
from kimpl.city.market import Market
from kimpl.city.parameters import ParameterValues
from kimpl.results import Result
from kimpl.results.assembly import read_frequencies, read_solutions
from kimpl.studies.grids import Grids
from kimpl.sweeps import grid, solve_points, study_points

CELL = ["departure_cost", "vehicle_capacity", "background_level"]


def transit_exactness(city: Instance, parameters: ParameterValues, grids: Grids, **how: Any) -> pd.DataFrame:
    """A row for each kind of vehicle and background level, each with its own target.

    `bound`, `optimum` and `repaired` are transit's profit with boarding denied, with everyone carried, and
    under the paper's repair. Gaps are shares of the bound's size. `peak_load` is logit demand over places,
    on the fullest link, at the relaxation's frequencies. Both games are needed, so `boarding` is set aside.
    """
    city, points = without_own_vehicles(city), cell_points(parameters, grids)
    cells = pd.DataFrame(study_points(_cell, city, solve_points(city, points, **how), **how))
    size = cells["bound"].abs()
    return cells.assign(
        repaired_gap=(cells["bound"] - cells["repaired"]) / size,
        optimum_gap=(cells["bound"] - cells["optimum"]) / size,
    )


def cell_points(parameters: ParameterValues, grids: Grids) -> list[dict[str, Any]]:
    """The parameters of each cell of the table."""
    axes = [([cost], [places], grids.transit_levels, ["either"]) for cost, places in grids.vehicles]
    return [
        point
        for axis in axes
        for point in grid(dict(zip([*CELL, "boarding"], axis, strict=True)), parameters)
    ]


def without_own_vehicles(city: Instance) -> Instance:
    """The city with no line's own cost or capacity, so that a cell's values hold for all."""
    own = [name for name in CELL[:2] if name in city.lines and city.lines[name].notna().any()]
    return city.replace(lines=city.lines.drop(columns=own)) if own else city


def _cell(city: Instance, result: Result) -> dict[str, Any]:
    from kimpl.oracles.transit import repair  # so that reading the cache does not load the solver

    market, (target, _), transit = (
        Market(city, result.parameters),
        read_solutions(city, result),
        result.transit,
    )
    assert transit
    utility = market.amod_utility(target.plan, target.frequencies)
    relaxed = read_frequencies(market, transit.relaxed_frequencies)
    repaired = repair(market, utility, relaxed, target.frequencies)
    load = market.link_load(market.transit_demand(utility, relaxed)) / market.link_capacity(relaxed)
    return {name: getattr(result.parameters, name) for name in CELL} | {
        "exact": transit.exact,
        "peak_load": float(np.max(load)),
        "bound": transit.profit.upper,
        "optimum": transit.profit.lower,
        "repaired": repaired.profit,
        "raises": repaired.raises,
        "ran_out": repaired.ran_out,
        "converged": result.converged,
    }
