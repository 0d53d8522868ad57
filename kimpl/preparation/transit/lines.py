"""Lines, links and rides from the vehicle trips that enter the study area in the time window."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from kimpl.errors import InputError
from kimpl.preparation.geometry import Floats, in_space, nearest
from kimpl.preparation.recipe import TransitSection
from kimpl.preparation.report import Report, some
from kimpl.preparation.transit.calendar import DAY_S, clock
from kimpl.preparation.transit.calls import BACKWARDS
from kimpl.preparation.transit.timetable import Timetable
from kimpl.preparation.transit.vehicles import with_vehicles

LINK = ["line", "from_station", "to_station"]


@dataclass(frozen=True)
class Pattern:
    """The trips of a route that make the same calls in the same direction, with their mean times."""

    route: str
    direction: str
    per_hour: float
    stations: tuple[str, ...]
    platforms: tuple[str, ...]  # blank unless a rule of transfer names it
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
    timetable: Timetable,
    inside: pd.Series,
    section: TransitSection,
    parameters: Mapping[str, Any],
    report: Report,
) -> Service:
    """The service among the stations whose ids are `inside`."""
    stations = timetable.stops.drop_duplicates("station").set_index("station")[["name", "lon", "lat"]]
    routes = timetable.routes.drop_duplicates("route").set_index("route")
    calls = _calls_inside(_sound_calls(timetable, inside, section, report), inside)
    feed_of = timetable.trips.set_index("trip")["route"].map(routes["feed"])
    per_hour = _trips_per_hour(calls, timetable.runs, feed_of, section)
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
    route_of = pd.Series({line: pattern.route for line, pattern in named})
    feed, when = route_of.map(routes["feed"]), f"{section.date:%A} {section.date}, {_hours(*section.window)}"
    for name in routes["feed"].unique():
        report.summarise("Transit", f"{name}: GTFS, {(feed == name).sum():,} line(s) on {when}")
        if not (feed == name).any():
            report.caution(f"The feed {name} adds no ride between two stations in the zones.")
    lines = _lines(named, flows)
    lines = with_vehicles(lines, route_of.map(routes["mode"])[lines.index], section, parameters, report)
    return Service(served, lines.round(6).reset_index(), links, named)


def _hours(start: float, end: float) -> str:
    return f"{clock(start)} to {clock(end)}"


def _sound_calls(
    timetable: Timetable, inside: pd.Series, section: TransitSection, report: Report
) -> pd.DataFrame:
    """The calls of trips with no fault. A fault matters only if its trip is in the area in the window."""
    calls, (opens, closes) = timetable.calls, section.window
    faulty = calls[calls["fault"] != ""]
    here = faulty[faulty["station"].isin(inside)].drop_duplicates("trip").merge(timetable.runs)
    is_clear = (here["arrival"] + here["shift"] + here["span"] < opens) | (
        here["departure"] + here["shift"] >= closes
    )
    here = here[~is_clear].drop_duplicates("trip")
    if len(fatal := here["fault"][here["fault"] != BACKWARDS]):
        others = f", and {len(fatal) - 1:,} more trips in the window have faults" if len(fatal) > 1 else ""
        raise InputError(f"{fatal.iloc[0]}{others}. Correct it, or use `drop_routes` under [transit].")
    if len(here):
        report.caution(
            f"Vehicle trips in the window {BACKWARDS}, left out: {len(here):,} ({some(here['trip'], 3)})."
        )
    kinds = faulty.drop_duplicates("trip")["fault"] == BACKWARDS
    report.left_out("Vehicle trips", kinds.sum(), BACKWARDS)
    report.left_out("Vehicle trips", (~kinds).sum(), "with a fault, outside the window or the area")
    return calls[calls["fault"] == ""]


def _calls_inside(calls: pd.DataFrame, inside: pd.Series) -> pd.DataFrame:
    """Calls in the area, of trips that make two or more. Successive calls at one station count as one."""
    calls = calls[calls["station"].isin(inside)]
    place = calls[["trip", "station"]]
    calls = calls.groupby((place != place.shift()).any(axis=1).cumsum()).agg(
        {
            "trip": "first",
            "station": "first",
            "platform": "first",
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


def _trips_per_hour(
    calls: pd.DataFrame, runs: pd.DataFrame, feed_of: pd.Series, section: TransitSection
) -> pd.Series:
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
    feed, idle = runs["trip"].map(feed_of).to_numpy(), []
    for name in sorted(set(feed) - set(feed[count > 0])):
        hourly = np.diff(
            [departures_before(time)[feed == name].sum() for time in range(0, 2 * DAY_S + 1, 3600)]
        )
        edges = np.flatnonzero(np.diff(np.concatenate([[False], hourly > 0, [False]]))).reshape(-1, 2)
        hours = ", ".join(_hours(3600 * a, 3600 * b) for a, b in edges)
        idle.append(
            f"No vehicle of the feed {name} leaves a station in the zones from {_hours(opens, closes)} "
            f"on {section.date}. "
            + (f"That day it has service from {hours}." if hours else "That day it has none at any hour.")
        )
    if idle:
        other = ", or take it out of `feeds`" if count.any() else ""
        raise InputError(f"{' '.join(idle)} Change `window` or `date` under [transit]{other}.")
    per_hour = pd.Series(count * 3600 / (closes - opens)).groupby(runs["trip"].to_numpy()).sum()
    return per_hour[per_hour > 0]


def _patterns(calls: pd.DataFrame, trips: pd.DataFrame, per_hour: pd.Series) -> list[Pattern]:
    columns = [calls[name].tolist() for name in ("station", "platform", "boards", "alights")]
    times = calls[["arrival", "departure"]].to_numpy() / 60
    owner = dict(zip(trips["trip"], zip(trips["route"], trips["direction"], strict=True), strict=True))
    groups: dict[tuple, list[tuple[float, Floats]]] = {}
    for trip, rows in calls.groupby("trip").indices.items():
        part = slice(rows[0], rows[-1] + 1)
        key = (*owner[trip], *(tuple(column[part]) for column in columns))
        groups.setdefault(key, []).append((per_hour[trip], times[part] - times[rows[0], 1]))
    patterns = []
    for (route, direction, stations, platforms, boards, alights), members in sorted(groups.items()):
        weights, runs = zip(*members, strict=True)
        arrival, departure = np.average(runs, axis=0, weights=weights).T
        patterns.append(
            Pattern(route, direction, sum(weights), stations, platforms, boards, alights, arrival, departure)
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


def _lines(patterns: list[tuple[str, Pattern]], flows: pd.DataFrame) -> pd.DataFrame:
    """A direction's frequency is that of its busiest link, and a line's is the mean of its directions'.

    A line's run time is that of one departure in each of its directions.
    """
    way = ["line", "direction"]
    busiest = flows.groupby([*way, *LINK[1:]])["per_hour"].sum().groupby(way).max()
    runs = pd.DataFrame(
        [(line, p.direction, p.per_hour * p.arrival_min[-1] / 60) for line, p in patterns],
        columns=[*way, "vehicles"],
    )
    return pd.DataFrame(
        {
            "scheduled_frequency": busiest.groupby("line").mean(),
            "run_hours": (runs.groupby(way)["vehicles"].sum() / busiest).groupby("line").sum(),
        }
    )
