"""Whatever a recipe, a map or a feed holds, the answer is a summary or an `InputError`."""

import os
import random
import re

import networkx as nx
import pytest
from raw_city import STOPS, both_ways, csv_text, degrees, feed, grid_streets, osm_pbf, osm_xml, write_town

import kimpl
from kimpl.errors import InputError
from kimpl.preparation.recipe_files import read_recipe
from kimpl.preparation.roads import access

ROUNDS = int(os.environ.get("KIMPL_FUZZ_ROUNDS", "10"))
WORDS = [
    *(
        "",
        " ",
        "0",
        "-1",
        "1",
        "2",
        "3",
        "1.5",
        "1e400",
        "1e-320",
        "9" * 30,
        "nan",
        "inf",
        "NULL",
        "true",
        "A",
    ),
    *("25:61:00", "99:00:00", "00:00:00", "20260231", "{x}", "{", '"', "[", "[]", "\0", "\n", ",", "٣", "é"),
]
FEED = feed(STOPS | {"C1": (2000, 0, "C")}, both_ways("1", ["A", "C1", "E"], 40, start=540, end=660)) | {
    "frequencies": "trip_id,start_time,end_time,headway_secs,exact_times\nt0,9:00:00,10:00:00,600,0\n",
    "transfers": "from_stop_id,to_stop_id,transfer_type,min_transfer_time\nC1,C,2,60\nA,A,3,\n",
    "calendar_dates": "service_id,date,exception_type\nweek,20260922,2\n",
}


def graphml():
    graph = nx.MultiDiGraph(crs="epsg:4326")
    graph.add_nodes_from((node, dict(zip("xy", degrees(*STOPS[node]), strict=True))) for node in "ACE")
    graph.add_edges_from(["AC", "CA", "CE", "EC"], length="2000", lanes="2", maxspeed="50", volume="100")
    return "\n".join(nx.generate_graphml(graph))


FILES = {
    **{f"feed/{name}.txt": text for name, text in FEED.items()},
    "map.osm": osm_xml(*grid_streets(3, 2000), {5: {"barrier": "gate"}}),
    "map.pbf": osm_pbf(*grid_streets(3, 2000)).decode("latin-1"),
    "map.graphml": graphml(),
    "net/node.csv": csv_text("node_id,x_coord,y_coord", [(node, *degrees(*STOPS[node])) for node in "ACE"]),
    "net/link.csv": "from_node_id,to_node_id,directed,length,free_speed,lanes,capacity,volume\n"
    "A,C,0,2,50,2,900,10\nC,E,0,2,50,1,900,10\n",
    "net/config.csv": "long_length,speed,crs\nkm,kph,EPSG:4326\n",
}


def mutated(text, seed):
    """The text with a word or two replaced, a line lost or repeated, or its end cut off."""
    pick = random.Random(seed)
    for _ in range(pick.randint(1, 2)):
        kind = pick.random()
        start, end = pick.choice(
            [m.span() for m in re.finditer(r".+\n?" if kind < 0.2 else r"[\w.:]+", text)] or [(0, 0)]
        )
        new = text[start:end] * pick.choice([0, 2]) if kind < 0.2 else pick.choice(WORDS)
        text = text[:start] + new + (text[end:] if kind < 0.95 else "")
    return text


@pytest.mark.slow
@pytest.mark.parametrize("name", [*FILES, "recipe.toml"])
def test_a_damaged_file(tmp_path, name):
    roads = {"file": name} if name.startswith("map") else {"file": "net"}
    roads |= {"volume": "volume"} if roads["file"] in ("net", "map.graphml") else {}
    recipe = write_town(tmp_path, FEED, roads=roads, transit={"feeds": ["feed"]})
    files = FILES | {"recipe.toml": recipe.read_text("utf-8")}

    def write(file, text):
        (tmp_path / file).parent.mkdir(exist_ok=True)
        (tmp_path / file).write_bytes(text.encode("latin-1" if file == "map.pbf" else "utf-8", "replace"))

    for file, text in files.items():
        write(file, text)
    assert len(kimpl.prepare(recipe).demand) == 6
    refused = 0
    for seed in range(ROUNDS):
        write(name, mutated(files[name], f"{name} {seed}"))
        try:
            assert len(kimpl.prepare(recipe).demand)
        except InputError:
            refused += 1
    assert refused


def test_any_tags_give_lanes_that_are_absent_none_or_positive():
    pick = random.Random(0)
    words = [*WORDS, "yes", "no", "designated", "yes|designated", "no||", "lane", "['2', '4']", "4", "5"]
    keys = [key for key in access.WAY_KEYS if "lanes" in key or "way" in key]
    for _ in range(3000):
        tags = {key: pick.choice(words) for key in ["lanes", *pick.sample(keys, 5)]}
        ways = access.directions(tags)
        for way in ways:
            use = access.use_of(tags, way, len(ways) == 2)
            assert use.closed or not (use.lanes < 1 or use.lanes_in_all < 1), tags


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = " + "[" * 50_000, "nested at most"),
        ("a = " + "{b = " * 5000, "nested at most"),
        ("a" + ".a" * 40_000 + " = 1", "dotted key"),
        ("a" * 500_000 + " = 1", "There is no key"),
        ("a" * 500_000 + " = = 1", "not valid TOML"),
        ("".join(f"key{at} = 1\n" for at in range(50_000)), "or more mistakes"),
        ("#" * 2_000_000, "too large"),
    ],
    ids=range(7),
)
def test_a_huge_or_deep_recipe_gets_a_short_refusal(tmp_path, text, message):
    (tmp_path / "city.toml").write_text(text)
    with pytest.raises(InputError, match=message) as error:
        read_recipe(tmp_path / "city.toml")
    assert len(str(error.value)) < 10_000
