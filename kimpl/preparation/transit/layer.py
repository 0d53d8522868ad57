"""The transit layer of an instance, and the pairs that it can serve."""

import pathlib
from collections.abc import Sequence

import geopandas as gpd
import pandas as pd

from kimpl.city.network import PAIR
from kimpl.errors import InputError
from kimpl.preparation.demand.tally import amount
from kimpl.preparation.recipe import Recipe
from kimpl.preparation.report import Report, some
from kimpl.preparation.roads.walking import Walking
from kimpl.preparation.transit import r5, router
from kimpl.preparation.transit.lines import build_service
from kimpl.preparation.transit.rides import Path, Rides
from kimpl.preparation.transit.study_area import stations_inside
from kimpl.preparation.transit.timetable import Timetable


def build_transit(
    timetable: Timetable,
    zones: gpd.GeoDataFrame,
    pairs: pd.DataFrame,
    walking: Walking,
    recipe: Recipe,
    report: Report,
    r5_files: tuple[pathlib.Path, Sequence[pathlib.Path]] | None = None,
) -> dict[str, pd.DataFrame]:
    """The tables `stations`, `lines`, `links`, `legs` and `demand`. With its street map and feeds, R5 routes.

    A pair with no transit path is left out: with no rival, AMoD's profit on it would have no bound.
    """
    on_foot = recipe.walking
    inside = stations_inside(
        timetable.stops,
        zones,
        walking,
        margin_m=recipe.transit.margin_m,
        max_access_m=on_foot.max_access_m,
        report=report,
    )
    service = build_service(timetable, inside, recipe.transit, report)
    rides = Rides(service)
    pairs = _keep(
        pairs,
        pairs["trips"] >= recipe.pairs.min_trips,
        f"with fewer than {amount(recipe.pairs.min_trips)} trips an hour",
        "Lower `min_trips` under [pairs].",
        report,
    )
    if r5_files:
        options = r5.itineraries(*r5_files, zones, pairs, sorted(set(timetable.routes["mode"])), recipe)
        paths = r5.reference_paths(options, timetable, service, rides, recipe.transit, report)
    else:
        sites, points = (table[["lon", "lat"]].to_numpy() for table in (zones, service.stations))
        access = walking.walks(sites, points, on_foot.max_access_m)
        paths = router.reference_paths(
            pairs,
            pd.Index(zones["zone"]),
            access.assign(minutes=access["metres"] * 0.06 / on_foot.speed),
            rides,
            router.changes(service.stations, timetable.transfers, walking, on_foot, report),
            stations=len(points),
            section=recipe.transit,
        )
    served = _served(pairs, paths, recipe, report)
    paths = [paths[number] for number in served["path"].astype(int)]
    _describe(paths, rides, service.lines["line"], report)
    return {
        "stations": service.stations,
        "lines": service.lines,
        "links": service.links,
        "legs": rides.legs(paths),
        "demand": served[[*PAIR, "trips", "transit_min"]].round({"transit_min": 2}),
    }


def _served(pairs: pd.DataFrame, paths: list[Path], recipe: Recipe, report: Report) -> pd.DataFrame:
    found = pd.DataFrame(
        [
            (path.origin, path.destination, number, path.minutes, path.walk_m)
            for number, path in enumerate(paths)
        ],
        columns=[*PAIR, "path", "transit_min", "walk_m"],
    )
    pairs = pairs.merge(found, on=PAIR, how="left")
    has_path = pairs["path"].notna()
    cut_off = sorted(set(pairs[PAIR].stack()) - set(pairs.loc[has_path, PAIR].stack()))
    pairs = _keep(
        pairs,
        has_path,
        "with no transit path" + (f" (every pair of the zones {some(cut_off)})" if cut_off else ""),
        "Check that the feeds serve the zones, or raise `max_access_m` under [walking].",
        report,
    )
    if limit := recipe.pairs.max_walk_m:
        why = f"with more than {amount(limit)} m of walking"
        pairs = _keep(pairs, pairs["walk_m"] <= limit, why, "Raise `max_walk_m` under [pairs].", report)
    return pairs


def _keep(pairs: pd.DataFrame, wanted: pd.Series, why: str, advice: str, report: Report) -> pd.DataFrame:
    if not wanted.any():
        raise InputError(f"No pair of zones is left after removing the {len(pairs):,} {why}. {advice}")
    report.left_out("Pairs", (~wanted).sum(), why)
    report.left_out("Trips an hour", pairs["trips"][~wanted].sum(), "on those pairs")
    return pairs[wanted]


def _describe(paths: list[Path], rides: Rides, lines: pd.Series, report: Report) -> None:
    line = rides.table["line"].tolist()
    boarded = [[line[ride] for ride in path.rides] for path in paths]
    counts = pd.Series([len(used) for used in boarded]).value_counts().sort_index()
    report.result(
        f"Pairs by boardings: {', '.join(f'{pairs:,} with {count}' for count, pairs in counts.items())}. "
        f"The median walk is {pd.Series([path.walk_m for path in paths]).median():,.0f} m."
    )
    if twice := sum(len(set(used)) < len(used) for used in boarded):
        report.result(f"Pairs that board one line twice, for which the model counts one wait: {twice:,}.")
    if unused := sorted(set(lines).difference(*boarded)):
        report.result(f"Lines that are on no pair's path, and still run: {len(unused):,} ({some(unused)}).")
