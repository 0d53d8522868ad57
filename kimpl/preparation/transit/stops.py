"""A feed's stations, its transfers, and the calls that its trips make, each with a time."""

import numpy as np
import pandas as pd

from kimpl.city.instance_checks import refuse
from kimpl.preparation.geometry import Floats, metres
from kimpl.preparation.report import Report
from kimpl.preparation.transit.calendar import DAY_S, seconds
from kimpl.tables import match_ids, numbers


def read_stops(table: pd.DataFrame, feed: str, report: Report) -> pd.DataFrame:
    """By stop id: the `station` that the stop belongs to, and that station's `name, lon, lat`."""
    table = table.assign(
        lon=numbers(table, "stop_lon", blank=np.nan), lat=numbers(table, "stop_lat", blank=np.nan)
    )
    refuse(
        table,
        (table["lon"].abs() > 180) | (table["lat"].abs() > 90),
        "stop_lon {stop_lon} and stop_lat {stop_lat} are not degrees of longitude and latitude",
    )
    table = without_repeats(table, ["stop_id"], ["lon", "lat", "parent_station"], feed, report)
    parent = match_ids(table["parent_station"], table["stop_id"].tolist())
    dangling = (parent < 0) & (table["parent_station"] != "")
    report.filled(
        f"Stops of {feed} whose parent station is not listed",
        dangling.sum(),
        "each placed with the stops that name the same parent",
    )
    row = np.where(parent < 0, np.arange(len(table)), parent)
    first_sibling = table.assign(row=row).sort_values("stop_id").groupby("parent_station")["row"].first()
    siblings = table["parent_station"].map(first_sibling).to_numpy()
    is_close = metres(table[["lon", "lat"]].to_numpy(), table[["lon", "lat"]].to_numpy()[siblings]) < 300
    row = np.where(dangling & is_close, siblings, row)
    stops = table.iloc[row].set_axis(pd.Index(table["stop_id"]))
    for axis in ("lon", "lat"):
        own = pd.Series(table[axis].to_numpy(), index=stops.index)
        stops[axis] = stops[axis].fillna(own.groupby(row).transform("mean"))
    stops = stops.rename(columns={"stop_id": "station", "stop_name": "name"})
    return stops[["station", "name", "lon", "lat"]].dropna()


def without_repeats(
    table: pd.DataFrame, keys: list[str], values: list[str], feed: str, report: Report
) -> pd.DataFrame:
    """The table less rows that say the same again. Rows that share `keys` and differ are refused."""
    distinct = table.drop_duplicates([*keys, *values])
    report.left_out(
        f"Rows of {feed}", len(table) - len(distinct), f"repeating an earlier {' and '.join(keys)}"
    )
    named = ", ".join(f"{key} {{{key}!r}}" for key in keys)
    refuse(distinct, distinct.duplicated(keys), f"{named} is listed twice, with different values")
    return distinct


def read_transfers(table: pd.DataFrame, stops: pd.DataFrame, feed: str, report: Report) -> pd.DataFrame:
    """`from_station, to_station, minutes`: NaN if no time is stated, and infinite if it is forbidden."""
    kind = numbers(table, "transfer_type", blank=0)
    minutes = np.where(kind == 3, np.inf, numbers(table, "min_transfer_time", blank=np.nan) / 60)
    refuse(table, minutes < 0, "min_transfer_time is {min_transfer_time}, but must be 0 or more")
    first, second = (match_ids(table[end], stops.index) for end in ("from_stop_id", "to_stop_id"))
    general = (table.filter(regex="_(route|trip)_id") == "").all(axis=1).to_numpy() & (kind <= 3)
    known = (first >= 0) & (second >= 0)
    report.left_out(f"Transfers of {feed}", (~general).sum(), "which hold only for certain routes or trips")
    report.left_out(f"Transfers of {feed}", (general & ~known).sum(), "naming an unknown stop")
    station = stops["station"].to_numpy()
    rules = pd.DataFrame({"from_station": station[first], "to_station": station[second], "minutes": minutes})
    # A ban between two platforms says nothing of the others in their stations.
    names_stations = (station[first] == stops.index[first]) & (station[second] == stops.index[second])
    rules = rules[general & known & (names_stations | (kind != 3))]
    return rules.groupby(["from_station", "to_station"], as_index=False)["minutes"].min()


def read_calls(table: pd.DataFrame, stops: pd.DataFrame, feed: str, report: Report) -> pd.DataFrame:
    """`trip, station, arrival, departure, boards, alights` for each call, in travel order.

    Times are in seconds. A blank one is interpolated by distance between the timed calls around it.
    """
    table = table.assign(
        stop_sequence=numbers(table, "stop_sequence").astype(int),
        arrival=seconds(table, "arrival_time", blank_allowed=True),
        departure=seconds(table, "departure_time", blank_allowed=True),
        along=numbers(table, "shape_dist_traveled", blank=np.nan),
    )
    table = without_repeats(table, ["trip_id", "stop_sequence"], ["stop_id", "departure"], feed, report)
    table = table.assign(stop=match_ids(table["stop_id"], stops.index))
    report.left_out(f"Stop times of {feed}", (table["stop"] < 0).sum(), "at a stop with no known position")
    table = table[table["stop"] >= 0].sort_values(["trip_id", "stop_sequence"], ignore_index=True)
    at = stops.iloc[table["stop"]]
    calls = pd.DataFrame(
        {
            "trip": table["trip_id"],
            "station": at["station"].to_numpy(),
            "arrival": table["arrival"].fillna(table["departure"]),
            "departure": table["departure"].fillna(table["arrival"]),
            "boards": ~table["pickup_type"].isin(["1", "1.0"]),
            "alights": ~table["drop_off_type"].isin(["1", "1.0"]),
        }
    )
    trip = pd.Series(calls["trip"].factorize()[0])
    calls = _unwrapped(calls, trip, feed, report)
    calls = _interpolated(calls, trip, _distances(at[["lon", "lat"]].to_numpy(), table["along"], trip))
    untimed = calls["departure"].isna()
    blank = table[["arrival", "departure"]].isna().all(axis=1)
    report.filled(f"Blank stop times of {feed}", (blank & ~untimed).sum(), "interpolated by distance")
    report.left_out(f"Stop times of {feed}", untimed.sum(), "blank, with no time both before and after them")
    calls, trip = calls[~untimed], trip[~untimed]
    backwards = (calls["arrival"] < calls["departure"].groupby(trip).shift()) | (
        calls["departure"] < calls["arrival"]
    )
    report.left_out(f"Vehicle trips of {feed}", trip[backwards].nunique(), "whose times run backwards")
    return calls[~trip.isin(trip[backwards])].reset_index(drop=True)


def _unwrapped(calls: pd.DataFrame, trip: pd.Series, feed: str, report: Report) -> pd.DataFrame:
    """Some feeds write 00:05 for 24:05. A clock that jumps back by half a day has passed midnight."""
    times = pd.Series(calls[["arrival", "departure"]].to_numpy().ravel())
    owner = np.repeat(trip.to_numpy(), 2)
    wraps = times.groupby(owner).ffill().groupby(owner).diff() < -DAY_S / 2
    report.filled(
        f"Vehicle trips of {feed} whose clock restarts at midnight", wraps.sum(), "read as past 24:00"
    )
    arrival, departure = (times + DAY_S * wraps.groupby(owner).cumsum()).to_numpy().reshape(-1, 2).T
    return calls.assign(arrival=arrival, departure=departure)


def _distances(points: Floats, stated: pd.Series, trip: pd.Series) -> pd.Series:
    """How far along its trip each call is: as the feed states for every call, or else in straight lines."""
    steps = pd.Series(np.maximum(metres(points, np.roll(points, 1, axis=0)), 1.0))
    unusable = (stated.isna() | (stated.groupby(trip).diff() <= 0)).groupby(trip).transform("any")
    return stated.where(~unusable, steps.mask(trip != trip.shift(), 0).groupby(trip).cumsum())


def _interpolated(calls: pd.DataFrame, trip: pd.Series, along: pd.Series) -> pd.DataFrame:
    timed = along.where(calls["departure"].notna()).groupby(trip)
    share = (along - timed.ffill()) / (timed.bfill() - timed.ffill())
    before, after = calls["departure"].groupby(trip).ffill(), calls["arrival"].groupby(trip).bfill()
    estimate = before + share * (after - before)
    return calls.assign(
        arrival=calls["arrival"].fillna(estimate), departure=calls["departure"].fillna(estimate)
    )
