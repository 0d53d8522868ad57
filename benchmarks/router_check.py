"""Compare the built-in transit router with ferrobus, a timetable router, on a recipe's pairs.

    python benchmarks/router_check.py data/sao-paulo.toml

The recipe's streets must be an OSM .pbf file and its feeds zips. Our time is walking, riding and half of
each boarded line's headway. That of ferrobus is its mean over departures spread through the window. It
gets the feeds whole, but for the recipe's `modes`, and boards only at the few stops nearest to the origin.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import ferrobus
import gtfs_kit
import numpy as np
import pandas as pd

import kimpl
from kimpl.city.network import PAIR
from kimpl.preparation.recipe import MODES
from kimpl.preparation.recipe_files import read_recipe
from kimpl.preparation.sources import fetch
from kimpl.preparation.zones import read_zones

STEP_S = 173  # a prime, so that departures do not keep step with any headway


def compare(path: Path) -> pd.DataFrame:
    """A row a pair: `ours` and `theirs` in minutes, and the share of departures at which ferrobus rides."""
    recipe, instance = read_recipe(path), kimpl.prepare(path)
    boarded = instance.legs.drop_duplicates([*PAIR, "line"]).merge(instance.lines)
    wait = (30 / boarded["scheduled_frequency"]).groupby([boarded[end] for end in PAIR]).sum()
    ours = instance.demand.set_index(PAIR)["transit_min"] + wait

    walk_s = round(recipe.walking.max_access_m * 3.6 / recipe.walking.speed)
    with TemporaryDirectory() as scratch:
        folders = [f"{scratch}/{number}" for number in range(len(recipe.transit.feeds))]
        for source, folder in zip(recipe.transit.feeds, folders, strict=True):
            feed = gtfs_kit.read_feed(fetch(source, path.parent), dist_units="km")
            if types := [kind for mode in recipe.transit.modes for kind in MODES.get(mode, [mode])]:
                feed = feed.restrict_to_routes(feed.routes["route_id"][feed.routes["route_type"].isin(types)])
            feed.expand_frequencies().to_file(folder)  # headways, written out as trips
        streets = fetch(recipe.walking.file or recipe.roads.file, path.parent)
        model = ferrobus.create_transit_model(
            str(streets), folders, recipe.transit.date, max_transfer_time=300
        )
    zones = read_zones(recipe.zones, path.parent).frame
    zones = zones[zones["zone"].isin(instance.zones["zone"])]
    points = {
        zone.zone: ferrobus.create_transit_point(zone.lat, zone.lon, model, walk_s, max_nearest_stops=200)
        for zone in zones.itertuples()
    }
    rows = []
    for origin, destinations in instance.demand.groupby("origin")["destination"]:
        ends = [points[zone] for zone in destinations]
        for time in range(*recipe.transit.window, STEP_S):
            found = ferrobus.find_routes_one_to_many(
                model, points[origin], ends, time, recipe.transit.max_boardings - 1
            )
            rows += [
                (origin, zone, route["travel_time_seconds"] / 60, route["used_transit"])
                for zone, route in zip(destinations, found, strict=True)
                if route
            ]
    theirs = pd.DataFrame(rows, columns=[*PAIR, "theirs", "rides"]).groupby(PAIR).mean()
    return theirs.reindex(ours.index).assign(ours=ours)


def main() -> None:
    """Print the differences."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recipe", type=Path)
    pairs = compare(parser.parse_args().recipe)
    both = pairs[pairs["rides"] == 1]
    gap = both["ours"] - both["theirs"]
    print(f"Pairs: {len(pairs)}; ferrobus finds no way for {pairs['theirs'].isna().sum()}")
    print(f"Pairs on which ferrobus rides at every departure, and never just walks: {len(both)}")
    print(f"Mean minutes: built-in {both['ours'].mean():.1f}, ferrobus {both['theirs'].mean():.1f}")
    print("Built-in less ferrobus, 5th, 50th and 95th percentiles:", np.percentile(gap, [5, 50, 95]).round(1))
    print(f"Within 5 minutes: {(gap.abs() <= 5).mean():.0%}")
    print(f"Correlation: {both['ours'].corr(both['theirs']):.2f}")
    print("Largest differences:", both.loc[gap.abs().nlargest(5).index].round(1), sep="\n")


if __name__ == "__main__":
    main()
