"""What feeds list more than once: one line under many route ids, and one trip under several trip ids."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from kimpl.preparation.geometry import nearest
from kimpl.preparation.report import Report, some

SAME_PLACE_M = 300


def lines_of(
    routes: pd.DataFrame, visits: pd.DataFrame, line_by: str, feed: str, report: Report
) -> pd.Series:
    """By `route_id`, the id of its line: the first of the routes that have its name and meet it somewhere.

    `visits` has `route_id, lon, lat` for each stop of each route. Namesakes in two towns stay two lines.
    """
    line = pd.Series(routes["route_id"].to_numpy(), index=routes["route_id"])
    if line_by == "route_id":
        return line
    named = routes[(routes["route_short_name"] != "") | (routes["route_long_name"] != "")]
    namesakes = named[named.duplicated(["mode", "name"], keep=False)]
    visits = visits[visits["route_id"].isin(namesakes["route_id"])]
    points = {route: rows[["lon", "lat"]].to_numpy() for route, rows in visits.groupby("route_id")}
    namesakes = namesakes[namesakes["route_id"].isin(points)]

    def joined(keys: list[str]) -> pd.Series:
        sets = DisjointSet(line.index)
        for _, ids in namesakes.groupby(["mode", "name", *keys])["route_id"]:
            for a, b in combinations(ids, 2):
                if not sets.connected(a, b) and nearest(points[a], points[b])[1].min() < SAME_PLACE_M:
                    sets.merge(a, b)
        first = {route: min(ids, key=lambda id: (len(id), id)) for ids in sets.subsets() for route in ids}
        return line.map(first)

    loosely = joined([])
    line = loosely if line_by == "short_name" else joined(["agency_id", "route_long_name"])
    name = routes.set_index("route_id")["name"]
    if (merged := line.duplicated(keep=False)).any():
        report.caution(
            f"In {feed}, {merged.sum():,} routes that share their names were joined into "
            f"{line[merged].nunique():,} line(s): {some(sorted(set(name[merged])), 5)}. To keep them apart, "
            'write line_by = "route_id" under [transit].'
        )
    if (apart := line != loosely).any():
        report.caution(
            f"In {feed}, several lines that meet have the short name {some(sorted(set(name[apart])), 5)}. If "
            'they are one line, write line_by = "short_name" under [transit].'
        )
    return line


def distinct_runs(
    runs: pd.DataFrame, calls: pd.DataFrame, stops: pd.DataFrame, name_of: pd.Series, report: Report
) -> pd.DataFrame:
    """The runs, less each that has an earlier one's line name, places, start and end, in whatever feed."""
    calls = calls[calls["fault"] == ""]
    place = stops.drop_duplicates("station").set_index("station")[["lon", "lat"]].round(5)
    visits = place.loc[calls["station"]].assign(order=calls.groupby("trip").cumcount().to_numpy())
    trips = (
        calls.assign(path=pd.util.hash_pandas_object(visits, index=False).to_numpy() >> np.uint64(24))
        .groupby("trip")
        .agg(path=("path", "sum"), start=("departure", "first"), end=("arrival", "last"))
    )
    own = trips.reindex(runs["trip"]).set_axis(runs.index)
    keys = runs[["span", "headway"]].assign(
        name=runs["trip"].map(name_of),
        path=own["path"],
        **{end: (own[end] + runs["shift"]).round() for end in ("start", "end")},
    )
    is_repeat = keys.duplicated() & own["path"].notna()
    if repeats := sorted(set(runs["trip"][is_repeat])):
        report.caution(
            "Vehicle trips left out because they repeat another's line, stops and times: "
            f"{len(repeats):,} ({some(repeats, 3)})."
        )
    return runs[~is_repeat]
