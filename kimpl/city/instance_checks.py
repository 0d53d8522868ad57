"""What makes nine tables an instance. Each refusal names the table, the row and the cause."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from kimpl.city.network import MAX_ROUTES, PAIR, find, positions, split_routes
from kimpl.errors import InputError
from kimpl.tables import match_ids, numbers
from kimpl.tables.ids import is_total

COLUMNS = {
    "nodes": ("node", "lon", "lat"),
    "roads": ("road", "from_node", "to_node", "length_km", "free_flow_min", "capacity"),
    "zones": ("zone", "name", "node"),
    "demand": ("origin", "destination", "trips", "transit_min"),
    "routes": ("origin", "destination", "route", "roads"),
    "stations": ("station", "name", "lon", "lat"),
    "lines": ("line", "scheduled_frequency"),
    "links": ("line", "from_station", "to_station"),
    "legs": ("origin", "destination", "line", "from_station", "to_station"),
}
OPTIONAL_COLUMNS = {"roads": ("background",), "lines": ("vehicle_capacity", "departure_cost", "run_hours")}

_KEYS = {
    "nodes": ["node"],
    "roads": ["road"],
    "zones": ["zone"],
    "demand": PAIR,
    "routes": [*PAIR, "route"],
    "stations": ["station"],
    "lines": ["line"],
    "links": ["line", "from_station", "to_station"],
}
_REFERS_TO = {
    **dict.fromkeys(("node", "from_node", "to_node"), "nodes"),
    **dict.fromkeys(PAIR, "zones"),
    **dict.fromkeys(("from_station", "to_station"), "stations"),
    "line": "lines",
}
_RANGES: dict[str, tuple[Callable[[np.ndarray], np.ndarray], str]] = {
    "lon": (lambda x: np.abs(x) <= 180, "between -180 and 180"),
    "lat": (lambda x: np.abs(x) <= 90, "between -90 and 90"),
    **dict.fromkeys(("capacity", "trips", "vehicle_capacity"), (lambda x: x > 0, "above 0")),
    **dict.fromkeys(
        ("length_km", "free_flow_min", "transit_min", "scheduled_frequency", "departure_cost", "run_hours"),
        (lambda x: x >= 0, "0 or more"),
    ),
    "background": (lambda x: x >= 0, "0 or more"),
}
_DIGITS = re.compile("[0-9]+")

Tables = dict[str, pd.DataFrame]


def checked_tables(given: Mapping[str, pd.DataFrame]) -> Tables:
    """The tables with ids as text, numbers as floats and rows in the standard order."""
    tables = {name: _typed(name, given.get(name)) for name in COLUMNS}
    for name, table in tables.items():
        _check_references(name, table, tables)
        if name in _KEYS:
            refuse(table, table.duplicated(_KEYS[name]), f"{_describe(_KEYS[name])} is listed twice")
    roads = tables["roads"]
    refuse(
        roads, roads["road"].str.contains(r"\s"), "road id {road!r} holds a space, which routes cannot list"
    )
    _check_lines(tables)
    _check_pairs_are_served(tables)
    _check_routes(tables)
    _check_legs(tables)
    _check_zones_are_connected(tables)
    return {name: _sorted(table, _KEYS.get(name, PAIR)) for name, table in tables.items()}


def refuse(table: pd.DataFrame, bad: np.ndarray | pd.Series, cause: str, **details: object) -> None:
    """Raise for the first row marked `bad`. `cause` is formatted with that row's cells and `details`."""
    rows = np.flatnonzero(np.asarray(bad))
    if len(rows):
        cells = table.iloc[[rows[0]]].to_dict("records")[0]
        others = f" (and {len(rows) - 1:,} more like it)" if len(rows) > 1 else ""
        place = f"{table.attrs['source']}, row {table.index[rows[0]]}"
        raise InputError(f"{place}: {cause.format(**cells, **details)}{others}.")


def _describe(columns: Sequence[str]) -> str:
    return ", ".join(f"{column} {{{column}!r}}" for column in columns)


def _typed(name: str, table: pd.DataFrame | None) -> pd.DataFrame:
    if table is None:
        raise InputError(f"The table {name} is missing.")
    source = table.attrs.get("source", f"Table {name}")
    for column in COLUMNS[name]:
        if column not in table:
            raise InputError(f"{source}: the column {column} is missing.")
    if table.empty:
        raise InputError(f"{source} has no rows.")
    optional = [column for column in OPTIONAL_COLUMNS.get(name, ()) if column in table]
    typed = pd.DataFrame(table[[*COLUMNS[name], *optional]]).copy()
    typed.attrs = {**table.attrs, "source": source}
    for column in list(typed):
        if column in _RANGES:
            values = numbers(typed, column, blank=np.nan if column in optional else None)
            within, allowed = _RANGES[column]
            fine = (np.isfinite(values) & within(values)) | (np.isnan(values) & (column in optional))
            refuse(typed, ~fine, f"{column} is {{{column}}}, but must be a finite number, {allowed}")
            typed[column] = values
        else:
            typed[column] = typed[column].astype("str").fillna("").str.strip()
            if column not in ("name", "roads"):
                refuse(typed, typed[column] == "", f"{column} is blank")
    return typed


def _check_references(name: str, table: pd.DataFrame, tables: Tables) -> None:
    for column in COLUMNS[name]:
        home = _REFERS_TO.get(column, name)
        if home != name:
            known = tables[home][_KEYS[home][0]].drop_duplicates()
            found = match_ids(table[column], known.tolist())
            refuse(table, found < 0, f"{column} {{{column}!r}} is not in the table {home}")
            table[column] = known.array.take(found)


def _check_lines(tables: Tables) -> None:
    """A line may lie idle, with no links, but a spreadsheet's row of totals is no line."""
    lines = tables["lines"]
    frequency, is_idle = lines["scheduled_frequency"], ~lines["line"].isin(tables["links"]["line"])
    is_sum = np.isclose(2 * frequency, frequency.sum()) & (np.count_nonzero(frequency) > 2)
    refuse(
        lines,
        is_idle & (is_sum | lines["line"].map(is_total)),
        "line {line!r} has no row in the table links, and looks like a row of totals. Remove it",
    )


def _check_pairs_are_served(tables: Tables) -> None:
    demand = tables["demand"]
    for name, lacking in (("routes", "road route"), ("legs", "transit path")):
        pair = positions(tables[name], demand, PAIR)
        refuse(tables[name], pair < 0, "the pair {origin!r} to {destination!r} is not in the table demand")
        count = np.bincount(pair, minlength=len(demand))
        refuse(
            demand,
            count == 0,
            f"the pair {{origin!r}} to {{destination!r}} has no {lacking} in the table {name}",
        )
        if name == "routes":
            refuse(demand, count > MAX_ROUTES, f"the pair has more than {MAX_ROUTES} routes")


def _check_routes(tables: Tables) -> None:
    routes, roads, zones = tables["routes"], tables["roads"], tables["zones"]
    ids, start = split_routes(routes["roads"])
    owner = np.repeat(np.arange(len(routes)), np.diff(start))
    road = match_ids(ids, roads["road"].tolist())

    def refuse_steps(bad: np.ndarray, cause: str) -> None:
        if bad.any():
            refuse(routes, np.isin(np.arange(len(routes)), owner[bad]), cause, road=ids.iloc[bad.argmax()])

    refuse_steps(road < 0, "road {road!r} is not in the table roads")
    node = tables["nodes"]["node"]
    tail, head = (find(roads[end], node)[road] for end in ("from_node", "to_node"))
    zone_node = find(zones["node"], node)
    first, last = (zone_node[find(routes[end], zones["zone"])] for end in PAIR)
    empty = np.diff(start) == 0
    refuse(routes, empty & (first != last), "the route is empty, but its two zones are on different nodes")
    is_first = np.diff(owner, prepend=-1) != 0
    is_last = np.roll(is_first, -1)
    refuse_steps(
        is_first & (tail != first[owner]), "road {road!r} does not start at the node of zone {origin!r}"
    )
    refuse_steps(
        ~is_first & (tail != np.roll(head, 1)),
        "the route is not a connected path: road {road!r} does not start where the one before it ends",
    )
    refuse_steps(
        is_last & (head != last[owner]), "road {road!r} does not end at the node of zone {destination!r}"
    )
    uses = owner * len(roads) + road
    if not np.diff(np.sort(uses, kind="stable")).all():  # quicker than finding which
        refuse_steps(pd.Index(uses).duplicated(), "the route uses road {road!r} twice")
    names = pa.LargeListArray.from_arrays(start, pa.array(roads["road"].tolist()).take(road))
    routes["roads"] = pd.array(pc.binary_join(names, " "), dtype="str")


def _check_legs(tables: Tables) -> None:
    legs = tables["legs"]
    refuse(
        legs,
        positions(legs, tables["links"], _KEYS["links"]) < 0,
        "line {line!r} does not run from {from_station!r} to {to_station!r} in the table links",
    )


def _check_zones_are_connected(tables: Tables) -> None:
    """Vehicles must be able to get back, or no plan that carries a rider could be balanced."""
    node, roads, zones = tables["nodes"]["node"], tables["roads"], tables["zones"]
    ends = (find(roads["from_node"], node), find(roads["to_node"], node))
    graph = coo_array((np.ones(len(roads)), ends), shape=(len(node), len(node)))
    part = connected_components(graph, connection="strong")[1][find(zones["node"], node)]
    used = find(zones["zone"], pd.concat(tables["demand"][end] for end in PAIR)) >= 0
    main = np.bincount(part[used]).argmax()
    refuse(
        zones,
        used & (part != main),
        "the roads do not lead both ways between zone {zone!r} and zone {other!r}",
        other=zones["zone"][used & (part == main)].iloc[0],
    )


def _sorted(table: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Rows by their ids, 2 before 10. The sort is stable, so a pair's legs stay in travel order.

    Instance hashes depend on this order, so it is part of the stored formats.
    """
    ranks = []
    for key in reversed(keys):
        codes, distinct = table[key].factorize()
        ids = [(_DIGITS.sub(lambda m: m[0].zfill(24), x), x) for x in distinct.tolist()]
        ranks.append(np.argsort(sorted(range(len(ids)), key=ids.__getitem__))[codes])
    result = table.iloc[np.lexsort(ranks)].reset_index(drop=True)
    result.attrs = {}
    return result
