"""The files of a result folder. Format 2 is written only for what a reader of format 1 would misread."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from kimpl.city.instance import check_format, find_table
from kimpl.city.parameters import Parameters
from kimpl.city.plans import Interval
from kimpl.errors import InputError
from kimpl.runtime.documents import read_json
from kimpl.tables import csv_bytes, numbers, read_table

FORMAT = 2

# For each table: the columns that identify a row, and those that hold numbers.
FLOW_TABLES = {
    "od": (["origin", "destination"], ["amod_trips", "transit_trips", "price"]),
    "routes": (["origin", "destination", "route"], ["trips"]),
    "roads": (["road"], ["occupied", "rebalancing"]),
}
CERTIFICATE_KEYS = {
    "roads": ["road"],
    "nodes": ["node"],
    "links": ["from_station", "to_station"],
    "boxes": ["search", "box", "field", "start", "values"],
}


@dataclass(frozen=True)
class Timetable:
    """Frequencies that the target had to keep, and its social cost less that of the free target."""

    fixed: dict[str, float]
    cost_given_up: float | None = None


@dataclass(frozen=True)
class Uncertainty:
    """Ranges of costs, and the corner that sets the payment's upper end.

    `worst_factors` has the lines that transit would change. `premium` is how much more is paid than at the
    nominal costs, for which the payment is `known_payment`.
    """

    ranges: dict[str, tuple[float, float]]
    worst: dict[str, float]
    worst_factors: dict[str, float]
    known_payment: Interval
    premium: float


@dataclass(frozen=True)
class Overload:
    """A transit link with more riders than places, an hour."""

    from_station: str
    to_station: str
    riders: float
    places: float


@dataclass(frozen=True)
class Contract:
    """Terms on AMoD's totals, a charge on one, or with no `levels` no offer. The target is the plan it picks.

    `profit` is its best under them, after any charge, and `loss` how far that is under its best with none.
    `multipliers`, in dollars for a unit of each total, are the charges under which the certificate bounds it.
    `left_behind` is the fewest riders an hour that the `overloaded` links cannot carry.
    """

    levels: dict[str, float]
    totals: dict[str, float]
    multipliers: dict[str, float]
    revenue: float
    profit: Interval
    loss: Interval
    overloaded: list[Overload]
    left_behind: float


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, strict=True)


class _Origin(_Stored):
    name: str
    hash: str
    source: str | None = None


class _Target(_Stored):
    objective: Interval
    social_cost: float
    background_cost: float
    amod_profit: float | None
    transit_profit: float | None
    frequencies: dict[str, float]
    converged: bool
    compromise: bool = False


class _Response(_Stored):
    profit: Interval
    gain: Interval
    converged: bool


class _Amod(_Response):
    relaxation_bound: float


class _Transit(_Response):
    exact: bool
    frequencies: dict[str, float]
    relaxed_frequencies: dict[str, float]
    carried: Interval | None = None
    denied: Interval | None = None


class Summary(_Stored):
    """The form of `summary.json`. `certificate` lists the number columns of each certificate table."""

    version: str
    instance: _Origin
    parameters: dict[str, Any]
    backend: str
    tolerance: Annotated[float, Field(gt=0, le=0.1)]
    seconds: float
    target: _Target
    amod: _Amod | None
    transit: _Transit | None
    payment: Interval | None
    certificate: dict[str, list[str]] = {}
    timetable: Timetable | None = None
    cost_factor: tuple[float, float] | None = None
    uncertain: Uncertainty | None = None
    corners: list[Literal["known", "low", "high"]] = []
    contract: Contract | None = None


def write(folder: Path, summary: dict[str, Any], tables: dict[str, pd.DataFrame]) -> None:
    """Write `summary.json`, and each table under its relative name, into a staging folder."""
    columns = {
        name: [column for column in tables[f"certificate/{name}"] if column not in keys]
        for name, keys in CERTIFICATE_KEYS.items()
        if f"certificate/{name}" in tables
    }
    text = json.dumps(summary | {"certificate": columns}, indent=2, allow_nan=False, ensure_ascii=False)
    folder.mkdir(exist_ok=True)
    (folder / "summary.json").write_bytes(f"{text}\n".encode())
    for name, table in tables.items():
        path = folder / f"{name}.csv"
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(csv_bytes(table))


def read_summary(folder: Path) -> Summary:
    """Read `summary.json` and check its form."""
    path = folder / "summary.json"
    if not path.is_file():
        raise InputError(f"{folder} is not a result: it has no summary.json.")
    content = read_json(path)
    check_format(path, content.get("format") if isinstance(content, dict) else None, FORMAT)
    try:
        summary = Summary.model_validate_json(json.dumps(content))
        Parameters(**summary.parameters)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path}, {'.'.join(map(str, first['loc']))}: {first['msg']}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return summary


def read_flows(folder: Path) -> dict[str, pd.DataFrame]:
    """The three tables of one plan."""
    return {name: _read(folder, name, *columns) for name, columns in FLOW_TABLES.items()}


def read_certificate(folder: Path, columns: dict[str, list[str]]) -> dict[str, pd.DataFrame]:
    """The certificate tables that the summary lists."""
    return {
        name: _read(folder / "certificate", name, keys, columns[name])
        for name, keys in CERTIFICATE_KEYS.items()
        if name in columns
    }


def _read(folder: Path, name: str, keys: list[str], values: list[str]) -> pd.DataFrame:
    text = read_table(find_table(folder, name), [*keys, *values])
    read = {column: numbers(text, column, blank=np.nan if column == "price" else None) for column in values}
    table = text[keys].assign(**read).reset_index(drop=True)
    table.attrs = {}
    return table
