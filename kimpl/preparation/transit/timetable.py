"""The service of one or more GTFS feeds around the recipe's date, as one set of tables."""

import datetime as dt
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, fields
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from kimpl.city.instance_checks import refuse
from kimpl.errors import InputError
from kimpl.preparation.recipe import MODES, TransitSection
from kimpl.preparation.report import Report, some
from kimpl.preparation.transit.calendar import DAY_S, Calendar, seconds
from kimpl.preparation.transit.files import FeedFiles, open_feed
from kimpl.preparation.transit.stops import read_calls, read_stops, read_transfers, without_repeats
from kimpl.tables import match_ids, numbers

_MODE_OF_TYPE = {number: mode for mode, types in MODES.items() for number in types}
_FEED_IDS = {"station", "from_station", "to_station", "route", "trip"}
_NAMES = ("route_id", "route_short_name", "route_long_name")


@dataclass(frozen=True)
class Timetable:
    """With several feeds, every id starts with its feed's name and a colon.

    A row of `runs` says that a trip's calls happen `shift` seconds later than written, counting from
    midnight on the recipe's date: once if `headway` is NaN, and else at that headway for `span` seconds,
    on the dot if `exact`.
    """

    stops: pd.DataFrame  # stop_id, station, name, lon, lat
    transfers: pd.DataFrame  # from_station, to_station, minutes
    routes: pd.DataFrame  # route, route_id, mode
    trips: pd.DataFrame  # trip, route, direction
    calls: pd.DataFrame  # trip, station, arrival, departure, boards, alights
    runs: pd.DataFrame  # trip, shift, span, headway, exact


def read_timetable(paths: Sequence[Path], section: TransitSection, report: Report) -> Timetable:
    """Read the routes that the recipe chooses from each feed."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("`feeds` under [transit] lists one feed twice, which would double its service.")
    start, end = section.window
    if start < DAY_S < end:
        report.read(f"The transit window passes midnight, and lasts {(end - start) / 3600:g} h.")
    stems = [path.name.removesuffix(".zip") for path in paths]
    names = [stem if stems.count(stem) == 1 else f"{stem}-{at}" for at, stem in enumerate(stems, 1)]
    with ExitStack() as stack:
        feeds = {name: stack.enter_context(open_feed(path)) for name, path in zip(names, paths, strict=True)}
        routes = _chosen_routes(feeds, section, report)
        parts = {
            name: _read_feed(feeds[name], name, chosen, section, report)
            for name, chosen in routes.groupby("feed", sort=False)
        }
    merged = {}
    for field in fields(Timetable):
        tables = {name: getattr(part, field.name) for name, part in parts.items()}
        merged[field.name] = pd.concat(
            [_prefixed(table, name) if len(paths) > 1 else table for name, table in tables.items()],
            ignore_index=True,
        )
    return Timetable(**merged)


def _prefixed(table: pd.DataFrame, feed: str) -> pd.DataFrame:
    return table.assign(
        **{column: f"{feed}:" + table[column].astype("str") for column in _FEED_IDS & set(table)}
    )


def _chosen_routes(feeds: dict[str, FeedFiles], section: TransitSection, report: Report) -> pd.DataFrame:
    tables = []
    for name, files in feeds.items():
        table = files.table("routes")
        table = table.assign(route_type=numbers(table, "route_type").astype(int), feed=name)
        tables.append(without_repeats(table, ["route_id"], ["route_type"], name, report))
    routes = pd.concat(tables, ignore_index=True)
    routes["mode"] = routes["route_type"].map(_MODE_OF_TYPE).fillna("other")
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
    trips = without_repeats(files.table("trips"), ["trip_id"], ["route_id", "service_id"], name, report)
    every_trip = trips["trip_id"]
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
    running = pd.concat([pd.DataFrame({"trip": ids, "shift": day * DAY_S}) for day, ids in days.items()])
    if running.empty:
        raise calendar.no_service(section.date)
    stops = read_stops(files.table("stops"), name, report)
    calls = read_calls(files.table("stop_times", running["trip"].unique()), stops, name, report)
    if calls.empty:
        raise InputError(
            f"{files.source}, stop_times.txt has no usable times for the trips that run on {section.date}. "
            "Check that its trip and stop ids are those of trips.txt and stops.txt."
        )
    headways = files.table("frequencies")
    trip = match_ids(headways["trip_id"], every_trip.tolist())
    report.left_out(f"Headways of {name}", (trip < 0).sum(), "for a trip that trips.txt lacks")
    runs = _runs(running, calls, headways.assign(trip_id=every_trip.to_numpy()[trip])[trip >= 0])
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
    return Timetable(
        stops=stops.rename_axis("stop_id").reset_index(),
        transfers=read_transfers(files.table("transfers"), stops, name, report),
        routes=routes.assign(route=routes["route_id"])[["route", "route_id", "mode"]],
        trips=pd.DataFrame(
            {
                "trip": trips["trip_id"],
                "route": trips["route_id"],
                "direction": trips["direction_id"].str.removesuffix(".0"),
            }
        ),
        calls=calls,
        runs=runs,
    )


def _runs(running: pd.DataFrame, calls: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """A trip in frequencies.txt is a template: only the gaps between its times count."""
    table = table.assign(
        start=seconds(table, "start_time"),
        end=seconds(table, "end_time"),
        headway=numbers(table, "headway_secs"),
        exact=numbers(table, "exact_times", blank=0) == 1,
    )
    refuse(table, table["headway"] <= 0, "headway_secs is {headway_secs}, but must be above 0")
    table = table.drop_duplicates(["trip_id", "start", "end", "headway"]).sort_values(["trip_id", "start"])
    end = table["end"].mask(table["end"] < table["start"], table["end"] + DAY_S)
    following = table.groupby("trip_id")["start"].shift(-1)
    end = end.mask((following - end).between(0, 60) & ~table["exact"], following)  # 08:59 means 09:00
    periods = table.assign(trip=table["trip_id"], span=end - table["start"])
    first_call = calls.groupby("trip")["departure"].first()
    runs = running[running["trip"].isin(first_call.index)].merge(
        periods[["trip", "start", "span", "headway", "exact"]], on="trip", how="left"
    )
    shift = runs["shift"] + np.nan_to_num(
        runs["start"].to_numpy() - first_call.reindex(runs["trip"]).to_numpy()
    )
    return runs.assign(shift=shift, span=runs["span"].fillna(0), exact=runs["exact"].eq(True)).drop(
        columns="start"
    )
