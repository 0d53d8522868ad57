"""A city's own plan: frequencies that the target must keep, for some lines or all."""

import math
from collections.abc import Mapping
from numbers import Real
from pathlib import Path

import pandas as pd

from kimpl.city.instance import Instance
from kimpl.errors import InputError, suggest
from kimpl.runtime.files import PathLike
from kimpl.tables import match_ids, numbers, read_table

TimetableLike = Mapping[str, float] | PathLike


def read_timetable(instance: Instance, source: TimetableLike) -> dict[str, float]:
    """Departures an hour by line, from a mapping, from a table of `line, frequency`, or from "scheduled"."""
    lines = instance.network.line_ids
    if isinstance(source, Mapping):
        rows = [("The timetable", str(line), value) for line, value in source.items()]
    elif source == "scheduled":
        scheduled = instance.lines["scheduled_frequency"]
        rows = [
            ("The instance's schedule", line, value) for line, value in zip(lines, scheduled, strict=True)
        ]
    elif isinstance(source, str | Path) and Path(source).is_file():
        table = read_table(source, ["line", "frequency"])
        places = [f"{source}, row {row}" for row in table.index]
        rows = list(zip(places, table["line"], numbers(table, "frequency").tolist(), strict=True))
    else:
        raise InputError(f'The timetable {str(source)!r} is neither "scheduled" nor a file.')
    if not rows:
        raise InputError("The timetable names no line.")
    fixed: dict[str, float] = {}
    for (place, name, value), at in zip(
        rows, match_ids(pd.Series([row[1] for row in rows]), lines), strict=True
    ):
        if at < 0:
            raise InputError(f"{place}: the instance has no line {name!r}. {suggest(name, lines)}")
        if lines[at] in fixed:
            raise InputError(f"{place}: line {name!r} is listed twice.")
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
            raise InputError(
                f"{place}: line {name!r} has the frequency {value!r}, but needs a number above 0."
            )
        fixed[lines[at]] = float(value)
    return {line: fixed[line] for line in lines if line in fixed}
