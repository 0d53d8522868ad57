"""Telling from a header which columns hold a trip's ends, its time and its count."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, product

import pandas as pd

from kimpl.errors import InputError
from kimpl.preparation.demand.count_columns import FLOWS, PERIOD, SAMPLED, TRIPS, VAGUE, count_column, has
from kimpl.preparation.demand.doubts import Doubt, either
from kimpl.preparation.demand.section import DemandSection
from kimpl.tables.frames import frame_of, position, require
from kimpl.tables.grids import HEAD_ROWS, HEADER_ROWS, Grid, key

MAX_GROUPS = 200  # a column with more values is not searched for subtotals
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
_EVENTS = "pickup tpeppickup lpeppickup trippickup start tripstart started departure depart dep"
_TIMES = _joined(_EVENTS, "datetime timestamp time at date sec seconds")
_TIMES += ["datetime", "timestamp", "secondsaftermidnight"]
_VAGUE_TIMES = ["time", "date", "requestdatetime"]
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
    return [*given, *ORIGINS, *DESTINATIONS, *degrees, *TRIPS, *SAMPLED, *_TIMES]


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


def layout_of(grid: Grid, header: int, section: DemandSection, cautions: list[str]) -> Layout:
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
    # A bare `time` may be the time that the journey takes: as a small number, or beside a count.
    if loose and not section.window and has(others[loose[-1]], r"\d{1,4}([.,]\d*)?"):
        loose = []
    if section.trips:
        trips = [] if section.trips == "1" and "1" not in row else given([section.trips])
    else:
        time = firm or (loose if (TRIPS | SAMPLED | FLOWS | VAGUE).isdisjoint(map(key, row)) else [])
        keys = sample[list({*places[0], *places[1], *time, *where})]
        trips = given(count_column(keys, others.drop(columns=list(keys), errors="ignore"), time, cautions))
    if trips and not (section.window and loose and has(others[loose[-1]], _CLOCK)):
        loose = []
    time = firm or loose

    others = others.drop(columns=[*time, *trips, *where], errors="ignore")
    is_undated = len(time) == 1 and not section.time and has(sample[time[0]], _CLOCK + r"|\d{1,6}")
    if section.date and is_undated and (dated := [name for name in others if has(others[name], _DATE)]):
        cause = f"{grid.source}: the times under {time[0]!r} have no date, but another column may hold it."
        raise either(cause, "time", [*((name, *time) for name in dated), tuple(time)])
    periods = [name for name in others if PERIOD.fullmatch(key(name)) or has(others[name], _CLOCK)]
    periods = periods if trips and not time else []
    groups = [name for name in others if name in periods or (trips and others[name].nunique() <= MAX_GROUPS)]
    return Layout(header, places, points, time, trips, where, groups, periods, sample)


def _time(others: pd.DataFrame, names: list[str]) -> list[str]:
    """The first column with one of `names`, after that of its dates if there is one."""
    columns = {key(name): name for name in reversed(others.columns)}
    for name in filter(columns.__contains__, names):
        is_clock = name.endswith(("time", "sec", "seconds", "midnight")) and not name.endswith("datetime")
        dates = filter(columns.__contains__, [name.removesuffix("time") + "date", "date"] * is_clock)
        return [columns[name] for name in [*islice(dates, 1), name]]
    return []
