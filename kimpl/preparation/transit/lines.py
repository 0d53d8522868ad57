"""Lines, links and rides from the vehicle trips that enter the study area in the time window."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from kimpl.errors import InputError
from kimpl.preparation.geometry import Floats, in_space, nearest
from kimpl.preparation.recipe import TransitSection
from kimpl.preparation.report import Report, some
from kimpl.preparation.transit.calendar import DAY_S, clock
from kimpl.preparation.transit.timetable import Timetable

LINK = ["line", "from_station", "to_station"]


@dataclass(frozen=True)
class Pattern:
    """The trips of a route that make the same calls in the same direction, with their mean times."""

    route: str
    direction: str
    per_hour: float
    stations: tuple[str, ...]
    boards: tuple[bool, ...]
    alights: tuple[bool, ...]
    arrival_min: Floats
    departure_min: Floats

    @property
    def is_ring(self) -> bool:
        """Whether it ends where it starts, and passes no other station twice."""
        return self.stations[0] == self.stations[-1] and len(set(self.stations)) == len(self.stations) - 1 > 2


@dataclass(frozen=True)
class Service:
    """The instance's tables `stations`, `lines` and `links`, and each pattern with its line."""

    stations: pd.DataFrame
    lines: pd.DataFrame
    links: pd.DataFrame
    patterns: list[tuple[str, Pattern]]


def build_service(
    timetable: Timetable, inside: pd.Series, section: TransitSection, report: Report
) -> Service:
    """The service among the stations whose ids are `inside`."""
    stations = timetable.stops.drop_duplicates("station").set_index("station")[["name", "lon", "lat"]]
    calls = _calls_inside(timetable.calls, inside)
    per_hour = _trips_per_hour(calls, timetable.runs, section)
    patterns = _patterns(calls[calls["trip"].isin(per_hour.index)], timetable.trips, per_hour)
    patterns = _with_directions(patterns, stations, report)
    named = [(f"{p.route}-{p.direction}" if section.line_per_direction else p.route, p) for p in patterns]
    flows = pd.DataFrame(
        [
            (line, *link, pattern.direction, pattern.per_hour)
            for line, pattern in named
            for link in dict.fromkeys(pairwise(pattern.stations))
        ],
        columns=[*LINK, "direction", "per_hour"],
    )
    links = flows[LINK].drop_duplicates()
    served = stations.loc[sorted({*links["from_station"], *links["to_station"]})].round(6).reset_index()
    idle = sorted(set(timetable.routes["route"]) - {pattern.route for pattern in patterns})
    report.left_out("Stations", len(stations) - len(inside), "outside the study area")
    report.left_out("Stations", len(inside) - len(served), "with no ride to or from another in the window")
    report.left_out(f"Transit routes ({some(idle)})", len(idle), "with no ride within the area in the window")
    return Service(served, _lines(named, flows, timetable.routes, section, report), links, named)


def _calls_inside(calls: pd.DataFrame, inside: pd.Series) -> pd.DataFrame:
    """Calls in the area, of trips that make two or more. Successive calls at one station count as one."""
    calls = calls[calls["station"].isin(inside)]
    place = calls[["trip", "station"]]
    calls = calls.groupby((place != place.shift()).any(axis=1).cumsum()).agg(
        {
            "trip": "first",
            "station": "first",
            "arrival": "first",
            "departure": "last",
            "boards": "any",
            "alights": "any",
        }
    )
    calls = calls[calls.duplicated("trip", keep=False)]
    if calls.empty:
        raise InputError(
            f"No vehicle of the feeds runs between two stations in the zones ({len(inside):,} stations are "
            "there). Check that the feeds serve this area on `date`, or widen `modes`, `routes` or "
            "`margin_m` under [transit]."
        )
    return calls


def _trips_per_hour(calls: pd.DataFrame, runs: pd.DataFrame, section: TransitSection) -> pd.Series:
    """By trip, how many times an hour it leaves its first station in the area during the window."""
    first = calls.groupby("trip")["departure"].first()
    runs = runs[runs["trip"].isin(first.index)]
    start = first[runs["trip"]].to_numpy() + runs["shift"].to_numpy()
    span, headway = runs["span"].to_numpy(), runs["headway"].to_numpy()

    def departures_before(time: float) -> Floats:
        repeats = np.clip(time - start, 0, span) / headway
        return np.where(np.isnan(headway), start < time, np.where(runs["exact"], np.ceil(repeats), repeats))

    opens, closes = section.window
    count = departures_before(closes) - departures_before(opens)
    if not count.any():
        hourly = np.diff([departures_before(time).sum() for time in range(0, 2 * DAY_S + 1, 3600)])
        edges = np.flatnonzero(np.diff(np.concatenate([[False], hourly > 0, [False]]))).reshape(-1, 2)
        hours = ", ".join(f"{clock(3600 * a)} to {clock(3600 * b)}" for a, b in edges)
        raise InputError(
            f"No transit leaves a station in the zones from {clock(opens)} to {clock(closes)} "
            f"on {section.date}. "
            + (f"That day has service from {hours}. " if hours else "That day has none at any hour. ")
            + "Change `window` or `date` under [transit]."
        )
    per_hour = pd.Series(count * 3600 / (closes - opens)).groupby(runs["trip"].to_numpy()).sum()
    return per_hour[per_hour > 0]


def _patterns(calls: pd.DataFrame, trips: pd.DataFrame, per_hour: pd.Series) -> list[Pattern]:
    columns = [calls[name].tolist() for name in ("station", "boards", "alights")]
    times = calls[["arrival", "departure"]].to_numpy() / 60
    owner = dict(zip(trips["trip"], zip(trips["route"], trips["direction"], strict=True), strict=True))
    groups: dict[tuple, list[tuple[float, Floats]]] = {}
    for trip, rows in calls.groupby("trip").indices.items():
        part = slice(rows[0], rows[-1] + 1)
        key = (*owner[trip], *(tuple(column[part]) for column in columns))
        groups.setdefault(key, []).append((per_hour[trip], times[part] - times[rows[0], 1]))
    patterns = []
    for (route, direction, stations, boards, alights), members in sorted(groups.items()):
        weights, runs = zip(*members, strict=True)
        arrival, departure = np.average(runs, axis=0, weights=weights).T
        patterns.append(
            Pattern(route, direction, sum(weights), stations, boards, alights, arrival, departure)
        )
    return patterns


def _with_directions(patterns: list[Pattern], stations: pd.DataFrame, report: Report) -> list[Pattern]:
    """Where the feed does not tell a route's directions apart, compare each pattern with its longest."""
    routes: dict[str, list[Pattern]] = {}
    for pattern in patterns:
        routes.setdefault(pattern.route, []).append(pattern)
    result, inferred = [], 0
    for group in routes.values():
        stated = {pattern.direction for pattern in group}
        if stated != {"0", "1"}:
            points = [stations.loc[list(pattern.stations), ["lon", "lat"]].to_numpy() for pattern in group]
            against = [not _runs_along(path, max(points, key=len)) for path in points]
            if any(against) or stated not in ({"0"}, {"1"}):
                group = [replace(p, direction=str(int(way))) for p, way in zip(group, against, strict=True)]
                inferred += 1
        result += group
    report.filled(
        "Transit routes with no usable direction_id", inferred, "given directions by their stops' order"
    )
    return result


def _runs_along(path: Floats, main: Floats) -> bool:
    """By position, not by id: a bus's two directions often have stops of their own."""
    progress = np.sign(np.diff(nearest(path, main)[0])).sum()
    ours, theirs = (np.diff(in_space(points[[0, -1]]), axis=0)[0] for points in (path, main))
    return bool(progress > 0 if progress else ours @ theirs >= 0)


def _lines(
    patterns: list[tuple[str, Pattern]],
    flows: pd.DataFrame,
    routes: pd.DataFrame,
    section: TransitSection,
    report: Report,
) -> pd.DataFrame:
    """A direction's frequency is that of its busiest link, and a line's is the mean of its directions'.

    A line's run time is that of one departure in each of its directions.
    """
    way = ["line", "direction"]
    busiest = flows.groupby([*way, *LINK[1:]])["per_hour"].sum().groupby(way).max()
    runs = pd.DataFrame(
        [(line, p.direction, p.route, p.per_hour * p.arrival_min[-1] / 60) for line, p in patterns],
        columns=[*way, "route", "vehicles"],
    )
    lines = pd.DataFrame(
        {
            "scheduled_frequency": busiest.groupby("line").mean(),
            "run_hours": (runs.groupby(way)["vehicles"].sum() / busiest).groupby("line").sum(),
        }
    )
    mode = runs.groupby("line")["route"].first().map(routes.set_index("route")["mode"])
    for column, by_mode, factor in (
        ("departure_cost", section.cost_per_vehicle_hour, lines["run_hours"]),
        ("vehicle_capacity", section.vehicle_capacity, 1.0),
    ):
        if by_mode:
            lines[column] = mode.map(by_mode).astype(float) * factor
            unset = lines[column].isna().sum()
            report.filled(
                "Lines of a mode that the recipe does not list", unset, f"given the parameter {column}"
            )
    return lines.round(6).reset_index()
