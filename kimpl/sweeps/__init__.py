"""Many solves or studies of one city: cached on disk, and spread over Dask workers."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import pandas as pd

from kimpl.city.instance import Instance, InstanceLike, load_instance
from kimpl.city.parameters import Parameters, ParameterValues, combine
from kimpl.city.plans import Interval
from kimpl.errors import InputError, KimplError, suggest
from kimpl.results import Result
from kimpl.runtime.control import DEFAULT_TOLERANCE, check_options
from kimpl.runtime.files import PathLike, check_destination, publish
from kimpl.sweeps.cluster import Scheduler
from kimpl.sweeps.spreading import SOLVE, Failure, spread
from kimpl.tables import csv_bytes

MAX_POINTS = 100_000
_ENDS = ("lower", "upper")
_LISTED = 20  # how many failed points a message names
_NUMBERS = """
    social_cost payment_lower payment_upper amod_gain_lower amod_gain_upper transit_gain_lower
    transit_gain_upper objective_lower objective_upper background_cost target_amod_profit
    target_transit_profit amod_profit_lower amod_profit_upper transit_profit_lower transit_profit_upper
    target_amod_share response_amod_share target_mean_price response_mean_price target_departures
    response_departures
""".split()  # noqa: SIM905


class SweepError(KimplError):
    """Some points failed. The others were computed and cached all the same.

    `values` has each point's value, or None where it failed. `table` is what `sweep` would have returned.
    """

    values: list[Any]
    table: pd.DataFrame | None = None


def sweep(
    instance: InstanceLike = "manhattan",
    vary: Mapping[str, Iterable[Any]] | None = None,
    parameters: ParameterValues = None,
    *,
    out: PathLike | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
    backend: str = "native",
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
) -> pd.DataFrame:
    """Solve every combination of the values in `vary`, and return a row for each.

    `parameters` holds for all points. With `out`, the table is also written there as `sweep.csv`.
    `scheduler` is the address of a Dask scheduler, or a Dask cluster or client; by default local workers
    are used. If a point fails, the rest are finished and written, and then `SweepError` is raised.
    """
    if not vary:
        raise InputError("A sweep needs a parameter to vary, such as background_level over 0.1, 0.5 and 1.")
    city = load_instance(instance)
    points = [combine(city.parameters, point) for point in grid(vary, parameters)]
    if out is not None:
        check_destination(out, "sweep", ["sweep.csv"])
    outcomes = _solve(city, points, scheduler, progress, backend, tolerance, time_limit)
    table = _table(points, outcomes)
    if out is not None:
        text = table.assign(frequencies=[str(list(levels)) for levels in table["frequencies"]])
        with publish(out, "sweep") as staging:
            (staging / "sweep.csv").write_bytes(csv_bytes(text))
    _raise_failures(points, outcomes, table)
    return table


def grid(vary: Mapping[str, Iterable[Any]], parameters: ParameterValues = None) -> list[dict[str, Any]]:
    """`parameters` with each combination of the values in `vary`. The last name changes fastest."""
    if not isinstance(vary, Mapping):
        raise InputError(f"`vary` must map names to lists, as in {{'theta': [0.5, 1]}}, but is {vary!r}.")
    combine(parameters)
    given = parameters.model_dump(exclude_unset=True) if isinstance(parameters, Parameters) else parameters
    axes = {}
    for name, values in vary.items():
        axes[name] = [] if isinstance(values, str) or not isinstance(values, Iterable) else list(values)
        if name not in Parameters.model_fields:
            raise InputError(f"Unknown parameter {name!r}. {suggest(str(name), Parameters.model_fields)}")
        if not axes[name]:
            raise InputError(f"To vary {name}, give a list of one or more values, not {values!r}.")
        for value in axes[name]:
            Parameters(**{name: value})
    count = math.prod(map(len, axes.values()))
    if count > MAX_POINTS:
        raise InputError(f"The grid has {count:,} points, and the limit is {MAX_POINTS:,}. Split the sweep.")
    return [{**(given or {}), **dict(zip(axes, values, strict=True))} for values in product(*axes.values())]


def solve_points(
    instance: InstanceLike,
    points: Iterable[ParameterValues],
    *,
    scheduler: Scheduler = None,
    progress: bool = False,
    backend: str = "native",
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
) -> list[Result]:
    """The result of `kimpl.solve` for each set of parameters, in order. Raises `SweepError` if any fails."""
    city = load_instance(instance)
    complete = [combine(city.parameters, point) for point in points]
    outcomes = _solve(city, complete, scheduler, progress, backend, tolerance, time_limit)
    _raise_failures(complete, outcomes)
    return outcomes


def study_points(
    function: Callable[..., Any],
    instance: InstanceLike,
    points: Iterable[ParameterValues | Result],
    options: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    *,
    scheduler: Scheduler = None,
    progress: bool = False,
) -> list[Any]:
    """`function(instance, point, **options)` for each point, in order. Raises `SweepError` if any fails.

    A point that is a `Result` is passed as one, and any other as complete `Parameters`. `options` is one
    mapping for all points, or a list with one for each. The function returns frames, results, numbers or
    text, alone or in lists and dicts. These are cached if it is a top-level function of a module.
    """
    city = load_instance(instance)
    complete = [point if isinstance(point, Result) else combine(city.parameters, point) for point in points]
    each = list(options) if isinstance(options, Sequence) else [options or {}] * len(complete)
    if len(each) != len(complete):
        raise InputError(f"There are {len(complete)} points, but {len(each)} sets of options.")
    for point in complete:
        if isinstance(point, Result) and point.instance_hash != city.hash:
            raise InputError(f"A result for {point.instance_name!r} does not belong to this instance.")
    calls = list(zip(complete, each, strict=True))
    outcomes = spread(function, city, calls, title="Studying", scheduler=scheduler, progress=progress)
    _raise_failures(
        [point.parameters if isinstance(point, Result) else point for point in complete], outcomes
    )
    return outcomes


def tabulate(results: Iterable[Result]) -> pd.DataFrame:
    """A row for each result, with the columns of `sweep`."""
    solved = list(results)
    return _table([result.parameters for result in solved], solved)


def _solve(
    instance: Instance,
    points: list[Parameters],
    scheduler: Scheduler,
    progress: bool,
    backend: str,
    tolerance: float,
    time_limit: float | None,
) -> list[Any]:
    check_options(backend, tolerance, time_limit)
    options = {"backend": backend, "tolerance": tolerance, "time_limit": time_limit}
    calls = [(point, options) for point in points]
    return spread(SOLVE, instance, calls, title="Solving", scheduler=scheduler, progress=progress)


def _table(points: list[Parameters], outcomes: Sequence[Result | Failure]) -> pd.DataFrame:
    rows = [point.model_dump() | _row(outcome) for point, outcome in zip(points, outcomes, strict=True)]
    types = dict.fromkeys(_NUMBERS, "float") | {"exact": "boolean", "converged": "boolean"}
    types |= {"status": "str", "error": "str"}
    return pd.DataFrame(rows, columns=[*Parameters.model_fields, *types]).astype(types)


def _row(result: Result | Failure) -> dict[str, Any]:
    if isinstance(result, Failure):
        return {"status": "failed", "error": result.cause}
    target, amod, transit = result.target, result.amod, result.transit
    row: dict[str, Any] = {
        "social_cost": target.social_cost,
        "objective": target.objective,
        "background_cost": target.background_cost,
        "target_amod_profit": target.amod_profit,
        "target_transit_profit": target.transit_profit,
        "target_amod_share": target.amod_share,
        "target_mean_price": target.mean_price,
        "target_departures": sum(target.frequencies.values()),
        "converged": result.converged,
        "status": "solved",
        "error": "",
    }
    if amod and transit:
        row |= {
            "payment": result.payment,
            "amod_gain": amod.gain,
            "transit_gain": transit.gain,
            "amod_profit": amod.profit,
            "transit_profit": transit.profit,
            "response_amod_share": amod.amod_share,
            "response_mean_price": amod.mean_price,
            "response_departures": sum(transit.frequencies.values()),
            "exact": transit.exact,
        }
    intervals = {name: value for name, value in row.items() if isinstance(value, Interval)}
    return row | {f"{name}_{end}": getattr(value, end) for name, value in intervals.items() for end in _ENDS}


def _raise_failures(points: list[Parameters], outcomes: list[Any], table: pd.DataFrame | None = None) -> None:
    """Name each failed point by the parameters in which the points differ."""
    failed = {k: outcome for k, outcome in enumerate(outcomes) if isinstance(outcome, Failure)}
    if not failed:
        return
    varied = [name for name in Parameters.model_fields if len({getattr(point, name) for point in points}) > 1]
    lines = [
        f"{len(failed)} of {len(points)} points failed{'; the rest are kept' * (len(failed) < len(points))}."
    ]
    for k, failure in list(failed.items())[:_LISTED]:
        settings = ", ".join(f"{name}={points[k].to_dict()[name]}" for name in varied)
        lines.append(f"  Point {k + 1}{f' ({settings})' * bool(varied)}: {failure.cause}")
    if len(failed) > _LISTED:
        lines.append(f"  And {len(failed) - _LISTED} more.")
    error = SweepError("\n".join(lines))
    error.values = [None if k in failed else outcome for k, outcome in enumerate(outcomes)]
    error.table = table
    raise error
