"""Telling from a header which columns hold a trip's ends, its time and its count."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import pandas as pd

from kimpl.errors import InputError
from kimpl.preparation.demand.doubts import Doubt, either
from kimpl.preparation.demand.section import DemandSection
from kimpl.tables.frames import frame_of, listing, position, require
from kimpl.tables.grids import HEAD_ROWS, HEADER_ROWS, Grid, key
from kimpl.tables.numeric import is_number

_STARTS = "origin orig o from pu pickup start source src origem origen origine von"
_ENDS = "destination dest d to do dropoff end target dst destino nach"


def _joined(*parts: str) -> list[str]:
    """Every name made of one word from each part, where `-` stands for none."""
    return [key("".join(words)) for words in product(*(part.split() for part in parts))]


def _zone_names(ends: str) -> list[str]:
    areas = "- zone taz location area station tract censustract communityarea district"
    return _joined(ends, areas, "- id code no number") + _joined("zone zona taz id", ends)


def _degree_names(ends: str, axes: str) -> list[str]:
    return _joined(ends, "- centroid station", axes) + _joined(axes, ends)


ORIGINS, DESTINATIONS = _zone_names(_STARTS), _zone_names(_ENDS)
_AXES = "longitude lon lng long x", "latitude lat y"
_DEGREES = [[_degree_names(ends, axis) for axis in _AXES] for ends in (_STARTS, _ENDS)]
_TRIPS = _joined("trips tripcount count counts ntrips numtrips numberoftrips totaltrips viagens viajes")
_COUNTS = set(_joined("flow flows demand volume rides journeys ridership freq frequency"))
_VAGUE = {"n", "total", "value", "weight"}
COUNT_WORDS = {*_COUNTS, "trips", "weight", "expansion", "viagens", "viajes"}
_EVENTS = "pickup tpeppickup lpeppickup trippickup start tripstart started departure depart dep"
_TIMES = _joined(_EVENTS, "datetime timestamp time at date sec seconds")
_TIMES += ["datetime", "timestamp", "secondsaftermidnight"]
_VAGUE_TIMES = ["time", "date", "requestdatetime"]
_MONEY = {"fare", "fares", "tip", "tips", "toll", "tolls", "fee", "tax", "cost", "price"}
_MEASURE = re.compile("id$|time|date|hour|min|sec|dur|dist|km|mile|fare|cost|price|year|^$")
_PERIOD = re.compile("hour|hr|date|day|month|period|time(period|ofday)|(start|departure)hour|hourofday")
_CLOCK, _DATE = r"\d\d?:\d\d.*", r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}( 00:00:00)?|(19|20)\d{6}"


@dataclass(frozen=True)
class Layout:
    """The columns of each role, by their names in the file."""

    header: int
    ends: list[tuple[str, ...]]  # for the origin and the destination: an id, or a longitude and a latitude
    points: list[tuple[str, ...]]  # coordinates beside the ids, which check them
    time: list[str]
    trips: list[str]  # none, if each row is a trip
    where: list[str]
    groups: list[str]  # other columns that may split a pair's trips, such as by mode
    periods: list[str]  # those of them that do so by time
    sample: pd.DataFrame  # the first rows


def known_names(section: DemandSection) -> list[str]:
    """Names that a header of demand may hold."""
    degrees = [name for axes in _DEGREES for names in axes for name in names]
    given = [*(section.origin or ()), *(section.destination or ())]
    return [*given, *ORIGINS, *DESTINATIONS, *degrees, *_TRIPS, *_TIMES]


def words(name: str) -> set[str]:
    """The words of `tripWeight` or `trip_weight`."""
    return set(re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def pairs_header(grid: Grid, section: DemandSection) -> int | None:
    """The first row that names both ends of a trip."""
    rows = enumerate(grid.rows[:HEADER_ROWS])
    return next((at for at, row in rows if all(ids or points for ids, points in _ends(row, section))), None)


def _ends(row: list[str], section: DemandSection) -> list[tuple[list[tuple[str, ...]], ...]]:
    """For each end, the columns that may hold it as the recipe says or as ids, and as coordinates."""
    keys = [(key(cell), cell.strip()) for cell in row]

    def having(*roles: Sequence[str]) -> list[tuple[str, ...]]:
        return list(product(*([name for word, name in keys if word in role] for role in roles)))

    ends = (section.origin, ORIGINS, _DEGREES[0]), (section.destination, DESTINATIONS, _DEGREES[1])
    return [
        (having(*([key(name)] for name in given))[:1], []) if given else (having(ids), having(*degrees))
        for given, ids, degrees in ends
    ]


def layout_of(grid: Grid, header: int, section: DemandSection) -> Layout:
    """The layout of a table with a row for each trip or pair."""
    row = [cell.strip() for cell in grid.rows[header]]

    def given(names: Sequence[str]) -> list[str]:
        require(grid, header, names)
        return [row[at] for name in names if (at := position(grid, header, [name])) is not None]

    found = _ends(row, section)
    starts, ends = (ids or points for ids, points in found)
    if len(starts) * len(ends) > 1:
        pairs = zip(starts, ends, strict=True) if len(starts) == len(ends) else product(starts, ends)
        choices = [{"origin": start, "destination": end} for start, end in pairs]
        raise Doubt(f"{grid.source}: several columns may hold a trip's ends.", choices)
    places = [tuple(given(section.origin or starts[0])), tuple(given(section.destination or ends[0]))]
    if set(places[0]) & set(places[1]):
        raise InputError("`origin` and `destination` under [demand] name the same column.")
    points = [points[0] for _, points in found] if all(all(end) for end in found) else []
    where = given(list(section.where))

    head = replace(grid, rows=grid.rows[:HEAD_ROWS], delimiter="")  # its faults are found when it is read
    sample = frame_of(head, header, {name: row.index(name) for name in row if name})
    sample = sample[(sample != "").sum(axis="columns") > 1]
    others = sample.drop(columns=[name for names in (*places, *points) for name in names])
    firm = given(section.time or []) or _time(others, _TIMES)
    loose = [] if firm else _time(others, _VAGUE_TIMES)
    if loose and not section.window and _has(others[loose[-1]], r"\d{1,4}([.,]\d*)?"):
        loose = []  # a bare `time` may be the time that the journey takes

    if section.trips:
        trips = [] if section.trips == "1" and "1" not in row else given([section.trips])
    else:
        time = firm or (loose if {*_TRIPS, *_COUNTS, *_VAGUE}.isdisjoint(map(key, row)) else [])
        keys = sample[list({*places[0], *places[1], *time, *where})]
        trips = given(_count(keys, others.drop(columns=list(keys), errors="ignore"), time))
    time = firm or (
        loose if not trips or (section.window and loose and _has(others[loose[-1]], _CLOCK)) else []
    )
    others = others.drop(columns=[*time, *trips, *where], errors="ignore")
    dated = [(name, *time) for name in others if _has(others[name], _DATE)]
    if (
        section.date
        and dated
        and len(time) == 1
        and not section.time
        and _has(sample[time[0]], _CLOCK + r"|\d{1,6}")
    ):
        cause = f"{grid.source}: the times under {time[0]!r} have no date, but another column may hold it."
        raise either(cause, "time", [*dated, tuple(time)])
    periods = [name for name in others if _PERIOD.fullmatch(key(name)) or _has(others[name], _CLOCK)]
    periods = periods if trips and not time else []
    groups = [name for name in others if name in periods or (trips and others[name].nunique() <= 50)]
    return Layout(header, places, points, time, trips, where, groups, periods, sample)


def _has(cells: pd.Series, pattern: str) -> bool:
    return bool(cells.str.fullmatch(pattern).any())


def _time(others: pd.DataFrame, names: list[str]) -> list[str]:
    """The first column with one of `names`, after that of its dates if there is one."""
    columns = {key(name): name for name in reversed(others.columns)}
    for name in filter(columns.__contains__, names):
        is_clock = name.endswith(("time", "sec", "seconds", "midnight")) and not name.endswith("datetime")
        dates = [
            date for date in (name.removesuffix("time") + "date", "date") if is_clock and date in columns
        ]
        return [columns[name] for name in [*dates[:1], name]]
    return []


def _count(keys: pd.DataFrame, others: pd.DataFrame, time: list[str]) -> list[str]:
    """The column of counts, or none if each row is a trip. `keys` holds the rows' ends and times."""
    source, cells = (
        keys.attrs["source"],
        {name: others[name][others[name] != ""].head(100) for name in others},
    )
    numeric = [name for name in others if 2 * sum(map(is_number, cells[name])) > len(cells[name])]
    if named := [name for name in others if key(name) in _TRIPS]:
        if not any("trip" in key(name) for name in named):  # a `count` may be of a sample
            named += [name for name in numeric if key(name) in {*_COUNTS, "weight"}]
        if len(named) > 1:
            raise either(f"{source}: any of the columns {listing(named)} may count trips.", "trips", named)
        return named
    is_priced = any(words(name) & _MONEY for name in others)
    plain = [name for name in numeric if not (_MEASURE.search(key(name)) or words(name) & _MONEY)]
    rivals = [name for name in numeric if words(name) & COUNT_WORDS]
    # A table of counts has one row for each pair, time and kind of trip. Records repeat these for no cause.
    kinds = [name for name in others if name not in numeric or _PERIOD.fullmatch(key(name))]
    kinds = [name for name in kinds if 2 * others[name].nunique() <= len(others)]
    repeats = keys.join(others[kinds]).duplicated().mean()
    if time:
        times = keys[time[-1]]
        if not repeats and (
            2 * times.nunique() <= len(times) or not _has(times, r".*(\d:\d[1-46-9]|:\d\d:0?[1-9]).*")
        ):
            is_taxi = is_priced or "pickup" in key(time[-1])  # whose rows hold small numbers, and cents
            rivals += [
                name for name in plain if not is_taxi or others[name].str.fullmatch(r"\d\d+").mean() > 0.5
            ]
        if not rivals:
            return []
    else:
        named = [name for name in others if key(name) in _COUNTS | _VAGUE]
        named = named or (plain if len(others.columns) == 1 else [])
        if len(named) == 1:  # a `total` may be a fare, if two things point to that
            signs = (
                is_priced,
                _has(others[named[0]], r".*[.,]\d?[1-9]0?"),
                keys.duplicated().any(),
                repeats > 0.5,
            )
            if key(named[0]) in _COUNTS | {"n"} or sum(signs) < 2:
                return named
        rivals = [*named, *rivals, *plain]
    rivals = list(dict.fromkeys(rivals))
    cause = f"{listing(rivals)} may count trips, or a row may be one" if rivals else "no column counts trips"
    hint = f" If one of {listing(list(others), 30)} holds pickup times, name it as `time`."
    raise either(
        f"{source}: {cause}, and `trips` does not say.{hint * (not time and not others.empty)}",
        "trips",
        [*rivals, 1],
    )
