"""A city as the model sees it: nine checked tables, read from and written to a folder."""

import hashlib
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from kimpl.city.instance_checks import COLUMNS, OPTIONAL_COLUMNS, checked_tables
from kimpl.city.network import Network
from kimpl.city.parameters import Parameters
from kimpl.errors import InputError, suggest
from kimpl.runtime.documents import read_toml
from kimpl.runtime.files import PathLike, digest, publish, whole
from kimpl.runtime.resources import bundled_instances
from kimpl.tables import csv_bytes, read_table
from kimpl.tables.opening import reading

FORMAT = 2  # the newest. It adds the column `background` to roads, and is written only with that column.
_COMPRESSED = ("routes", "legs")


@dataclass(frozen=True, eq=False)
class Checked:
    """One instance's tables and what follows from them, which another can take with no second check."""

    tables: dict[str, pd.DataFrame]
    network: Network
    hash: str


class _Table:
    """An attribute that gives a copy of one table, so that no edit reaches the instance."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: "Instance | None", owner: type) -> Any:
        return self if instance is None else instance._tables[self.name].copy()


class Instance:
    """An immutable city. Building one checks it, and puts its rows in a standard order.

    `parameters` holds this city's own defaults. `source` says where it was loaded from, if anywhere.
    """

    name: str
    description: str
    report: str
    source: str | None
    _tables: dict[str, pd.DataFrame]
    _parameters: dict[str, Any]
    _provenance: dict[str, Any]

    nodes = _Table()
    roads = _Table()
    zones = _Table()
    demand = _Table()
    routes = _Table()
    stations = _Table()
    lines = _Table()
    links = _Table()
    legs = _Table()

    def __init__(
        self,
        *,
        name: str,
        tables: Mapping[str, pd.DataFrame] | Checked,
        description: str = "",
        parameters: Mapping[str, Any] | None = None,
        provenance: Mapping[str, Any] | None = None,
        report: str = "",
        source: str | None = None,
    ) -> None:
        defaults = Parameters(**(parameters or {})).to_dict()
        self.__dict__.update(
            name=name,
            description=description,
            report=report,
            source=source,
            _parameters={key: value for key, value in defaults.items() if key in (parameters or {})},
            _provenance=deepcopy(dict(provenance or {})),
        )
        if isinstance(tables, Checked):
            self.__dict__.update(_tables=tables.tables, network=tables.network, hash=tables.hash)
        else:
            self.__dict__.update(_tables=_with_plain_background(checked_tables(tables)))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("An instance cannot be changed. Use instance.replace(...) to get a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        sizes = {"zones": "zones", "demand": "pairs", "roads": "roads", "lines": "lines"}
        counts = ", ".join(f"{len(self._tables[table]):,} {word}" for table, word in sizes.items())
        return f"<Instance {self.name!r}: {counts}>"

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """A copy of every table, by name."""
        return {name: table.copy() for name, table in self._tables.items()}

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters for which this city has defaults of its own."""
        return deepcopy(self._parameters)

    @property
    def provenance(self) -> dict[str, Any]:
        """What the instance records of how it was made."""
        return deepcopy(self._provenance)

    @cached_property
    def network(self) -> Network:
        """The tables as read-only arrays, in the same row order."""
        return Network.from_tables(self._tables)

    @cached_property
    def hash(self) -> str:
        """SHA-256 of the tables' content, whatever their row order, compression or number format."""
        digest = hashlib.sha256()
        for name, table in self._tables.items():
            for column, values in table.items():
                digest.update(f"\n{name}.{column}:{len(values)}\n".encode())
                if values.dtype == float:
                    digest.update((values.fillna(-1.0).to_numpy() + 0.0).astype("<f8").tobytes())
                else:
                    digest.update("\0".join(values.tolist()).encode())
        return digest.hexdigest()

    def checked(self) -> Checked:
        """The tables in the form that is quickest to load again."""
        return Checked(self.tables, self.network, self.hash)

    def replace(self, **tables: pd.DataFrame) -> "Instance":
        """A new, checked instance with the named tables in place of this one's."""
        for name in tables.keys() - COLUMNS.keys():
            raise InputError(f"An instance has no table {name!r}. {suggest(name, COLUMNS)}")
        return Instance(
            name=self.name,
            description=self.description,
            parameters=self._parameters,
            provenance=self._provenance,
            tables=self._tables | tables,
        )

    def save(self, folder: PathLike, extras: Mapping[str, bytes] | None = None) -> Path:
        """Write the instance, and the files `extras` beside it. The same content gives the same bytes."""
        version = 2 if "background" in self._tables["roads"] else 1
        header = {"format": version, "name": self.name, "description": self.description}
        sections = {"parameters": self._parameters, "provenance": self._provenance}
        with publish(folder, "instance") as staging:
            settings = header | {key: section for key, section in sections.items() if section}
            (staging / "instance.toml").write_bytes(tomli_w.dumps(settings).encode())
            for name, table in self._tables.items():
                compress = name in _COMPRESSED
                file = f"{name}.csv.gz" if compress else f"{name}.csv"
                (staging / file).write_bytes(csv_bytes(table, compress=compress))
            if self.report:
                (staging / "report.md").write_bytes(self.report.encode())
            for file, content in (extras or {}).items():
                (staging / file).write_bytes(content)
        return Path(folder)


def _with_plain_background(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """A blank `background` is 1. A column of ones says nothing, so it changes neither hash nor format."""
    roads = tables["roads"].fillna({"background": 1.0})
    if "background" in roads and (roads["background"] == 1).all():
        roads = roads.drop(columns="background")
    return tables | {"roads": roads}


InstanceLike = Instance | PathLike


def load_instance(instance: InstanceLike = "manhattan") -> Instance:
    """Read and check the instance in a folder, or the bundled one of that name."""
    return instance if isinstance(instance, Instance) else read_instance(instance, check_tables)


def read_instance(instance: PathLike, read: Callable[[Path, int], Checked]) -> Instance:
    """The instance in a folder, with the tables that `read` gives for that folder and its format."""
    folder, bundled = Path(instance), bundled_instances()
    source = str(folder.resolve())
    if not (folder / "instance.toml").is_file():
        if str(instance) in bundled:
            folder, source = bundled[str(instance)], str(instance)
        elif folder.is_dir():
            raise InputError(f"{folder} is not an instance: it has no instance.toml.")
        else:
            raise InputError(
                f"{str(instance)!r} is neither a folder nor a bundled instance. "
                f"{suggest(str(instance), bundled)}"
            )
    with whole(folder):
        header = _read_header(folder / "instance.toml")
        report = folder / "report.md"
        return Instance(
            name=header.get("name", folder.resolve().name),
            description=header.get("description", ""),
            parameters=header.get("parameters"),
            provenance=_provenance(header),
            report=report.read_text("utf-8", errors="replace") if report.is_file() else "",
            source=source,
            tables=read(folder, header["format"]),
        )


def check_tables(folder: Path, version: int) -> Checked:
    """An instance's tables, read and checked. The last two instances are not read again while unchanged."""
    digests = table_digests(folder)
    checked = _check_tables(folder, version, digests)
    if table_digests(folder) != digests:  # a file was edited meanwhile
        _check_tables.cache_clear()
    return checked


@lru_cache(maxsize=2)
def _check_tables(folder: Path, version: int, digests: tuple[str, ...]) -> Checked:
    optional = OPTIONAL_COLUMNS | ({"roads": ()} if version == 1 else {})
    tables = {
        name: read_table(find_table(folder, name), columns, optional.get(name, ()))
        for name, columns in COLUMNS.items()
    }
    return Instance(name="", tables=tables).checked()


def table_digests(folder: Path) -> tuple[str, ...]:
    """A digest of each table's file."""
    digests = []
    for name in COLUMNS:
        with reading(table := find_table(folder, name)):
            digests.append(digest(table))
    return tuple(digests)


def find_table(folder: Path, name: str) -> Path:
    """The one file that holds table `name`: `name.csv` or `name.csv.gz`."""
    found = [path for path in (folder / f"{name}.csv", folder / f"{name}.csv.gz") if path.is_file()]
    if not found:
        raise InputError(f"{folder}: the table {name} is missing (looked for {name}.csv and {name}.csv.gz).")
    if len(found) > 1:
        raise InputError(f"{folder}: both {name}.csv and {name}.csv.gz are there. Keep only the right one.")
    return found[0]


def check_format(path: Path, found: Any, readable: int) -> None:
    """Refuse a stored format that this release does not read."""
    if type(found) is int and found > readable:
        raise InputError(
            f"{path}: format {found} is newer than this kimpl reads ({readable}). Upgrade kimpl."
        )
    if type(found) is not int or found < 1:
        stated = "is missing" if found is None else f"is {found!r}"
        raise InputError(f"{path}: `format` {stated}, but must be a whole number, such as 1.")


def _read_header(path: Path) -> dict[str, Any]:
    header = read_toml(path)
    check_format(path, header.get("format"), FORMAT)
    for key, kind, word in (
        ("name", str, "text"),
        ("description", str, "text"),
        ("parameters", dict, "a table"),
    ):
        if not isinstance(header.get(key, kind()), kind):
            raise InputError(f"{path}: `{key}` must be {word}.")
    for key in header.keys() & Parameters.model_fields.keys():
        raise InputError(f"{path}: the parameter `{key}` belongs under a [parameters] heading.")
    try:
        Parameters(**header.get("parameters", {}))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return header


def _provenance(header: dict[str, Any]) -> dict[str, Any]:
    """The [provenance] table, with any other key that the format does not define."""
    rest = {
        key: value
        for key, value in header.items()
        if key not in ("format", "name", "description", "parameters")
    }
    if isinstance(rest.get("provenance"), dict):
        rest |= rest.pop("provenance")
    return rest
