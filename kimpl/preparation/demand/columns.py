"""Telling from a header which columns hold a trip's ends, its time and its count."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from kimpl.errors import InputError
from kimpl.preparation.demand.section import DemandSection
from kimpl.tables.frames import listing, position, require
from kimpl.tables.grids import HEADER_ROWS, Grid, key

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
_DEGREES = {
    end: [_degree_names(words, "longitude lon lng long"), _degree_names(words, "latitude lat")]
    for end, words in (("origin", _STARTS), ("destination", _ENDS))
}
_COUNTS = _joined("trips tripcount count counts ntrips numtrips numberoftrips totaltrips viagens viajes")
_VAGUE_COUNTS = _joined("n flow flows demand volume rides journeys total value weight freq frequency")
_EVENTS = "pickup tpeppickup lpeppickup trippickup start tripstart started departure depart"
_TIMES = [*_joined(_EVENTS, "datetime timestamp time at date"), "datetime", "timestamp"]
_VAGUE_TIMES = ["time", "date", "requestdatetime"]
_NOT_A_COUNT = re.compile("id$|time|date|hour|min|sec|dur|dist|km|mile|fare|cost|price|year|^$")


@dataclass(frozen=True)
class Layout:
    """The header's row, and the columns of each role, by position."""

    header: int
    origin: list[int]  # a zone id, or a longitude and a latitude
    destination: list[int]
    time: list[int]
    trips: list[int]
    where: list[int]

    def positions(self, grid: Grid) -> dict[str, int]:
        """The position of each column that is used, by its name in the file."""
        used = self.origin + self.destination + self.time + self.trips + self.where
        return dict(zip(self.names(grid, used), used, strict=True))

    def names(self, grid: Grid, positions: Sequence[int]) -> list[str]:
        """The names of some columns."""
        return [grid.rows[self.header][at].strip() for at in positions]


def known_names(section: DemandSection) -> list[str]:
    """Names that a header of demand may hold."""
    degrees = [name for axes in _DEGREES.values() for names in axes for name in names]
    given = [*(section.origin or ()), *(section.destination or ())]
    return [*given, *ORIGINS, *DESTINATIONS, *degrees, *_COUNTS, *_TIMES]


def layout_of(grid: Grid, section: DemandSection) -> Layout | None:
    """The layout of a table with a row for each trip or pair, or None if no header shows both ends."""
    for header, row in enumerate(grid.rows[:HEADER_ROWS]):
        keys = set(map(key, row))
        origin = _end(keys, section.origin, ORIGINS, _DEGREES["origin"])
        destination = _end(keys, section.destination, DESTINATIONS, _DEGREES["destination"])
        if origin and destination:
            ends = [_one(grid, header, names, "origin") for names in origin]
            other_ends = [_one(grid, header, names, "destination") for names in destination]
            if set(ends) & set(other_ends):
                raise InputError("`origin` and `destination` under [demand] name the same column.")
            return _completed(grid, header, section, ends, other_ends)
    return None


def _end(
    keys: set[str], given: Sequence[str] | None, zones: list[str], degrees: list[list[str]]
) -> list[list[str]]:
    options = [[[key(name)] for name in given]] if given else [[zones], degrees]
    return next((option for option in options if all(keys.intersection(names) for names in option)), [])


def _one(grid: Grid, header: int, names: Sequence[str], option: str) -> int:
    """The position of the only column with one of `names`."""
    cells = grid.rows[header]
    found = [at for at, cell in enumerate(cells) if key(cell) in names]
    if len(found) > 1:
        raise InputError(
            f"{grid.source}: any of the columns {listing([cells[at] for at in found])} may hold the "
            f"{option}. Name the right one as `{option}` under [demand]."
        )
    return found[0]


def _completed(
    grid: Grid, header: int, section: DemandSection, origin: list[int], destination: list[int]
) -> Layout:
    def given(names: Sequence[str]) -> list[int]:
        require(grid, header, names)
        return [at for name in names if (at := position(grid, header, [name])) is not None]

    cells = grid.rows[header]
    keys = list(map(key, cells))
    where = given(list(section.where))
    trips = given([section.trips] if section.trips else [])
    if not trips and set(_COUNTS) & set(keys):
        trips = [_one(grid, header, _COUNTS, "trips")]
    # Beside a count, a bare `time` is as likely to be the time that the journey takes.
    counted = trips or set(_VAGUE_COUNTS) & set(keys)
    time = given(section.time or []) or _time(keys, _TIMES + ([] if counted else _VAGUE_TIMES))
    if not (time or trips):
        others = [at for at, name in enumerate(keys) if name and at not in origin + destination + where]
        if counted:
            trips = [_one(grid, header, _VAGUE_COUNTS, "trips")]
        elif len(others) == 1 and not _NOT_A_COUNT.search(keys[others[0]]):
            trips = others
        else:
            raise InputError(
                f"{grid.source} has no column of trip counts or of pickup times that kimpl knows. Its "
                f"columns are {listing(cells, 30)}. Name one under [demand], as `trips` or as `time`."
            )
    return Layout(header, origin, destination, time, trips, where)


def _time(keys: list[str], names: list[str]) -> list[int]:
    name = next((name for name in names if name in keys), None)
    if name is None:
        return []
    is_clock = name.endswith("time") and not name.endswith("datetime")
    dates = [date for date in (name.removesuffix("time") + "date", "date") if is_clock and date in keys]
    return [keys.index(column) for column in [*dates[:1], name]]
