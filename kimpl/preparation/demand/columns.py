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
_DEGREES = [
    [_degree_names(ends, axes) for axes in ("longitude lon lng long", "latitude lat")]
    for ends in (_STARTS, _ENDS)
]
_TRIPS = _joined("trips tripcount count counts ntrips numtrips numberoftrips totaltrips viagens viajes")
_COUNTS = set(_joined("n flow flows demand volume rides journeys ridership freq frequency"))
_VAGUE = {"total", "value", "weight"}
COUNT_WORDS = {*_COUNTS, "trips", "weight", "expansion", "viagens", "viajes"}
_EVENTS = "pickup tpeppickup lpeppickup trippickup start tripstart started departure depart dep"
_TIMES = [*_joined(_EVENTS, "datetime timestamp time at date sec seconds"), "datetime", "timestamp"]
_VAGUE_TIMES = ["time", "date", "requestdatetime"]
_MONEY = {"fare", "fares", "tip", "tips", "toll", "tolls", "fee", "tax", "cost", "price"}
_MEASURE = re.compile("id$|time|date|hour|min|sec|dur|dist|km|mile|fare|cost|price|year|^$")
_PERIOD = re.compile(
    "hour|hr|date|day|month|period|time(period|ofday|slot|bin)|(start|departure)hour|hourofday"
)
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}( 00:00:00)?|(19|20)\d{6}"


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
    cautions: list[str]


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

    return [
        (having(*([key(name)] for name in given))[:1], []) if given else (having(ids), having(*degrees))
        for given, ids, degrees in zip(
            (section.origin, section.destination), (ORIGINS, DESTINATIONS), _DEGREES, strict=True
        )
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
    is_each = section.trips == "1" and "1" not in row
    trips = given([section.trips] if section.trips and not is_each else [])
    trips = trips or [name for name in others if key(name) in _TRIPS and not is_each and name not in where]
    is_counted = bool(trips) or (not is_each and not {*_COUNTS, *_VAGUE}.isdisjoint(map(key, row)))
    time = given(section.time or []) or _time(others, section, is_counted)
    others = others.drop(columns=[*time, *trips, *where], errors="ignore")
    cautions: list[str] = []
    if not (trips or is_each):
        trips = _count(sample[list({*places[0], *places[1], *time, *where})], others, time, cautions)
    if len(trips) > 1:
        raise either(f"{grid.source}: any of the columns {listing(trips)} may count trips.", "trips", trips)
    others = others.drop(columns=given(trips), errors="ignore").iloc[:, : None if trips else 0]
    periods = [
        name
        for name in others
        if not time
        and (_PERIOD.fullmatch(key(name)) or (key(name) == "time" and not _is_numeric(others[name])))
    ]
    groups = [name for name in others if name in periods or others[name].nunique() <= 50]
    return Layout(header, places, points, time, trips, where, groups, periods, sample, cautions)


def _is_numeric(cells: pd.Series) -> bool:
    filled = cells[cells != ""].head(100).tolist()
    return 2 * sum(map(is_number, filled)) > len(filled)


def _time(others: pd.DataFrame, section: DemandSection, is_counted: bool) -> list[str]:
    """The column of pickup times, after that of their dates if there is one."""
    columns = {key(name): name for name in reversed(others.columns)}
    # A bare `time` may be the time that the journey takes: beside a count, or as a small number.
    is_span = (
        "time" in columns
        and not section.window
        and others[columns["time"]].str.fullmatch(r"\d{1,4}([.,]\d*)?").any()
    )
    name = next(
        (name for name in _TIMES + ([] if is_counted or is_span else _VAGUE_TIMES) if name in columns), None
    )
    if name is None:
        return []
    clock, is_clock = (
        columns[name],
        name.endswith(("time", "sec", "seconds")) and not name.endswith("datetime"),
    )
    dates = [
        columns[date] for date in (name.removesuffix("time") + "date", "date") if is_clock and date in columns
    ]
    if section.date and not dates and others[clock].str.fullmatch(r"\d\d?:.*|\d{1,6}").any():
        choices = [
            (other, clock) for other in others.columns.drop(clock) if others[other].str.fullmatch(_DATE).any()
        ]
        if choices:
            cause = (
                f"{others.attrs['source']}: the times under {clock!r} have no date, but another column may."
            )
            raise either(cause, "time", [*choices, (clock,)])
    return [*dates[:1], clock]


def _count(keys: pd.DataFrame, others: pd.DataFrame, time: list[str], cautions: list[str]) -> list[str]:
    """The column of counts, where none is named for trips. There is none if each row is a trip."""
    source, numeric = keys.attrs["source"], [name for name in others if _is_numeric(others[name])]
    plain = [name for name in numeric if not (_MEASURE.search(key(name)) or words(name) & _MONEY)]
    rivals = [name for name in numeric if words(name) & COUNT_WORDS]
    is_priced = any(words(name) & _MONEY for name in others)
    if time:  # a table of counts by period has a row for each pair and period, and the periods are round
        is_round = not keys[time[-1]].str.contains(r"\d:\d[1-46-9]|:\d\d:(?!00)").any()
        if is_round and not (is_priced or "pickup" in key(time[-1]) or keys.duplicated().any()):
            rivals += [name for name in plain if name not in rivals]
        if not rivals:
            return []
    else:
        named = [name for name in others if key(name) in _COUNTS | _VAGUE]
        named = named or (plain if len(others.columns) == 1 else [])
        if len(named) == 1 and key(named[0]) in _COUNTS:
            return named
        if len(named) == 1:  # a `total` may be a fare. Trip records repeat their pairs for no cause
            kinds = [name for name in others if name not in numeric or _PERIOD.fullmatch(key(name))]
            kinds = [name for name in kinds if 2 * others[name].nunique() <= len(others)]
            repeats = keys.join(others[kinds]).duplicated().mean()
            has_cents = others[named[0]].str.contains(r"[.,]0*[1-9]").any()
            if not (repeats > 0.5 or (is_priced and (repeats or has_cents))):
                cautions.append(f"The demand's column {named[0]!r} was taken for its counts of trips.")
                return named
        rivals = list(dict.fromkeys([*named, *rivals, *plain]))
    cause = (
        f"a row may be one trip, or {listing(rivals)} may count trips" if rivals else "no column counts trips"
    )
    advice = (
        ""
        if time
        else f" Its columns are {listing(sorted([*keys, *others]), 30)}. Name any of pickup times as `time`."
    )
    raise either(f"{source}: {cause}, and `trips` does not say.{advice}", "trips", [*rivals, 1])
