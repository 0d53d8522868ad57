"""The calls that a feed's trips make, each with a time. What is wrong with them is mended or marked."""

from collections import Counter

import numpy as np
import pandas as pd

from kimpl.errors import InputError
from kimpl.preparation.geometry import Floats, metres
from kimpl.preparation.report import Report, some
from kimpl.preparation.transit.calendar import DAY_S, not_a_time, seconds
from kimpl.tables import match_ids, numbers

BACKWARDS = "whose times run backwards"
_TIMES = ["arrival", "departure"]
_FAR_OFF_S = 3000  # a little under an hour, so that a wrong hour counts and a traffic jam does not
_STANDSTILL_S, _STANDSTILL_M_PER_S = 7200, 1.0


def read_calls(
    table: pd.DataFrame,
    stops: pd.DataFrame,
    line_of: pd.Series,
    faults: dict[str, str],
    feed: str,
    report: Report,
) -> pd.DataFrame:
    """`trip, station, platform, arrival, departure, boards, alights, fault` for each call, in travel order.

    Times are in seconds. A trip that cannot be used has a `fault`, which matters only if it runs in the
    window: so each of its calls has the trip's earliest time as `departure`, and its latest as `arrival`.
    `line_of` gives each trip's line, by name, and `faults` those that are known already.
    """
    table = table.assign(
        order=_numbers_or_nan(table, "stop_sequence"),
        along=_numbers_or_nan(table, "shape_dist_traveled"),
        **{time: seconds(table[f"{time}_time"]) for time in _TIMES},
    )
    distinct = table.drop_duplicates(["trip_id", "order", "stop_id", "departure"])
    report.left_out(
        f"Rows of {feed}", len(table) - len(distinct), "repeating an earlier trip_id and stop_sequence"
    )
    table, faults = distinct, _unreadable(distinct) | faults
    table = table.assign(stop=match_ids(table["stop_id"], stops.index))
    report.left_out(f"Stop times of {feed}", (table["stop"] < 0).sum(), "at a stop with no known position")
    table = table[table["stop"] >= 0].sort_values(["trip_id", "order"], ignore_index=True)
    at, trip = stops.iloc[table["stop"]], pd.Series(table["trip_id"].factorize()[0])
    points = at[["lon", "lat"]].to_numpy()
    steps = pd.Series(np.maximum(metres(points, np.roll(points, 1, axis=0)), 1.0))
    calls = pd.DataFrame(
        {
            "trip": table["trip_id"],
            "station": at["station"].to_numpy(),
            "platform": at["platform"].to_numpy(),
            "arrival": table["arrival"].fillna(table["departure"]),
            "departure": table["departure"].fillna(table["arrival"]),
            "boards": ~table["pickup_type"].isin(["1", "1.0"]),
            "alights": ~table["drop_off_type"].isin(["1", "1.0"]),
        }
    )
    straight = steps.mask(trip != trip.shift(), 0).groupby(trip).cumsum()
    blank = calls["departure"].isna()
    calls = _mended(_unwrapped(calls, trip, feed, report), trip, line_of, feed, report)
    unusable = (table["along"].isna() | (table["along"].groupby(trip).diff() <= 0)).groupby(trip)
    faults = _standstills(calls, trip, straight, table.attrs["source"]) | faults
    calls = _interpolated(calls, trip, table["along"].where(~unusable.transform("any"), straight))

    untimed = calls["departure"].isna() & ~calls["trip"].isin(faults)
    report.filled(f"Blank stop times of {feed}", (blank & ~untimed).sum(), "interpolated by distance")
    report.left_out(f"Stop times of {feed}", untimed.sum(), "blank, with no time both before and after them")
    calls, trip = calls[~untimed], trip[~untimed]
    backwards = (calls["arrival"] < calls["departure"].groupby(trip).shift()) | (
        calls["departure"] < calls["arrival"]
    )
    faults = dict.fromkeys(calls["trip"][backwards], BACKWARDS) | faults
    is_sound = ~calls["trip"].isin(faults)
    return calls.assign(
        fault=calls["trip"].map(faults).astype("str").fillna(""),
        arrival=calls["arrival"].where(is_sound, calls[_TIMES].max(axis=1).groupby(trip).transform("max")),
        departure=calls["departure"].where(
            is_sound, calls[_TIMES].min(axis=1).groupby(trip).transform("min")
        ),
    ).reset_index(drop=True)


def _numbers_or_nan(table: pd.DataFrame, column: str) -> Floats:
    try:
        return numbers(table, column, blank=np.nan)
    except InputError:
        return pd.to_numeric(table[column], errors="coerce").replace(np.inf, np.nan).to_numpy(dtype=float)


def _unreadable(table: pd.DataFrame) -> dict[str, str]:
    """By trip, the message for a row that cannot be read."""
    checks = [
        (table["order"].isna(), "stop_sequence is {stop_sequence!r}, but must be a whole number"),
        (table.duplicated(["trip_id", "order"]), "stop_sequence {stop_sequence} is listed twice"),
        *(
            (table[time].isna() & (table[f"{time}_time"] != ""), not_a_time(f"{time}_time"))
            for time in _TIMES
        ),
    ]
    faults: dict[str, str] = {}
    for is_bad, cause in checks:
        rows = table[is_bad].drop_duplicates("trip_id")
        for row, cells in zip(rows.index, rows.to_dict("records"), strict=True):
            message = f"{table.attrs['source']}, row {row}: {cause.format(**cells)}"
            faults.setdefault(cells["trip_id"], f"{message} (trip {cells['trip_id']!r})")
    return faults


def _events(calls: pd.DataFrame, trip: pd.Series) -> pd.DataFrame:
    """Each stated arrival and departure in turn, with its `call` and the seconds since the one before."""
    call = np.repeat(np.arange(len(calls)), 2)
    events = pd.DataFrame(
        {"time": calls[_TIMES].to_numpy().ravel(), "call": call, "trip": trip.to_numpy()[call]}
    )
    events = events.dropna()
    return events.assign(step=events.groupby("trip")["time"].diff())


def _with_times(calls: pd.DataFrame, times: pd.Series) -> pd.DataFrame:
    """The calls with their events' new times. One time of a call stands for both."""
    arrival, departure = times.reindex(range(2 * len(calls))).to_numpy().reshape(-1, 2).T
    return calls.assign(
        arrival=np.where(np.isnan(arrival), departure, arrival),
        departure=np.where(np.isnan(departure), arrival, departure),
    )


def _unwrapped(calls: pd.DataFrame, trip: pd.Series, feed: str, report: Report) -> pd.DataFrame:
    """Some feeds write 00:05 for 24:05. A clock that jumps back by most of a day has passed midnight."""
    events = _events(calls, trip)
    wraps = events["step"] < -0.75 * DAY_S
    report.filled(
        f"Vehicle trips of {feed} whose clock restarts at midnight", wraps.sum(), "read as past 24:00"
    )
    return _with_times(calls, events["time"] + DAY_S * wraps.groupby(events["trip"]).cumsum())


def _mended(
    calls: pd.DataFrame, trip: pd.Series, line_of: pd.Series, feed: str, report: Report
) -> pd.DataFrame:
    """Find steps that are hours off the line's usual time for them, and side with most of the trip's times.

    A wrong time between right ones becomes blank. One at either end moves to the usual time.
    """
    events = _events(calls, trip)
    line, station = (
        ids.factorize()[0][events["call"]] for ids in (calls["trip"].map(line_of), calls["station"])
    )
    peers = events["step"].groupby([line, station, np.roll(station, 1), events["call"].diff()])
    usual = peers.transform("median").where(peers.transform("count") >= 3)
    excess = events["step"] - usual
    is_off = (usual >= 0) & (excess.abs() > _FAR_OFF_S) & ((events["step"] < 0) | (excess > 2 * usual))
    times, names = events["time"].copy(), []
    for _, rows in events[events["trip"].isin(events["trip"][is_off])].groupby("trip"):
        offset = excess[rows.index].where(is_off[rows.index], 0).cumsum()
        level = (offset / (_FAR_OFF_S / 2)).round()
        is_right = level == Counter(level).most_common(1)[0][0]
        is_between = is_right.cummax() & is_right[::-1].cummax()[::-1]
        moved = rows["time"] - offset + offset.where(is_right).ffill().bfill()
        times[rows.index] = moved.mask(is_between & ~is_right)
        names.append(calls["trip"].iloc[rows["call"].iloc[0]])
    if names:
        report.caution(
            f"Vehicle trips of {feed} with a time that is far off, mended from their line's other trips: "
            f"{len(names):,} ({some(names, 3)})."
        )
    return _with_times(calls, times)


def _standstills(calls: pd.DataFrame, trip: pd.Series, straight: pd.Series, source: str) -> dict[str, str]:
    """By trip, the message for hours spent at less than a walk, which no other trip could mend."""
    events = _events(calls, trip)
    distance = np.diff(straight.to_numpy()[events["call"]], prepend=0)
    slow = events[(events["step"] > _STANDSTILL_S) & (distance < _STANDSTILL_M_PER_S * events["step"])]
    at = calls.iloc[slow["call"]]
    return {
        name: f"{source}: trip {name!r} takes {step / 3600:.1f} hours to reach or leave the stop {station!r}"
        for name, station, step in zip(at["trip"], at["station"], slow["step"], strict=True)
    }


def _interpolated(calls: pd.DataFrame, trip: pd.Series, along: pd.Series) -> pd.DataFrame:
    """Blank times by the distance `along` the trip, between the timed calls around them."""
    timed = along.where(calls["departure"].notna()).groupby(trip)
    share = (along - timed.ffill()) / (timed.bfill() - timed.ffill())
    before, after = calls["departure"].groupby(trip).ffill(), calls["arrival"].groupby(trip).bfill()
    estimate = before + share * (after - before)
    return calls.assign(
        arrival=calls["arrival"].fillna(estimate), departure=calls["departure"].fillna(estimate)
    )
