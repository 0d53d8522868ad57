"""The files of a result folder, format 1."""

import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from kimpl.city.instance import check_format, find_table
from kimpl.city.parameters import Parameters
from kimpl.city.plans import Interval
from kimpl.errors import InputError
from kimpl.runtime.documents import read_json
from kimpl.runtime.files import publish
from kimpl.tables import csv_bytes, numbers, read_table

FORMAT = 1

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


def write(folder: Path, summary: dict[str, Any], tables: dict[str, pd.DataFrame]) -> None:
    """Write `summary.json`, and each table under its relative name."""
    columns = {
        name: [column for column in tables[f"certificate/{name}"] if column not in keys]
        for name, keys in CERTIFICATE_KEYS.items()
        if f"certificate/{name}" in tables
    }
    text = json.dumps(summary | {"certificate": columns}, indent=2, allow_nan=False, ensure_ascii=False)
    with publish(folder, "result") as staging:
        (staging / "summary.json").write_bytes(f"{text}\n".encode())
        for name, table in tables.items():
            path = staging / f"{name}.csv"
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
