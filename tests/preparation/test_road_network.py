import bz2
import gzip
import math
import re
import tempfile

import networkx as nx
import numpy as np
import osmnx
import pandas as pd
import pyproj
import pytest
import requests
from raw_city import STOPS, both_ways, degrees, feed, grid_streets, osm_pbf, osm_xml, write_town

import kimpl
from kimpl.errors import InputError, KimplError
from kimpl.preparation.recipe import RoadsSection
from kimpl.preparation.report import Report
from kimpl.preparation.roads import tags as road_tags
from kimpl.preparation.roads.files import read_streets
from kimpl.preparation.roads.network import build_roads
from kimpl.preparation.roads.walking import Walking

BOX = (9.9, -0.1, 10.1, 0.1)
LINE = {1: (0, 0), 2: (1000, 0), 3: (2000, 0), 4: (1000, 1000), 5: (3000, 0)}
PRIMARY = {"highway": "primary"}
FEED = feed(STOPS, both_ways("1", "ABCDE", 10))


def build(path, sites, **options):
    """The roads as {(from, to): [(km, minutes, capacity), ...]}, and the report."""
    zones = pd.DataFrame([(str(at), "", *degrees(*site)) for at, site in enumerate(sites)])
    zones.columns, report = ["zone", "name", "lon", "lat"], Report()
    section = RoadsSection(file="-", **options)
    network = build_roads(read_streets(path, BOX, section, report), zones, BOX, section, report)
    roads = {}
    for road in network.roads.itertuples():
        measures = (road.length_km, road.free_flow_min, road.capacity)
        roads.setdefault((road.from_node, road.to_node), []).append(pytest.approx(measures, abs=0.006))
    return roads, report.markdown("")


def from_ways(folder, ways, sites=(LINE[1], LINE[3]), nodes=LINE, **options):
    (folder / "map.osm").write_text(osm_xml(nodes, ways))
    return build(folder / "map.osm", sites, **options)


def graph_of(edges, crs="epsg:4326"):
    graph = nx.MultiDiGraph(crs=crs)
    project = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    graph.add_nodes_from(
        (node, dict(zip("xy", project(*degrees(*at)), strict=True))) for node, at in LINE.items()
    )
    graph.add_edges_from(edges)
    return graph


@pytest.mark.parametrize(
    ("tag", "lanes"),
    [("['3', '2']", 2), ("['2', '3']", 2), ("[3,2]", 2), ("1;1", 1), ("2.5", 2.5), ("2,5", 2.5), ("0;3", 3)],
)
def test_lane_tags(tag, lanes):
    assert road_tags.count(tag) == lanes


@pytest.mark.parametrize(
    ("tag", "kmh"),
    [
        ("25 mph", 40.2336),
        ("25mph", 40.2336),
        ("50", 50),
        ("50 km/h", 50),
        ("50;80", 50),
        ("50|30", 30),
        ("['30 mph', '45']", 45),
        ("none;60", 60),
        *((word, math.nan) for word in ("none", "signals", "RO:urban", "", "0", "-30", "nan")),
    ],
)
def test_speed_tags(tag, kmh):
    assert road_tags.speed_kmh(tag) == pytest.approx(kmh, nan_ok=True)


@pytest.mark.parametrize(
    ("tags", "options", "there", "back"),
    [
        ({"lanes": "4"}, {}, 1400, 1400),
        ({"lanes": "3"}, {}, 1050, 1050),
        ({"lanes": "1"}, {}, 700, 700),
        ({"lanes": "3", "lanes:forward": "2", "lanes:backward": "1"}, {}, 1400, 700),
        ({}, {}, 700, 700),
        ({"lanes": "many"}, {"default_lanes": 4, "lane_capacity": 900}, 1800, 1800),
        ({"lanes": "4"}, {"halve_two_way_lanes": False}, 2800, 2800),
    ],
)
def test_lanes_of_a_two_way_street(tmp_path, tags, options, there, back):
    roads, _ = from_ways(tmp_path, [([1, 2, 3], PRIMARY | tags)], **options)
    assert roads == {("1", "3"): [(2, 2.4, there)], ("3", "1"): [(2, 2.4, back)]}


def test_speeds_default_by_class_when_nothing_is_tagged(tmp_path):
    ways = [([1, 2], {"highway": "trunk_link"}), ([2, 3], {"highway": "tertiary", "maxspeed": "signals"})]
    roads, report = from_ways(tmp_path, ways)
    assert roads["1", "3"] == [(2, 60 / 70 + 60 / 40, 700)]
    assert "of class trunk with no numeric speed, given 70 km/h: 2" in report
    assert from_ways(tmp_path, ways, default_speed="25 mph")[0]["1", "3"] == [(2, 120 / 40.2336, 700)]


def test_one_way_streets_keep_their_direction_and_all_their_lanes(tmp_path):
    ways = [
        ([1, 2, 3], PRIMARY | {"oneway": "-1", "lanes": "3"}),
        ([1, 4, 3], PRIMARY | {"junction": "roundabout"}),
    ]
    assert from_ways(tmp_path, ways)[0] == {("3", "1"): [(2, 2.4, 2100)], ("1", "3"): [(2.828, 3.394, 1400)]}


def test_a_joined_road_delays_the_first_vehicles_as_its_pieces_would(tmp_path):
    ways = [
        ([1, 2], PRIMARY | {"lanes": "2", "maxspeed": "60"}),
        ([2, 3], PRIMARY | {"lanes": "6", "maxspeed": "20"}),
    ]
    assert from_ways(tmp_path, ways)[0]["1", "3"] == [(2, 4, 4 / (1 / 700 + 3 / 2100))]


@pytest.mark.parametrize(
    "tags",
    [
        {"highway": "footway"},
        {"highway": "service"},
        {"highway": "construction"},
        {"highway": "residential"},
        {"railway": "rail"},
        {"building": "yes"},
        PRIMARY | {"access": "private"},
        PRIMARY | {"motor_vehicle": "no"},
    ],
)
def test_a_short_cut_that_is_no_major_road_is_not_used(tmp_path, tags):
    roads, _ = from_ways(tmp_path, [([1, 4, 3], PRIMARY), ([1, 2, 3], tags)])
    assert roads["1", "3"] == [(2.828, 3.394, 700)]


def test_traps_loops_parallels_and_zero_lengths(tmp_path):
    road = PRIMARY | {"oneway": "True", "lanes": "1"}
    edges = [(1, 2, 0), (2, 3, 1000), (2, 3, 1500), (3, 1, 2500), (2, 2, 50), (3, 5, 1000), (4, 1, 1500)]
    nx.write_graphml(graph_of((u, v, road | {"length": m}) for u, v, m in edges), tmp_path / "map.graphml")
    roads, report = build(tmp_path / "map.graphml", [LINE[1], (2900, 0)])
    assert roads == {
        ("1", "2"): [(1, 1.2, 700)],
        ("2", "3"): [(1, 1.2, 700), (1.5, 1.8, 700)],
        ("3", "1"): [(2.5, 3, 700)],
    }
    assert "which a car cannot both reach and leave: 2" in report
    assert "ending where they start: 1" in report


def test_a_zone_keeps_its_node_and_the_minor_road_that_reaches_it(tmp_path):
    minor = {"highway": "residential"}
    ways = [([1, 2, 3], PRIMARY), ([2, 4], minor), ([3, 5], minor)]
    roads, _ = from_ways(tmp_path, ways, [LINE[1], LINE[3], LINE[4]])
    assert set(roads) == {pair for other in "134" for pair in (("2", other), (other, "2"))}


def test_a_town_of_minor_roads_is_not_pruned_away(tmp_path):
    roads, _ = from_ways(tmp_path, [([1, 2, 3], {"highway": "residential"})])
    assert roads["1", "3"] == [(2, 4, 700)]


def test_zones_far_from_any_road_are_named(tmp_path):
    with pytest.raises(
        InputError, match=r"more than 1,000 m .*: 1 at 3,000 m, 2 at 5,000 m\. Leave them out"
    ):
        from_ways(tmp_path, [([1, 2, 3], PRIMARY)], [LINE[1], (0, 3000), (7000, 0)])


@pytest.mark.parametrize("seed", range(5))
def test_contraction_keeps_every_distance_between_zones(tmp_path, seed):
    random = np.random.default_rng(seed)
    nodes, rows = grid_streets(9, 300, seed)
    graph, ways = nx.DiGraph(), []
    for u, v in (ends for row, _ in rows for ends in nx.utils.pairwise(row) if random.random() < 0.8):
        oneway = random.choice(["no", "no", "yes", "-1"])
        ways.append(([u, v], PRIMARY | {"oneway": str(oneway)}))
        directions = [(u, v)] * (oneway != "-1") + [(v, u)] * (oneway != "yes")
        graph.add_edges_from(directions, km=math.dist(nodes[u], nodes[v]) / 1000)
    zones = random.choice(sorted(max(nx.strongly_connected_components(graph), key=len)), 5, replace=False)
    roads, _ = from_ways(tmp_path, ways, [nodes[zone] for zone in zones], nodes)
    small = nx.MultiDiGraph(
        (int(u), int(v), {"km": r.expected[0]}) for (u, v), both in roads.items() for r in both
    )
    assert nx.is_strongly_connected(small)
    assert len(small) < len(graph)
    for a in zones:
        full, kept = (nx.shortest_path_length(g, a, weight="km") for g in (graph, small))
        assert [kept[b] for b in zones] == pytest.approx([full[b] for b in zones], abs=0.002)


@pytest.mark.parametrize("crs", ["epsg:4326", "epsg:32632"])
def test_graphml_as_osmnx_saves_it(tmp_path, crs):
    tags = {
        "highway": ["residential", "primary"],
        "lanes": ["6", "4"],
        "maxspeed": ["50", "30"],
        "oneway": False,
    }
    osmnx.save_graphml(
        graph_of([(1, 3, tags | {"length": 2500.0}), (3, 1, tags)], crs), tmp_path / "map.graphml"
    )
    roads, _ = build(tmp_path / "map.graphml", [LINE[1], LINE[3]])
    assert roads == {("1", "3"): [(2.5, 5, 1400)], ("3", "1"): [(2, 4, 1400)]}


@pytest.mark.parametrize(
    "pack", [bytes, lambda raw: raw.decode().encode("utf-16"), gzip.compress, bz2.compress]
)
def test_a_map_is_known_by_its_content_and_may_name_nodes_beyond_its_edge(tmp_path, pack):
    (tmp_path / "download").write_bytes(pack(osm_xml(LINE, [([99, 1, 2, 3, 98], PRIMARY)]).encode()))
    assert build(tmp_path / "download", [LINE[1], LINE[3]])[0]["1", "3"] == [(2, 2.4, 700)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"<html>Not found</html>", "is not a street map that kimpl reads"),
        (osm_xml(LINE, [([1, 2, 3], PRIMARY)]).encode()[:-40], "damaged or cut short"),
        (b"\0\0\0\x0d\n\tOSMHeader\x18\x90", "damaged or cut short"),
        (osm_xml(LINE, []).encode(), "holds no streets"),
        (osm_xml(LINE, [([1, 2, 3], {"highway": "footway"})]).encode(), "not a walking or rail network"),
        (
            osm_xml({1: (9e5, 0), 2: (8e5, 0)}, [([1, 2], PRIMARY)]).encode(),
            "which lie around longitude 10.0",
        ),
        ("\n".join(nx.generate_graphml(nx.path_graph(2))).encode(), "node '0' has no longitude and latitude"),
    ],
)
def test_a_map_that_cannot_be_used_says_why(tmp_path, content, message):
    (tmp_path / "map").write_bytes(content)
    with pytest.raises(InputError, match=re.escape(message)):
        build(tmp_path / "map", [LINE[1], LINE[3]])


def tags_of(text):
    return PRIMARY | dict(item.split("=") for item in text.split())


def in_both_formats(folder, way, node=""):
    """A direct street with these tags, and a way round, as XML and as PBF."""
    content = LINE, [([1, 4, 3], PRIMARY), ([1, 2, 3], tags_of(way))], {2: tags_of(node) if node else {}}
    (folder / "map.osm").write_text(osm_xml(*content))
    (folder / "map.pbf").write_bytes(osm_pbf(*content))
    return folder / "map.osm", folder / "map.pbf"


def direct_lanes(folder, way, node="", **options):
    """The cars' lanes on the direct street, there and back."""
    xml, pbf = (build(path, [LINE[1], LINE[3]], **options) for path in in_both_formats(folder, way, node))
    assert str(xml) == str(pbf)
    return tuple(
        sum(road.expected[2] / 700 for road in xml[0][ends] if road.expected[0] < 2.1)
        for ends in (("1", "3"), ("3", "1"))
    )


@pytest.mark.parametrize(
    ("way", "lanes"),
    [
        ("lanes=4 lanes:bus=2", (1, 1)),
        ("lanes=6 lanes:psv=2", (2, 2)),
        ("lanes=4 lanes:psv=2 lanes:bus=2 bus:lanes=yes|designated", (1, 1)),
        ("lanes=3 lanes:bus=1", (1, 1)),
        ("lanes=2 lanes:bus=1", (1, 1)),
        ("lanes=2 lanes:bus=2", (0, 0)),
        ("lanes=4 lanes:bus=0", (2, 2)),
        ("lanes=4 lanes:forward=3", (3, 1)),
        ("lanes=5 lanes:backward=2", (3, 2)),
        ("lanes=2 lanes:forward=2", (2, 1)),
        ("lanes:forward=3", (3, 1)),
        ("lanes=3 lanes:both_ways=1", (1, 1)),
        ("lanes=6 lanes:both_ways=1 lanes:backward=3", (2, 3)),
        ("lanes=4 lanes:bus:forward=1", (1, 2)),
        ("lanes=5 lanes:psv:backward=1", (2, 2)),
        ("lanes=2 lanes:bus:backward=1", (1, 0)),
        ("lanes=6 lanes:bus=2 lanes:bus:forward=1", (2, 2)),
        ("lanes=4 lanes:forward=3 lanes:bus=1", (2, 1)),
        ("lanes=5 lanes:forward=3 lanes:backward=2 lanes:bus=2", (2, 1)),
        ("lanes=5 lanes:forward=3 bus:lanes:forward=||designated", (2, 2)),
        ("lanes=4 bus:lanes=yes|designated", (1, 1)),
        ("lanes=6 bus:lanes=designated|||||designated", (2, 2)),
        ("lanes=4 busway=lane", (1, 1)),
        ("lanes=2 busway=lane", (1, 1)),
        ("oneway=yes lanes=4 lanes:bus=1", (3, 0)),
        ("oneway=yes lanes=4 lanes:bus:forward=1", (3, 0)),
        ("oneway=-1 lanes=4 psv:lanes=designated||yes|designated", (0, 2)),
        ("oneway=yes lanes=3 motor_vehicle:lanes=yes|yes|no", (2, 0)),
        ("oneway=yes lanes=3 bus:lanes=yes|yes|yes", (3, 0)),
        ("oneway=yes bus:lanes=|||designated", (3, 0)),
        ("oneway=yes lanes=2 vehicle:lanes=yes|no|yes bicycle:lanes=|designated|", (2, 0)),
        ("oneway=yes lanes=3 busway:right=lane", (2, 0)),
        ("oneway=yes lanes=1 lanes:bus=1", (0, 0)),
        ("oneway=yes oneway:bus=no lanes=3 lanes:backward=1 lanes:bus=1", (2, 0)),
        ("oneway=yes lanes=3 lanes:psv:backward=1", (2, 0)),
    ],
)
def test_the_lanes_that_cars_may_use(tmp_path, way, lanes):
    assert direct_lanes(tmp_path, way) == lanes


def test_bus_lanes_go_even_if_lanes_are_not_halved(tmp_path):
    assert direct_lanes(tmp_path, "lanes=6 lanes:bus=2", halve_two_way_lanes=False) == (4, 4)


@pytest.mark.parametrize(
    ("way", "node", "cars", "walkers"),
    [
        ("highway=footway", "", (0, 0), True),
        ("highway=cycleway foot=yes", "", (0, 0), True),
        ("highway=path access=private", "", (0, 0), False),
        ("highway=construction foot=yes", "", (0, 0), False),
        ("highway=pedestrian area=yes", "", (0, 0), True),
        ("highway=service service=private", "", (0, 0), True),
        ("foot=no", "", (1, 1), False),
        ("oneway=-1", "", (0, 2), True),
        ("oneway=reversible", "", (0, 0), True),
        ("oneway=alternating", "", (1, 1), True),
        ("oneway=no oneway:motor_vehicle=yes lanes=1", "", (1, 0), True),
        ("motor_vehicle:backward=no", "", (1, 0), True),
        ("junction=circular", "", (2, 0), True),
        ("junction=circular oneway=no", "", (1, 1), True),
        ("highway=motorway", "", (2, 0), False),
        ("highway=motorway oneway=no", "", (1, 1), False),
        ("highway=trunk motorroad=yes", "", (1, 1), False),
        ("highway=trunk motorroad=yes sidewalk=right", "", (1, 1), True),
        ("highway=busway access=designated", "", (0, 0), False),
        ("access=designated bus=designated", "", (0, 0), True),
        ("access=designated psv=yes", "", (0, 0), True),
        ("access=designated bus=designated motorcar=yes", "", (1, 1), True),
        ("access=designated", "", (1, 1), True),
        ("access=no motor_vehicle=yes", "", (1, 1), False),
        ("access=private foot=yes", "", (0, 0), True),
        ("motor_vehicle=permit", "", (0, 0), True),
        ("", "barrier=bollard", (0, 0), True),
        ("", "barrier=block access=no", (0, 0), True),
        ("", "barrier=bus_trap", (0, 0), True),
        ("", "barrier=bollard motor_vehicle=yes", (1, 1), True),
        ("", "barrier=toll_booth", (1, 1), True),
        ("", "barrier=gate", (1, 1), True),
        ("", "barrier=gate locked=yes", (0, 0), False),
        ("", "barrier=gate access=private", (0, 0), False),
        ("", "barrier=lift_gate access=no foot=yes", (0, 0), True),
        ("", "barrier=fence", (0, 0), False),
    ],
)
def test_cars_and_walkers_go_only_where_they_may(tmp_path, way, node, cars, walkers):
    assert direct_lanes(tmp_path, way, node) == cars
    for path in in_both_formats(tmp_path, way, node):
        walking = Walking(read_streets(path, BOX, RoadsSection(file="-"), Report()), BOX, Report())
        walks = walking.walks(np.array([degrees(0, 0)]), np.array([degrees(2000, 0)]), 3000)
        assert walks["metres"].item() == pytest.approx(2000 if walkers else 2828, abs=1)


def test_each_direction_has_its_own_speed(tmp_path):
    roads, _ = from_ways(tmp_path, [([1, 2, 3], tags_of("maxspeed=60 maxspeed:backward=30"))])
    assert roads == {("1", "3"): [(2, 2, 700)], ("3", "1"): [(2, 4, 700)]}


def test_a_way_that_two_joined_extracts_both_list_is_one_road(tmp_path):
    text = osm_xml(LINE, [([1, 2, 3], PRIMARY)])
    (tmp_path / "map.osm").write_text(text.replace("</osm>", text[text.index("<node") :]))
    assert build(tmp_path / "map.osm", [LINE[1], LINE[3]])[0]["1", "3"] == [(2, 2.4, 700)]


def test_a_pbf_leaves_nothing_in_the_shared_temporary_folder(tmp_path, monkeypatch):
    (shared := tmp_path / "shared").mkdir()
    (shared / "pyrosm").touch()  # in the way, as another user's folder would be
    monkeypatch.setattr(tempfile, "tempdir", str(shared))
    assert direct_lanes(tmp_path, "lanes=4") == (2, 2)
    assert list(shared.iterdir()) == [shared / "pyrosm"]


def test_graphml_follows_the_same_rules(tmp_path):
    street = tags_of("lanes=5 lanes:forward=3 lanes:bus:backward=1")
    edges = [(1, 3, street | {"reversed": False}), (3, 1, street | {"reversed": True})]
    graph = graph_of([*edges, *((u, v, PRIMARY) for u, v in ((1, 2), (2, 1), (2, 3), (3, 2)))])
    graph.nodes[2]["barrier"] = "bollard"
    osmnx.save_graphml(graph, tmp_path / "map.graphml")
    roads, _ = build(tmp_path / "map.graphml", [LINE[1], LINE[3]])
    assert roads == {("1", "3"): [(2, 2.4, 2100)], ("3", "1"): [(2, 2.4, 700)]}


def test_a_place_name_gives_what_its_file_gives(tmp_path, monkeypatch):
    nodes, ways = grid_streets(5, 1000)
    for at, text in enumerate(["oneway=-1 lanes=3 lanes:bus=1", "junction=circular", "oneway=reversible"], 1):
        ways[at] = ways[at][0], tags_of(text)
    recipe, streets = write_town(tmp_path, FEED), osm_xml(nodes, ways, {22: {"barrier": "bollard"}})
    (tmp_path / "streets.osm").write_text(streets)
    expected = kimpl.prepare(recipe)
    settings = list(osmnx.settings.useful_tags_way)

    def download(place, *, network_type, simplify, retain_all):
        assert (place, network_type) == ("Gridtown", "all")
        (tmp_path / "streets.osm").write_text(streets)
        return osmnx.graph_from_xml(tmp_path / "streets.osm", simplify=simplify, retain_all=retain_all)

    monkeypatch.setattr(osmnx, "graph_from_place", download)
    instance = kimpl.prepare(write_town(tmp_path, FEED, roads={"file": None, "place": "Gridtown"}))
    assert instance.hash == expected.hash
    assert instance.provenance["sources"]["roads"] == [{"place": "Gridtown"}]
    assert osmnx.settings.useful_tags_way == settings


@pytest.mark.parametrize(
    ("failure", "message"),
    [(requests.ConnectionError(), "Check the connection"), (TypeError("no polygon"), "region and country")],
)
def test_a_failed_download_says_what_to_do(tmp_path, monkeypatch, failure, message):
    def download(*args, **options):
        raise failure

    monkeypatch.setattr(osmnx, "graph_from_place", download)
    with pytest.raises(KimplError, match=message):
        kimpl.prepare(write_town(tmp_path, FEED, roads={"file": None, "place": "Nowhere"}))
