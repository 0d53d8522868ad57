"""The service of one or more GTFS feeds around the recipe's date, as one set of tables."""

import datetime as dt
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from kimpl.city.instance_checks import refuse
from kimpl.errors import InputError
from kimpl.preparation.faults import Faults
from kimpl.preparation.recipe import MODES, TransitSection
from kimpl.preparation.report import Report, some
from kimpl.preparation.transit.calendar import DAY_S, Calendar, not_a_time, seconds
from kimpl.preparation.transit.calls import read_calls
from kimpl.preparation.transit.changes import read_transfers
from kimpl.preparation.transit.files import FeedFiles, open_feed
from kimpl.preparation.transit.repeats import distinct_runs, lines_of
from kimpl.preparation.transit.stops import read_stops, without_repeats
from kimpl.tables import match_ids, numbers

_MODE_OF_TYPE = {number: mode for mode, types in MODES.items() for number in types}
_FEED_IDS = {"station", "from_station", "to_station", "route", "trip"}
_NAMES = ("route_id", "route_short_name", "route_long_name")


@dataclass(frozen=True)
class Timetable:
    """With several feeds, every id starts with its feed's name and a colon.

    A row of `runs` says that a trip's calls happen `shift` seconds later than written, counting from
    midnight on the recipe's date: once if `headway` is NaN, and else at that headway for `span` seconds,
    on the dot if `exact`. Its `day` of service is 0, or 1 before or after. A `route` may have several ids.
    """

    stops: pd.DataFrame  # stop_id, station, platform, name, lon, lat
    transfers: pd.DataFrame  # from_station, from_platform, to_station, to_platform, minutes
    routes: pd.DataFrame  # route, route_id, name, mode, route_type, feed
    trips: pd.DataFrame  # trip, route, direction
    calls: pd.DataFrame  # trip, station, platform, arrival, departure, boards, alights, fault
    runs: pd.DataFrame  # trip, day, shift, span, headway, exact


def read_timetable(
    paths: Sequence[Path], section: TransitSection, report: Report, faults: Faults
) -> Timetable | None:
    """The routes that the recipe chooses, from each feed that can be read. The rest add to `faults`."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("`feeds` under [transit] lists one feed twice, which would double its service.")
    start, end = section.window
    if start < DAY_S < end:
        report.read(f"The transit window passes midnight, and lasts {(end - start) / 3600:g} h.")
    stems = [path.name.removesuffix(".zip") for path in paths]
    names = [stem if stems.count(stem) == 1 else f"{stem}-{at}" for at, stem in enumerate(stems, 1)]
    with ExitStack() as stack:
        opened = {
            name: faults.attempt(stack.enter_context, open_feed(path, section.encoding))
            for name, path in zip(names, paths, strict=True)
        }
        feeds = {name: files for name, files in opened.items() if files}
        listed = [faults.attempt(_routes, files, name, report) for name, files in feeds.items()]
        if not (readable := [table for table in listed if table is not None]):
            return None
        routes = pd.concat(readable, ignore_index=True)
        if len(readable) == len(section.feeds):  # or else the recipe may name a route of a missing feed
            routes = _chosen_routes(routes, section, report)
        for name in sorted(feeds.keys() - set(routes["feed"])):
            report.caution(f"The recipe chooses no route of the feed {name}.")
        read = {
            name: faults.attempt(_read_feed, feeds[name], name, chosen, section, report)
            for name, chosen in routes.groupby("feed", sort=False)
        }
    if not (parts := {name: part for name, part in read.items() if part}):
        return None
    merged = {}
    for field in fields(Timetable):
        tables = {name: getattr(part, field.name) for name, part in parts.items()}
        merged[field.name] = pd.concat(
            [_prefixed(table, name) if len(paths) > 1 else table for name, table in tables.items()],
            ignore_index=True,
        )
    whole = Timetable(**merged)
    named = whole.routes.drop_duplicates("route").set_index("route")
    name_of = whole.trips.set_index("trip")["route"].map(named["mode"] + " " + named["name"])
    return replace(whole, runs=distinct_runs(whole.runs, whole.calls, whole.stops, name_of, report))


def _prefixed(table: pd.DataFrame, feed: str) -> pd.DataFrame:
    return table.assign(
        **{column: f"{feed}:" + table[column].astype("str") for column in _FEED_IDS & set(table)}
    )


def _routes(files: FeedFiles, feed: str, report: Report) -> pd.DataFrame:
    table = files.table("routes")
    kind = numbers(table, "route_type")
    refuse(table, (kind < 0) | (kind > 9999), "route_type is {route_type}, which is no GTFS route type")
    table = table.assign(route_type=kind.astype(int), feed=feed, name=table["route_id"])
    for column in ("route_long_name", "route_short_name"):
        table["name"] = table["name"].mask(table[column] != "", table[column])
    table["mode"] = table["route_type"].map(_MODE_OF_TYPE).astype("str").fillna("other")
    return without_repeats(table, ["route_id"], ["route_type"], feed, report)


def _chosen_routes(routes: pd.DataFrame, section: TransitSection, report: Report) -> pd.DataFrame:
    wanted = pd.Series(True, index=routes.index)
    if section.modes:
        wanted = routes["mode"].isin(section.modes) | routes["route_type"].isin(section.modes)
        report.left_out("Transit routes", (~wanted).sum(), "of a mode that the recipe does not choose")
    named = ~_named(routes, section.drop_routes, "drop_routes")
    if section.routes:
        named &= _named(routes, section.routes, "routes")
    report.left_out("Transit routes", (wanted & ~named).sum(), "which the recipe does not choose")
    if not (wanted & named).any():
        held = some(f"{count} of mode {mode}" for mode, count in routes["mode"].value_counts().items())
        raise InputError(
            f"`modes`, `routes` and `drop_routes` under [transit] leave no route. The feeds have {held}."
        )
    return routes[wanted & named]


def _named(routes: pd.DataFrame, names: Sequence[str], key: str) -> pd.Series:
    """Which routes `names` mean: each is an id or, failing that, a short or a long name."""
    forms = [routes[column] for column in _NAMES]
    forms += [routes["feed"] + ":" + form for form in forms]
    found = pd.Series(False, index=routes.index)
    for name in names:
        matches = pd.concat([form == name for form in forms], axis=1)
        if not matches.any(axis=None):
            known = sorted({*forms[0], *forms[1]} - {""})
            near = get_close_matches(name, known, n=1)
            hint = f"Did you mean {near[0]!r}?" if near else f"The feeds have {some(known, 30)}."
            raise InputError(f"`{key}` under [transit] names {name!r}, which no feed has. {hint}")
        found |= matches.iloc[:, matches.any().argmax()].set_axis(routes.index)
    return found


def _read_feed(
    files: FeedFiles, name: str, routes: pd.DataFrame, section: TransitSection, report: Report
) -> Timetable:
    trips = without_repeats(files.table("trips"), ["trip_id", "route_id", "service_id"], [], name, report)
    every_trip = trips["trip_id"].drop_duplicates()
    listed = files.table("routes")["route_id"].drop_duplicates()
    route = match_ids(trips["route_id"], listed.tolist())
    report.left_out(f"Vehicle trips of {name}", (route < 0).sum(), "on a route that routes.txt lacks")
    trips = trips.assign(route_id=listed.to_numpy()[route])[route >= 0]
    trips = trips[trips["route_id"].isin(routes["route_id"])]
    calendar = Calendar(files, trips)
    report.left_out(f"Vehicle trips of {name}", calendar.undated, "whose service_id is in no calendar")
    # Yesterday's trips may run past midnight, and a window past midnight meets tomorrow's.
    offsets = [-1, 0, 1] if section.window[1] > DAY_S else [-1, 0]
    days = {day: calendar.trips_on(section.date + dt.timedelta(days=day)) for day in offsets}
    running = pd.concat([pd.DataFrame({"trip": ids, "day": day}) for day, ids in days.items()])
    on_routes = trips.drop_duplicates(["trip_id", "route_id"])
    faults = {
        trip: f"{files.source}, trips.txt, row {row}: trip_id {trip!r} is listed twice, on different routes"
        for row, trip in on_routes["trip_id"][on_routes.duplicated("trip_id")].items()
    }
    trips = trips.drop_duplicates("trip_id")  # under several service ids, it runs on the days of each
    if running.empty:
        raise calendar.no_service(section.date)
    stops = read_stops(files.table("stops"), name, report)
    route_of = trips.set_index("trip_id")["route_id"]
    table = files.table("stop_times", running["trip"].unique())
    calls = read_calls(table, stops, route_of.map(routes.set_index("route_id")["name"]), faults, name, report)
    if calls.empty:
        raise InputError(
            f"{files.source}, stop_times.txt has no usable times for the trips that run on {section.date}. "
            "Check that it has arrival_time or departure_time, and that its trip and stop ids are those of "
            "trips.txt and stops.txt."
        )
    headways = files.table("frequencies")
    trip = match_ids(headways["trip_id"], every_trip.tolist())
    report.left_out(f"Headways of {name}", (trip < 0).sum(), "for a trip that trips.txt lacks")
    runs = _runs(
        running, calls, headways.assign(trip_id=every_trip.to_numpy()[trip])[trip >= 0], section, name, report
    )
    ends = runs["trip"].map(calls.groupby("trip")["arrival"].max()) + runs["shift"] + runs["span"]
    if days[0].empty and not (ends > section.window[0]).any():
        raise calendar.no_service(section.date)
    report.left_out(
        f"Vehicle trips of {name}", (~days[0].isin(calls["trip"])).sum(), "with no usable stop times"
    )
    report.read(
        f"Transit: {name} has {len(listed):,} routes and {stops['station'].nunique():,} stations. "
        f"The chosen routes list {len(days[0]):,} vehicle trips on {section.date:%A} {section.date}."
    )
    trips = trips[trips["trip_id"].isin(runs["trip"])]
    visits = pd.DataFrame({"route_id": calls["trip"].map(route_of), "station": calls["station"]})
    visits = visits.drop_duplicates().merge(stops.drop_duplicates("station"))
    line = lines_of(routes, visits, section.line_by, name, report)
    is_joined = trips["route_id"].map(line.duplicated(keep=False))  # each id may have its own direction 0
    transfers = read_transfers(files.table("transfers"), stops, name, report)
    has_rule = calls["platform"].isin(transfers[["from_platform", "to_platform"]].to_numpy().ravel())
    return Timetable(
        stops=stops.rename_axis("stop_id").reset_index(),
        transfers=transfers,
        routes=routes[["route_id", "name", "mode", "route_type", "feed"]].assign(route=line.to_numpy()),
        trips=pd.DataFrame(
            {
                "trip": trips["trip_id"],
                "route": trips["route_id"].map(line),
                "direction": trips["direction_id"].str.removesuffix(".0").mask(is_joined, ""),
            }
        ),
        calls=calls.assign(platform=calls["platform"].where(has_rule, "")),
        runs=runs,
    )


def _runs(
    running: pd.DataFrame,
    calls: pd.DataFrame,
    table: pd.DataFrame,
    section: TransitSection,
    feed: str,
    report: Report,
) -> pd.DataFrame:
    """A trip in frequencies.txt is a template: only the gaps between its times count."""
    table = table[table["trip_id"].isin(running["trip"])]
    table = table.assign(
        start=seconds(table["start_time"]),
        end=seconds(table["end_time"]),
        headway=numbers(table, "headway_secs", blank=0),
        exact=numbers(table, "exact_times", blank=0) == 1,
    )
    for time in ("start", "end"):
        refuse(table, table[time].isna(), not_a_time(f"{time}_time"))
    table["end"] = table["end"].mask(table["end"] < table["start"], table["end"] + DAY_S)
    opens, closes = section.window
    in_window = [(table["start"] + day < closes) & (table["end"] + day > opens) for day in (-DAY_S, 0, DAY_S)]
    is_bad = table["headway"] <= 0
    refuse(table, is_bad & np.any(in_window, axis=0), "headway_secs is {headway_secs}, but must be above 0")
    report.left_out(f"Headways of {feed}", is_bad.sum(), "which are not above 0, outside the window")
    table["headway"] = table["headway"].mask(is_bad, np.inf)
    table = table.drop_duplicates(["trip_id", "start", "end", "headway"]).sort_values(["trip_id", "start"])
    end, following = table["end"], table.groupby("trip_id")["start"].shift(-1)
    end = end.mask((following - end).between(0, 60) & ~table["exact"], following)  # 08:59 means 09:00
    periods = table.assign(trip=table["trip_id"], span=end - table["start"])
    first_call = calls.groupby("trip")["departure"].first()
    runs = running[running["trip"].isin(first_call.index)].merge(
        periods[["trip", "start", "span", "headway", "exact"]], on="trip", how="left"
    )
    shift = DAY_S * runs["day"] + np.nan_to_num(
        runs["start"].to_numpy() - first_call.reindex(runs["trip"]).to_numpy()
    )
    return runs.assign(shift=shift, span=runs["span"].fillna(0), exact=runs["exact"].eq(True)).drop(
        columns="start"
    )
