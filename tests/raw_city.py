"""Small raw files of our own, as `kimpl prepare` takes them. Positions are metres east and north."""

import csv
import io
import math
import zipfile
import zlib
from itertools import permutations
from xml.sax.saxutils import quoteattr

import numpy as np
import tomli_w

DEGREE_M = 6_371_009 * math.pi / 180  # the city lies on the equator, so a degree is as long both ways
WEEKDAYS = "monday,tuesday,wednesday,thursday,friday,saturday,sunday"
CALENDAR = f"service_id,{WEEKDAYS},start_date,end_date\nweek,1,1,1,1,1,0,0,20260101,20261231\n"


def degrees(x, y):
    return 10 + x / DEGREE_M, y / DEGREE_M


def csv_text(header, rows):
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header.split(","), *rows])
    return text.getvalue()


def osm_xml(nodes, ways, node_tags=None):
    """`nodes` maps ids to positions, and each way is (node ids, tags)."""

    def tag_lines(tags):
        return [f'<tag k="{key}" v={quoteattr(value)}/>' for key, value in tags.items()]

    parts = ['<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6">']
    for node, position in nodes.items():
        parts.append('<node id="{}" lon="{:.7f}" lat="{:.7f}">'.format(node, *degrees(*position)))
        parts += [*tag_lines((node_tags or {}).get(node, {})), "</node>"]
    for number, (refs, tags) in enumerate(ways, 1):
        parts += [f'<way id="{number}">', *(f'<nd ref="{ref}"/>' for ref in refs)]
        parts += [*tag_lines(tags), "</way>"]
    return "\n".join([*parts, "</osm>\n"])


def osm_pbf(nodes, ways, node_tags=None):
    """The same map as `osm_xml` gives, as the bytes of a .pbf file."""
    from pyrosm.proto import fileformat_pb2, osmformat_pb2

    words, block = {"": 0}, osmformat_pb2.PrimitiveBlock()

    def numbered(texts):
        return [words.setdefault(text, len(words)) for text in texts]

    def deltas(values):
        return np.diff(values, prepend=0).tolist()

    dense = block.primitivegroup.add().dense
    lon, lat = np.round(1e7 * np.array([degrees(*at) for at in nodes.values()])).astype(int).T
    for field, values in ((dense.id, list(nodes)), (dense.lon, lon), (dense.lat, lat)):
        field.extend(deltas(values))
    for node in nodes:
        dense.keys_vals.extend([*numbered(sum((node_tags or {}).get(node, {}).items(), ())), 0])
    group = block.primitivegroup.add()
    for number, (refs, tags) in enumerate(ways, 1):
        group.ways.add(id=number, refs=deltas(refs), keys=numbered(tags), vals=numbered(tags.values()))
    block.stringtable.s.extend(word.encode() for word in words)
    header, content = osmformat_pb2.HeaderBlock(required_features=["OsmSchema-V0.6", "DenseNodes"]), b""
    for kind, raw in (("OSMHeader", header.SerializeToString()), ("OSMData", block.SerializeToString())):
        blob = fileformat_pb2.Blob(raw_size=len(raw), zlib_data=zlib.compress(raw)).SerializeToString()
        label = fileformat_pb2.BlobHeader(type=kind, datasize=len(blob)).SerializeToString()
        content += len(label).to_bytes(4) + label + blob
    return content


def grid_streets(size, block_m, seed=None):
    """Two-way primary roads. With a seed, the corners are moved a little, so that few paths tie."""
    random = np.random.default_rng(seed)
    ids = np.arange(1, size * size + 1).reshape(size, size)
    nodes = {
        int(node): block_m * (np.array(at) + (0 if seed is None else random.uniform(-0.2, 0.2, 2)))
        for at, node in np.ndenumerate(ids)
    }
    tags = {"highway": "primary", "lanes": "4", "maxspeed": "30"}
    return nodes, [(row.tolist(), tags) for row in (*ids, *ids.T)]


def hms(minutes):
    seconds = round(minutes * 60)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def trips(route, stops, every, *, hop=2, direction="0", start=8 * 60, end=12 * 60):
    """Trips along `stops` every so many minutes, as (route, direction, [(stop, minute), ...])."""
    return [
        (route, direction, [(stop, leaves + hop * at) for at, stop in enumerate(stops)])
        for leaves in np.arange(start, end, every).tolist()
    ]


def both_ways(route, stops, every, **options):
    return trips(route, stops, every, **options) + trips(route, stops[::-1], every, direction="1", **options)


def feed(stops, runs, types=None):
    """A weekday feed, as text by table. `stops` maps ids to positions, and `types` routes to route types."""
    routes = dict.fromkeys(route for route, _, _ in runs)
    times = [
        (f"t{number}", *[hms(minute) if minute is not None else ""] * 2, stop, 5 * at)
        for number, (_, _, calls) in enumerate(runs)
        for at, (stop, minute) in enumerate(calls)
    ]
    return {
        "calendar": CALENDAR,
        "routes": csv_text(
            "route_id,route_short_name,route_type",
            [(route, f"Line {route}", (types or {}).get(route, 1)) for route in routes],
        ),
        "stops": csv_text(
            "stop_id,stop_name,stop_lon,stop_lat,parent_station",
            [(stop, f"Pôrto {stop}", *degrees(*at[:2]), "".join(at[2:])) for stop, at in stops.items()],
        ),
        "trips": csv_text(
            "route_id,service_id,trip_id,direction_id",
            [(route, "week", f"t{number}", way) for number, (route, way, _) in enumerate(runs)],
        ),
        "stop_times": csv_text("trip_id,arrival_time,departure_time,stop_id,stop_sequence", times),
    }


def write_feed(path, tables, *, inside="", encoding="utf-8"):
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in tables.items():
            archive.writestr(zipfile.ZipInfo(f"{inside}{name}.txt"), text.encode(encoding))
    return path


def write_city(folder, streets, zones, tables, demand=None, **sections):
    """Write the files and the recipe, and return the recipe's path. `sections` add to the recipe."""
    folder.mkdir(parents=True, exist_ok=True)
    demand = demand or dict.fromkeys(permutations(zones, 2), 10)
    files = {
        "streets.osm": osm_xml(*streets),
        "zones.csv": csv_text("zone,lon,lat", [(zone, *degrees(*at)) for zone, at in zones.items()]),
        "demand.csv": csv_text("origin,destination,trips", [(*pair, n) for pair, n in demand.items()]),
    }
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    write_feed(folder / "feed.zip", tables)
    recipe = {
        "name": "Gridtown",
        "roads": {"file": "streets.osm"},
        "zones": {"file": "zones.csv", "id": "zone"},
        "demand": {"file": "demand.csv"},
        "transit": {"feeds": ["feed.zip"], "date": "2026-09-23", "window": ["09:00", "11:00"]},
    }
    for name, value in sections.items():
        if isinstance(value, dict):
            value = {key: item for key, item in (recipe.get(name, {}) | value).items() if item is not None}
        recipe[name] = value
    (folder / "recipe.toml").write_text(tomli_w.dumps(recipe), encoding="utf-8")
    return folder / "recipe.toml"


def write_grid_city(folder, *, size, zones, pairs, block_m=200, seed=0, **sections):
    """A grid of streets with a metro line along every sixth one, and zones on random corners."""
    random = np.random.default_rng(seed)
    steps = range(1, size, 3)
    stops = {f"{x}_{y}": (x * block_m, y * block_m) for x in steps for y in steps}
    runs = []
    for at in steps[::2]:
        runs += both_ways(f"N{at}", [f"{at}_{y}" for y in steps], random.choice([5, 6, 10]))
        runs += both_ways(f"E{at}", [f"{x}_{at}" for x in steps], random.choice([5, 6, 10]))
    corners = random.choice(size * size, zones, replace=False)
    sites = {
        f"Z{n}": (block_m * (corner // size), block_m * (corner % size)) for n, corner in enumerate(corners)
    }
    every = list(permutations(sites, 2))
    demand = {
        every[at]: int(random.integers(5, 200)) for at in random.choice(len(every), pairs, replace=False)
    }
    return write_city(folder, grid_streets(size, block_m, seed), sites, feed(stops, runs), demand, **sections)


# A 4 km square with a stop on each kilometre of the line y = 0, and a few more.
STOPS = {name: (1000 * at, 0) for at, name in enumerate("ABCDE")} | {
    "F": (2000, 1000),
    "G": (2000, 2000),
    "H": (4000, 2000),
}


def write_town(folder, tables, zones="ACE", **sections):
    """The square, with a zone on each named stop. Nobody walks as far as the next stop."""
    sections["walking"] = {"max_access_m": 500} | sections.get("walking", {})
    sections["transit"] = {"margin_m": 5000} | sections.get("transit", {})
    sites = zones if isinstance(zones, dict) else {zone: STOPS[zone] for zone in zones}
    return write_city(folder, grid_streets(5, 1000), sites, tables, **sections)


def path_of(instance, origin, destination):
    """A pair's transit path as ("1:A-B 1:B-C", minutes)."""
    pair = "origin == @origin and destination == @destination"
    legs = instance.legs.query(pair)
    text = " ".join(legs["line"] + ":" + legs["from_station"] + "-" + legs["to_station"])
    return text, instance.demand.query(pair)["transit_min"].item()
