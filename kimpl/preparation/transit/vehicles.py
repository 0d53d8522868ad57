"""Each line's vehicle size and departure cost."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from kimpl.city.parameters import Parameters
from kimpl.errors import InputError
from kimpl.preparation.demand.tally import amount
from kimpl.preparation.recipe import TransitSection
from kimpl.preparation.report import Report

TRAINS = ("subway", "rail")  # the modes that the model's own parameters describe
DEFAULTS = {  # our assumptions, in round figures
    "vehicle_capacity": {"bus": 80, "tram": 200, "ferry": 300},
    "cost_per_vehicle_hour": {"bus": 100, "tram": 200, "ferry": 600},
}
_COLUMNS = {"vehicle_capacity": "vehicle_capacity", "cost_per_vehicle_hour": "departure_cost"}


def with_vehicles(
    lines: pd.DataFrame,
    mode: pd.Series,
    section: TransitSection,
    parameters: Mapping[str, Any],
    report: Report,
) -> pd.DataFrame:
    """The lines with `vehicle_capacity` and `departure_cost`, which are blank where the parameter holds.

    A mode takes what [transit] states. Failing that a train takes the parameter, and so does any mode
    if the recipe sets the parameter for a city with no trains. Other modes take a default of their own.
    """
    lines, modes, origin, assumed, unknown = lines.copy(), sorted(set(mode)), {}, [], []
    for key, column in _COLUMNS.items():
        values = dict(getattr(section, key))
        is_for_all = column in parameters and not any(name in TRAINS and name not in values for name in modes)
        for name in modes:
            if name in values:
                origin[name, column] = "recipe"
            elif name in TRAINS or is_for_all:
                origin[name, column] = "parameter"
            elif name in DEFAULTS[key]:
                origin[name, column], values[name] = "default", DEFAULTS[key][name]
                assumed.append(f"{key}.{name} = {values[name]}")
            else:
                unknown.append(f"{key}.{name} = ...")
        if values.keys() & set(modes):
            lines[column] = mode.map(values).astype(float) * (lines["run_hours"] if key != column else 1)
    if unknown:
        raise InputError(
            f"Some lines are of a mode that has no ordinary size or cost. Under [transit], add "
            f"{' and '.join(unknown)}, or leave those lines out with `modes`."
        )
    if assumed:
        report.caution(f"Assumed, so state your own under [transit]: {', '.join(assumed)}.")
    defaults = Parameters(**parameters)
    used = lines.reindex(columns=_COLUMNS.values()).fillna(
        {c: getattr(defaults, c) for c in _COLUMNS.values()}
    )
    for name, rows in used.groupby(mode):
        costs = dict.fromkeys(f"${amount(cost)}" for cost in rows["departure_cost"].agg(["min", "max"]))
        report.summarise(
            "Vehicles",
            f"{name}, {len(rows):,} line(s): {amount(rows['vehicle_capacity'].iloc[0])} places "
            f"({origin[name, 'vehicle_capacity']}), {' to '.join(costs)} a departure "
            f"({origin[name, 'departure_cost']})",
        )
    return lines
