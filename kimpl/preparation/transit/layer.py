"""The transit layer of an instance, and the pairs that it can serve."""

import pandas as pd

from kimpl.city.network import PAIR
from kimpl.errors import InputError
from kimpl.preparation.demand.tally import amount
from kimpl.preparation.inputs import Inputs
from kimpl.preparation.recipe import Recipe
from kimpl.preparation.report import Report, some
from kimpl.preparation.transit import r5, router
from kimpl.preparation.transit.changes import changes
from kimpl.preparation.transit.rides import Path, Rides


def build_transit(inputs: Inputs, recipe: Recipe, report: Report) -> dict[str, pd.DataFrame]:
    """The tables `stations`, `lines`, `links`, `legs` and `demand`.

    A pair with no transit path is left out: with no rival, AMoD's profit on it would have no bound.
    """
    timetable, service, walking, zones = inputs.timetable, inputs.service, inputs.walking, inputs.area
    pairs, rides, on_foot = inputs.demand.frame, Rides(service), recipe.walking
    pairs = _keep(
        pairs,
        pairs["trips"] >= recipe.pairs.min_trips,
        f"with fewer than {amount(recipe.pairs.min_trips)} trips an hour",
        "Lower `min_trips` under [pairs].",
        report,
    )
    if inputs.r5_files:
        options = r5.itineraries(*inputs.r5_files, zones, pairs, timetable.routes, recipe, report)
        paths = r5.reference_paths(options, timetable, service, rides, recipe, report)
    else:
        sites, points = (table[["lon", "lat"]].to_numpy() for table in (zones, service.stations))
        access = walking.walks(sites, points, on_foot.max_access_m)
        paths = router.reference_paths(
            pairs,
            pd.Index(zones["zone"]),
            access.assign(minutes=access["metres"] * 0.06 / on_foot.speed),
            rides,
            changes(service.stations, rides.platforms, timetable.transfers, walking, on_foot, report),
            recipe.transit,
        )
    served = _served(pairs, paths, recipe, report)
    paths = [paths[number] for number in served["path"].astype(int)]
    _describe(paths, rides, report)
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
    if (share := pairs["trips"][~wanted].sum() / pairs["trips"].sum()) >= 0.05:
        report.caution(f"Left out: {share:.0%} of the trips, on {(~wanted).sum():,} pairs {why}. {advice}")
    return pairs[wanted]


def _describe(paths: list[Path], rides: Rides, report: Report) -> None:
    line = rides.table["line"].tolist()
    boarded = [[line[ride] for ride in path.rides] for path in paths]
    counts = pd.Series([len(used) for used in boarded]).value_counts().sort_index()
    report.result(
        f"Pairs by boardings: {', '.join(f'{pairs:,} with {count}' for count, pairs in counts.items())}. "
        f"The median walk is {pd.Series([path.walk_m for path in paths]).median():,.0f} m."
    )
    if twice := sum(len(set(used)) < len(used) for used in boarded):
        report.result(f"Pairs that board one line twice, for which the model counts one wait: {twice:,}.")
