"""Model networks in GMNS, and roads with their own background traffic."""

import re
import shutil

import networkx as nx
import pandas as pd
import pyproj
import pytest
from raw_city import DEGREE_M, STOPS, both_ways, csv_text, degrees, feed, write_town

import kimpl
from kimpl.errors import InputError

FEED = feed(STOPS, both_ways("1", "ACE", 10))
NODES = csv_text("node_id,x_coord,y_coord", [(node, *degrees(*STOPS[node])) for node in "ABCEG"])
HEADER = "link_id,from_node_id,to_node_id,directed,length,free_speed,lanes,capacity,volume,allowed_uses"
LINKS = f"""{HEADER}
1,A,C,true,2.5,50,2,900,900,
2,C,A,true,2.5,30,1,800,200,"auto, walk"
3,C,E,false,2,60,3,1000,3000,all
"""
CONFIG = "long_length,speed\nkilometre,kph\n"
ROADS = {"AC": [2.5, 3, 1800], "CA": [2.5, 5, 800], "CE": [2, 2, 3000], "EC": [2, 2, 3000]}


def prepare(folder, link=LINKS, node=NODES, config=CONFIG, use_group=None, parameters=None, **roads):
    (folder / "net").mkdir(exist_ok=True)
    for name, text in {"link": link, "node": node, "config": config, "use_group": use_group}.items():
        if text:
            (folder / f"net/{name}.csv").write_text(text, encoding="utf-8")
    return kimpl.prepare(write_town(folder, FEED, roads={"file": "net"} | roads, parameters=parameters or {}))


def roads_of(instance, columns=("length_km", "free_flow_min", "capacity")):
    roads = instance.roads
    assert not roads.duplicated(["from_node", "to_node"]).any()
    return dict(
        zip(roads["from_node"] + roads["to_node"], roads[list(columns)].to_numpy().tolist(), strict=True)
    )


@pytest.mark.slow
def test_a_network_keeps_its_own_lengths_speeds_and_capacities(tmp_path):
    instance = prepare(tmp_path)
    assert roads_of(instance) == ROADS
    assert "GMNS, lengths in km, speeds in km/h, capacity per lane" in instance.report
    shutil.make_archive(tmp_path / "packed", "zip", tmp_path, "net")
    for file in ("net/link.csv", "net/node.csv", "packed.zip"):
        assert prepare(tmp_path, file=file).hash == instance.hash
    recorded = instance.provenance["sources"]["roads"]
    assert [source["file"] for source in recorded if "sha256" in source] == [
        "config.csv",
        "link.csv",
        "node.csv",
    ]


@pytest.mark.parametrize(
    "stated",
    [
        {"config": "Our model\n\nlong_length,speed\nMiles,MPH\n"},
        {"length_unit": "mile", "speed_unit": "miles per hour"},
    ],
)
def test_miles(tmp_path, stated):
    assert roads_of(prepare(tmp_path, **stated))["AC"] == [4.0234, 3, 1800]


@pytest.mark.parametrize("config", [None, "long_length,speed\nleague,\n", "long_length,speed\n"])
def test_units_that_nothing_states_are_asked_for(tmp_path, config):
    with pytest.raises(InputError) as error:
        prepare(tmp_path, config=config)
    assert 'length_unit = "km"  # a typical link is then 1.25 times the straight line' in str(error.value)
    assert 'speed_unit = "mph"  # a typical speed is then 80 km/h' in str(error.value)


def test_a_wrong_unit_is_a_caution(tmp_path):
    assert "is 0.00125 times as long as the straight line" in prepare(tmp_path, length_unit="m").report


def test_projected_coordinates_need_their_system(tmp_path):
    project = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform
    node = csv_text("node_id,x_coord,y_coord", [(at, *project(*degrees(*STOPS[at]))) for at in "ACE"])
    with pytest.raises(InputError, match=r"node 'A' has no longitude and latitude.*crs = "):
        prepare(tmp_path, node=node)
    assert roads_of(prepare(tmp_path, node=node, crs=32632)) == ROADS
    assert (
        roads_of(prepare(tmp_path, node=node, config="long_length,speed,crs\nkm,km/h,EPSG:32632\n")) == ROADS
    )


def test_capacity_by_the_link(tmp_path):
    assert roads_of(prepare(tmp_path, capacity_per="link"))["AC"][2] == 900
    with pytest.raises(InputError, match=r'row 2: capacity is 900, with no lanes.*capacity_per = "link"'):
        prepare(tmp_path, LINKS.replace("50,2,", "50,NULL,"))


def test_bare_links_take_the_defaults(tmp_path):
    link = "from_node_id,to_node_id,directed\nA,C,0\nC,E,0\n"
    assert roads_of(prepare(tmp_path, link, config=None))["EC"] == [2, 3, 1400]


def test_dir_flag_has_two_readings(tmp_path):
    link = "from_node_id,to_node_id,dir_flag,lanes\nA,C,1,1\nC,A,-1,2\nC,E,0,3\nE,A,1,4\n"
    with pytest.raises(InputError, match=r'row 3: dir_flag is -1.*dir_flag = "traffic"'):
        prepare(tmp_path, link)
    for reading, expected in (("traffic", "AC1 AC2 CE3 EA4 EC3"), ("shape", "AC1 CA2 CE3 EA4")):
        roads = prepare(tmp_path, link, dir_flag=reading).roads.itertuples()
        assert sorted(f"{r.from_node}{r.to_node}{r.capacity / 700:g}" for r in roads) == expected.split()


@pytest.mark.parametrize(
    ("short_cut", "is_used"),
    [
        ("50,1,900,,walk;bike,", False),
        ("50,1,900,,bus,", False),
        ("50,0,900,,,", False),
        ("50,1,99999,,,Centroid connector", False),
        ("50,1,900,,motor,", True),
        ("50,1,900,,,residential", True),
    ],
)
def test_which_links_are_roads(tmp_path, short_cut, is_used):
    link = LINKS.replace("\n", ",\n").replace("uses,", "uses,facility_type") + f"4,A,E,true,4,{short_cut}\n"
    groups = 'use_group,uses\nmotor,"private, bus"\nprivate,"sov, truck"\n'
    assert ("AE" in roads_of(prepare(tmp_path, link, use_group=groups))) == is_used


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"link": LINKS.replace("3,C,E", "3,C,Z")}, "link.csv, row 4: to_node_id 'Z' is not in node.csv"),
        ({"link": LINKS.replace("2.5,30", "-2.5,30")}, "link.csv, row 3: length is below 0"),
        ({"link": LINKS.replace("false", "both")}, "row 4: directed is 'both'"),
        ({"link": HEADER + "\n"}, "holds no streets"),
        ({"node": NODES + "A,10.5,0\n"}, "node.csv, row 7: node_id 'A' is listed twice"),
        ({"node": None}, "GMNS's node.csv and link.csv"),
        ({"volume": "count"}, "there is no column 'count'"),
        ({"crs": "nowhere"}, "'nowhere' is no coordinate system"),
        ({"file": "streets.osm", "volume": "count"}, "is not GMNS or GraphML, so `volume`"),
    ],
)
def test_a_network_that_cannot_be_used_says_why(tmp_path, change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        prepare(tmp_path, **change)


def traffic(instance):
    level = instance.parameters["background_level"]
    return {ends: level * a * b for ends, (a, b) in roads_of(instance, ["capacity", "background"]).items()}


@pytest.mark.slow
def test_a_volume_column_is_the_background_traffic(tmp_path):
    assert "background" not in prepare(tmp_path).roads
    instance = prepare(tmp_path, volume="volume")
    assert traffic(instance) == {"AC": 900, "CA": 200, "CE": 1500, "EC": 1500}
    assert "volume was halved between their directions: 1" in instance.report
    assert traffic(kimpl.load_instance(instance.save(tmp_path / "city"))) == traffic(instance)
    assert traffic(prepare(tmp_path, volume="volume", volume_scale=0.1))["AC"] == pytest.approx(90)
    assert traffic(prepare(tmp_path, volume="volume", parameters={"background_level": 2}))["AC"] == 1800


def test_a_road_with_no_volume_is_as_full_as_the_others(tmp_path):
    instance = prepare(tmp_path, LINKS.replace("800,200", "800,"), volume="volume")
    assert traffic(instance)["CA"] == 400
    assert "with no volume, given the others' 50% of capacity: 1 of 4" in instance.report


@pytest.mark.parametrize(("second", "expected"), [(900, {"AC": 900}), (450, {"AB": 900, "BC": 450})])
def test_pieces_are_joined_only_if_equally_full(tmp_path, second, expected):
    link = LINKS.replace("1,A,C,true,2.5,", f"0,B,C,true,1,50,2,900,{second},\n1,A,B,true,1,")
    assert traffic(prepare(tmp_path, link, volume="volume")) == expected | {"CA": 200, "CE": 1500, "EC": 1500}


def test_a_graph_has_volumes_too(tmp_path):
    volumes, graph = {"AC": 350, "CA": 0, "CE": 700, "EC": 175}, nx.MultiDiGraph()
    graph.add_nodes_from((node, dict(zip("xy", degrees(*STOPS[node]), strict=True))) for node in "ACE")
    graph.add_edges_from((*ends, {"flow": flow}) for ends, flow in volumes.items())
    nx.write_graphml(graph, tmp_path / "map.graphml")
    assert traffic(prepare(tmp_path, file="map.graphml", volume="flow")) == volumes
    with pytest.raises(InputError, match="Did you mean 'flow'"):
        prepare(tmp_path, file="map.graphml", volume="flows")


@pytest.mark.slow
def test_sioux_falls(shared, tmp_path):
    folder = shared / "data/samples/gmns_sioux_falls"
    nodes, links = (pd.read_csv(folder / f"{name}.csv") for name in ("node", "link"))
    sites = {str(n.node_id): ((n.x_coord - 10) * DEGREE_M, n.y_coord * DEGREE_M) for n in nodes.itertuples()}
    tables = feed(sites, both_ways("1", list(sites), 10))
    with pytest.raises(InputError, match="needs units"):
        kimpl.prepare(write_town(tmp_path, tables, sites, roads={"file": str(folder)}))
    roads = {"file": str(folder), "length_unit": "mi", "speed_unit": "mph"}
    found = roads_of(kimpl.prepare(write_town(tmp_path, tables, sites, roads=roads)))
    assert found == {
        f"{link.from_node_id}{link.to_node_id}": pytest.approx(
            [1.609344 * link.length, link.VDF_fftt1, link.VDF_cap1], abs=0.006
        )
        for link in links.itertuples()
    }
