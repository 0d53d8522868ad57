"""Contracts on totals that a city can audit, beside the full offer, no offer and flat charges."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from kimpl.city.instance import InstanceLike, load_instance
from kimpl.city.market import Market
from kimpl.city.parameters import ParameterValues, combine
from kimpl.city.terms import CHARGES, TERMS
from kimpl.contracts import pricing
from kimpl.contracts.given import plan_within
from kimpl.contracts.table import Contracts
from kimpl.errors import InputError, suggest
from kimpl.runtime.files import PathLike, check_destination, publish
from kimpl.runtime.status import status_line
from kimpl.sweeps import solve_points, study_points
from kimpl.sweeps.cluster import Scheduler
from kimpl.tables import csv_bytes

__all__ = ["Contracts", "contract"]


def contract(
    instance: InstanceLike = "manhattan",
    parameters: ParameterValues = None,
    *,
    levels: Mapping[str, float] | None = None,
    out: PathLike | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
    **overrides: Any,
) -> Contracts:
    """Price every mix of terms on AMoD's totals, and both flat charges, each at the best levels found.

    With `levels`, such as `{"fleet_km": 50_000, "trips": 14_000}`, only those terms are priced, as one
    contract, and any charge that it names. `out` gets `contract.csv`, and a result folder for each row.

    The payments' intervals are proven, but AMoD's plans and the searched levels are local optima.
    """
    given, city = _read_levels({} if levels is None else levels), load_instance(instance)
    chosen = combine(city.parameters, parameters, overrides)
    if math.isinf(chosen.theta):
        raise InputError(
            "With theta = inf there is no full offer to set contracts beside. Set theta to a finite number."
        )
    if out is not None:
        check_destination(out, "contract", ["contract.csv", "none/summary.json", "full/summary.json"])
    plan_within(Market(city, chosen), given)
    with status_line(progress) as report:
        token = pricing.listener.set(report)
        try:
            report("Solving the full offer")
            [full] = solve_points(city, [chosen], scheduler=scheduler)
            [priced] = study_points(pricing.price, city, [full], {"levels": given}, scheduler=scheduler)
        finally:
            pricing.listener.reset(token)
    # They may have been priced on a worker, or for the same tables in another folder.
    named = {
        name: replace(x, instance_name=city.name, instance_source=city.source) for name, x in priced.items()
    }
    found = Contracts.of(city, {"none": named["none"], "full": full} | named)
    if out is not None:
        with publish(out, "contract") as staging:
            (staging / "contract.csv").write_bytes(csv_bytes(found.table))
            for name, result in found.results.items():
                result.save(staging / name)
    return found


def _read_levels(levels: Any) -> dict[str, float]:
    known = [*TERMS, *CHARGES]
    if not isinstance(levels, Mapping):
        raise InputError(f"levels must map names to numbers, as in {{'fleet_km': 50000}}, but is {levels!r}.")
    for name, level in levels.items():
        if name not in known:
            raise InputError(f"Unknown term {name!r}. {suggest(str(name), known)}")
        if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < math.inf:
            raise InputError(f"The level of {name} is {level!r}, but must be a finite number above 0.")
    return {name: float(levels[name]) for name in known if name in levels}
