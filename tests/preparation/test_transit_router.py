from itertools import pairwise, permutations

import geopandas as gpd
import numpy as np
import pytest
from raw_city import STOPS, both_ways, degrees, feed, path_of, trips, write_town
from shapely import box

import kimpl
from kimpl.errors import InputError

CROSS = both_ways("1", "ABCDE", 10) + both_ways("2", "CFG", 10)
TRANSFERS = "from_stop_id,to_stop_id,transfer_type,min_transfer_time\n"


def prepare(folder, runs, zones, stops=STOPS, transfers="", **sections):
    tables = feed(stops, runs) | {"transfers": TRANSFERS + transfers}
    return kimpl.prepare(write_town(folder, tables, zones, **sections))


def test_a_frequent_local_beats_a_rare_express_until_the_express_saves_more(tmp_path):
    local = both_ways("L", "ABCDE", 4)
    assert path_of(prepare(tmp_path, local + both_ways("X", "AE", 20, hop=1), "AE"), "A", "E")[1] == 8
    assert path_of(prepare(tmp_path, local + both_ways("X", "AE", 15, hop=1), "AE"), "A", "E") == ("X:A-E", 1)


def test_a_rare_variant_of_a_frequent_line_has_its_own_wait(tmp_path):
    runs = both_ways("1", "ABC", 4) + trips("1", "ABCDE", 60) + both_ways("2", "AE", 10, hop=15)
    assert path_of(prepare(tmp_path, runs, "AE"), "A", "E") == ("2:A-E", 15)


def test_the_feeds_transfer_time_counts_and_waiting_does_not(tmp_path):
    assert path_of(prepare(tmp_path, CROSS, "AG"), "A", "G") == ("1:A-B 1:B-C 2:C-F 2:F-G", 8)
    assert path_of(prepare(tmp_path, CROSS, "AG", transfers="C,C,2,180\n"), "A", "G")[1] == 11


def test_transfers_between_stations_are_stated_walked_or_forbidden(tmp_path):
    stops = STOPS | {"X": (2000, 80)}
    runs = both_ways("1", "ABCDE", 10) + both_ways("2", "XFG", 10)
    assert path_of(prepare(tmp_path, runs, "AEG", stops), "A", "G")[1] == 9
    stated = prepare(tmp_path, runs, "AEG", stops, "C,X,2,300\n", walking={"max_transfer_m": 0})
    assert path_of(stated, "A", "G")[1] == 13
    assert stated.demand.query("origin == 'G'").empty
    forbidden = prepare(tmp_path, runs, "AEG", stops, "C,X,3,\n")
    assert forbidden.demand.query("destination == 'G'").empty
    assert path_of(forbidden, "G", "A")[1] == 9


def test_a_transfer_penalty_changes_the_path_but_is_no_part_of_its_time(tmp_path):
    runs = CROSS + both_ways("3", "AG", 10, hop=15)
    assert path_of(prepare(tmp_path, runs, "AG", transit={"transfer_penalty_min": 1}), "A", "G")[1] == 8
    assert path_of(prepare(tmp_path, runs, "AG", transit={"transfer_penalty_min": 3}), "A", "G") == (
        "3:A-G",
        15,
    )


def test_a_pair_that_needs_a_fourth_boarding_is_left_out_and_counted(tmp_path):
    runs = [run for line, ends in enumerate(pairwise("ABCDE")) for run in both_ways(str(line), ends, 10)]
    instance = prepare(tmp_path, runs, "ADE")
    assert path_of(instance, "A", "D") == ("0:A-B 1:B-C 2:C-D", 6)
    assert len(instance.demand) == 4
    assert "Pairs, with no transit path: 2\n- Trips an hour, on those pairs: 20" in instance.report


def test_neighbours_still_board_and_do_not_ride_out_and_back(tmp_path):
    zones = {"P": (0, 0), "Q": (0, 300), "R": (2000, 0)}
    instance = prepare(tmp_path, both_ways("1", "ABC", 2), zones, walking={"max_access_m": 1500})
    path, minutes = path_of(instance, "P", "Q")
    assert path in ("1:A-B", "1:B-A")
    assert minutes == pytest.approx(2 + 1300 / 80, abs=0.01)
    assert instance.routes.query("origin == 'P' and destination == 'Q'")["roads"].tolist() == [""]


def test_nobody_boards_where_the_feed_forbids_it(tmp_path):
    tables = feed(STOPS, trips("1", "ACE", 10))
    header, *rows = tables["stop_times"].split()
    tables["stop_times"] = "\n".join(
        [f"{header},pickup_type", *(f"{row},{int(',C,' in row)}" for row in rows)]
    )
    demand = kimpl.prepare(write_town(tmp_path, tables)).demand
    assert (demand["origin"] + demand["destination"]).tolist() == ["AC", "AE"]


def test_pair_filters(tmp_path):
    zones = {"A": (0, 0), "C": (2000, 0), "far": (4000, 400)}
    demand = {("A", "C"): 4, ("C", "A"): 3, ("A", "far"): 50}
    instance = prepare(tmp_path, CROSS, zones, demand=demand, pairs={"min_trips": 4, "max_walk_m": 399})
    assert instance.demand[["origin", "destination"]].to_numpy().tolist() == [["A", "C"]]
    assert "with fewer than 4 trips an hour: 1" in instance.report
    assert "with more than 399 m of walking: 1" in instance.report
    with pytest.raises(InputError, match="Lower `min_trips`"):
        prepare(tmp_path, CROSS, zones, pairs={"min_trips": 99})


def test_no_path_at_all_is_an_error(tmp_path):
    with pytest.raises(InputError, match=r"No pair of zones is left.*`max_access_m`"):
        prepare(tmp_path, both_ways("2", "CFG", 10), "AE")


@pytest.mark.parametrize(("margin", "stations"), [(0, "ABC"), (600, "ABCD")])
def test_stations_are_those_in_the_zones_outline(tmp_path, margin, stations):
    shapes = [box(*degrees(x - 500, -500), *degrees(x + 500, 500)) for x in (0, 1000, 2000)]
    gpd.GeoDataFrame({"zone": list("ABC")}, geometry=shapes, crs=4326).to_file(tmp_path / "zones.gpkg")
    recipe = write_town(
        tmp_path, feed(STOPS, both_ways("1", "ABCDE", 10)), "ABC", transit={"margin_m": margin}
    )
    recipe.write_text(recipe.read_text().replace("zones.csv", "zones.gpkg"))
    assert "".join(kimpl.prepare(recipe).stations["station"]) == stations


@pytest.mark.parametrize("seed", range(4))
def test_paths_are_as_quick_as_the_best_by_enumeration(tmp_path, seed):
    random = np.random.default_rng(seed)
    lines = {
        str(line): (
            random.permutation(list(STOPS))[: random.integers(2, 5)].tolist(),
            int(random.choice([4, 6, 10, 20])),
            int(random.integers(1, 6)),
        )
        for line in range(6)
    }
    runs = [
        run for line, (stops, every, hop) in lines.items() for run in both_ways(line, stops, every, hop=hop)
    ]
    rides = [
        (a, b, every / 2 + hop * abs(stops.index(a) - stops.index(b)))
        for stops, every, hop in lines.values()
        for a, b in permutations(stops, 2)
    ]
    best, journeys = {}, rides
    for _ in range(3):
        for a, b, minutes in journeys:
            best[a, b] = min(minutes, best.get((a, b), np.inf))
        journeys = [(a, d, first + 1.5 + then) for a, b, first in journeys for c, d, then in rides if b == c]

    instance = prepare(tmp_path, runs, STOPS, transfers="".join(f"{stop},{stop},2,90\n" for stop in STOPS))
    waits = instance.legs.groupby(["origin", "destination"])["line"].agg(
        lambda used: sum(lines[line][1] / 2 for line in set(used))
    )
    ours = instance.demand.set_index(["origin", "destination"])["transit_min"] + waits
    assert ours.to_dict() == pytest.approx({pair: time for pair, time in best.items() if pair[0] != pair[1]})
