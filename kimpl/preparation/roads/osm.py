"""OpenStreetMap's ways, from XML, `.pbf` or a place name. All three pass through the same rules."""

import codecs
import json
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import XMLParser, iterparse

import pandas as pd

from kimpl.errors import InputError, KimplError
from kimpl.preparation.geometry import Box, in_box, no_streets
from kimpl.preparation.roads import access
from kimpl.preparation.roads.streets import Streets, with_barriers
from kimpl.preparation.roads.tags import Tags

Stated = tuple[tuple[str, str], ...]  # the tags that matter, in a form that can be a key
Piece = tuple[str, str, Stated]  # two nodes, in the direction in which the way is drawn

_WAY_KEYS = frozenset(access.WAY_KEYS)


def read_xml(path: Path, source: str, box: Box) -> Streets:
    """Ways with a `highway` tag. An extract may name nodes beyond its edge, which OSMnx would refuse."""
    nodes, barriers, ways = [], {}, {}
    with path.open("rb") as stream:
        # PowerShell saves a download as UTF-16, and leaves its declaration of UTF-8.
        is_wide = stream.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        events = iterparse(stream, ("start", "end"), XMLParser(encoding="utf-16" if is_wide else None))
        root = next(events)[1]
        for event, element in events:
            if event == "start" or element.tag not in ("node", "way", "relation"):
                continue
            if element.get("action") != "delete" and element.get("visible") != "false":
                tags = {tag.attrib["k"]: tag.attrib["v"] for tag in element.iter("tag")}
                if element.tag == "node":
                    nodes.append((element.attrib["id"], element.attrib["lon"], element.attrib["lat"]))
                    if "barrier" in tags:
                        barriers[element.attrib["id"]] = tags
                elif element.tag == "way" and "highway" in tags:
                    ends = [node.attrib for node in element.iter("nd")]
                    nodes += [
                        (end["ref"], end["lon"], end["lat"]) for end in ends if "lon" in end
                    ]  # Overpass
                    refs = tuple(end["ref"] for end in ends)
                    ways[element.get("id"), refs] = _stated(tags)  # joined extracts list some ways twice
            root.clear()
    if not ways:
        raise InputError(f"{source} holds no streets.")
    pieces = [(u, v, stated) for (_, refs), stated in ways.items() for u, v in pairwise(refs)]
    return _streets(source, "OSM XML", nodes, barriers, pieces, box)


def read_pbf(path: Path, source: str, box: Box) -> Streets:
    """Ways with a `highway` tag, with none of pyrosm's own rules of access."""
    import pyrosm

    # pyrosm's other engine keeps its results in a temporary folder that all of a machine's users share.
    extract = pyrosm.OSM(str(path), list(box), keep_metadata=False, engine="in_memory", progress=False)
    nodes, ways = extract.get_network(
        "all", nodes=True, custom_filter={"highway": True}, filter_type="keep", tags_to_keep=["highway"]
    )
    if ways is None:
        raise no_streets(source, box)
    distinct = ways.drop_duplicates("id").reindex(columns=["id", "highway", "tags"])
    stated = {
        way: _stated(_unpacked(rest) | {"highway": highway}) for way, highway, rest in distinct.to_numpy()
    }
    pieces = zip(
        ways["u"].astype("str"), ways["v"].astype("str"), map(stated.__getitem__, ways["id"]), strict=True
    )
    nodes = pd.DataFrame(nodes).reindex(columns=["id", "lon", "lat", "tags"]).astype({"id": "str"})
    barriers = {node: _unpacked(tags) for node, tags in nodes[["id", "tags"]].dropna().to_numpy()}
    return _streets(source, "OSM PBF", nodes[["id", "lon", "lat"]].to_numpy(), barriers, pieces, box)


def download(place: str, box: Box) -> Streets:
    """Every street and footway of a place. OSMnx keeps the answer for later runs."""
    import osmnx
    import requests
    from platformdirs import user_cache_path

    ours = {
        "useful_tags_way": list(access.WAY_KEYS),
        "useful_tags_node": list(access.NODE_KEYS),
        "cache_folder": user_cache_path("kimpl") / "osmnx",
        "all_oneway": True,  # each piece once, with its own `oneway` tag
    }
    theirs = {name: getattr(osmnx.settings, name) for name in ours}
    vars(osmnx.settings).update(ours)
    try:
        graph = osmnx.graph_from_place(place, network_type="all", simplify=False, retain_all=True)
    except requests.RequestException as error:
        raise KimplError(
            f"Could not download the streets of {place!r} ({type(error).__name__}). Check the connection, "
            "or give an extract as `file` under [roads]."
        ) from None
    except (ValueError, TypeError) as error:
        raise InputError(
            f"OpenStreetMap gave no streets for the place {place!r} ({error}). Name an area with its "
            'region and country, such as "Manhattan, New York, USA", or give a `file` under [roads].'
        ) from None
    finally:
        vars(osmnx.settings).update(theirs)
    pieces = []
    for u, v, tags in graph.edges(data=True):
        drawn = (v, u) if tags.get("oneway") in access.AGAINST else (u, v)  # OSMnx has turned these round
        pieces.append((str(drawn[0]), str(drawn[1]), _stated(tags)))
    tagged = {str(node): tags for node, tags in graph.nodes(data=True)}
    nodes = [(node, tags["x"], tags["y"]) for node, tags in tagged.items()]
    return _streets(place, "a place in OpenStreetMap", nodes, tagged, pieces, box)


def _stated(tags: Mapping[str, Any]) -> Stated:
    return tuple(sorted((key, str(value)) for key, value in tags.items() if key in _WAY_KEYS))


def _unpacked(tags: object) -> dict[str, str]:
    """pyrosm gives the tags that have no column as a dict, as JSON or, if there are none, as NaN."""
    return json.loads(tags) if isinstance(tags, str) else tags if isinstance(tags, dict) else {}


def _streets(
    source: str, read_as: str, points: Any, barriers: Mapping[str, Tags], pieces: Iterable[Piece], box: Box
) -> Streets:
    """The pieces within the box, in each direction. OSM's coordinates have seven decimals."""
    nodes = pd.DataFrame(points, columns=["node", "lon", "lat"])
    nodes = nodes.astype({"node": "str", "lon": float, "lat": float}).round(7)
    inside = set(nodes["node"][in_box(nodes[["lon", "lat"]].to_numpy(), box)].tolist())

    @cache
    def uses(stated: Stated) -> dict[str, access.Use]:
        ways = access.directions(tags := dict(stated))
        return {way: access.use_of(tags, way, len(ways) == 2) for way in ways}

    rows = [
        (u, v, *use) if way == "forward" else (v, u, *use)
        for u, v, stated in pieces
        if u in inside and v in inside
        for way, use in uses(stated).items()
    ]
    if not rows:
        raise no_streets(source, box)
    edges = pd.DataFrame(rows, columns=["u", "v", *access.Use._fields])
    return Streets.of(source, read_as, nodes, with_barriers(edges, barriers))
