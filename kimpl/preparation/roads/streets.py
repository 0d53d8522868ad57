"""Streets from GraphML, OSM XML, `.pbf` or a place name, as one kind of table."""

import bz2
import gzip
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any, cast

import networkx as nx
import numpy as np
import pandas as pd

from kimpl.errors import InputError, KimplError
from kimpl.preparation.geometry import Box, Floats, in_box, metres, no_streets
from kimpl.tables.opening import check_size, reading

MAX_XML_BYTES = 4_000_000_000  # once unpacked

_TAGS = ["highway", "lanes", "maxspeed", "access", "vehicle", "motor_vehicle", "motorcar", "foot", "area"]
_DIRECTION_TAGS = ["oneway", "junction", "lanes:forward", "lanes:backward"]
_YES = ["yes", "true", "1", "-1", "reverse"]


@dataclass(frozen=True)
class Streets:
    """`nodes` has `node, lon, lat`. `edges` has a row for each direction of each piece of street.

    Its `tail` and `head` are row numbers of `nodes`. It also has `length_m` (NaN if not given), `two_way`,
    `lanes_this_way` and the tags, as text. Row order follows the content, not the file.
    """

    source: str
    nodes: pd.DataFrame
    edges: pd.DataFrame

    @property
    def points(self) -> Floats:
        """Each node's longitude and latitude."""
        return self.nodes[["lon", "lat"]].to_numpy()

    def lengths(self, edges: pd.DataFrame) -> Floats:
        """Metres along each of `edges`. One with no length is a straight line, and none is under 1 m."""
        straight = metres(self.points[edges["tail"]], self.points[edges["head"]])
        return np.maximum(np.where(edges["length_m"] > 0, edges["length_m"], straight), 1.0)


def read_streets(path: Path, box: Box) -> Streets:
    """Read a file by its content, whatever its name. Of a `.pbf`, only ways that touch `box` are read."""
    with reading(path), _unpacked(path) as stream:
        head = stream.read(4096).replace(b"\0", b"")
    if b"OSMHeader" in head[:64]:
        reader = _read_pbf
    elif b"<graphml" in head:
        reader = _read_graphml
    elif b"<osm" in head:
        reader = _read_osm_xml
    else:
        raise InputError(
            f"{path} is not a street map that kimpl reads. Give GraphML as OSMnx saves it, OSM XML "
            "(either may be packed as .gz or .bz2) or an OSM .pbf file."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            nodes, edges = reader(path, box)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the parsers raise errors of many kinds on a damaged file
        raise InputError(
            f"{path} cannot be read as a street map ({type(error).__name__}: {error}). "
            "If it is damaged or cut short, download or export it again."
        ) from None
    return _tidy(str(path), nodes, edges)


def download_streets(place: str) -> Streets:
    """Every street and footway of a place, from OpenStreetMap. OSMnx keeps the answer for later runs."""
    import osmnx
    import requests

    try:
        with _osmnx_settings():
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
    return _tidy(place, *_from_graph(graph, place))


@contextmanager
def _unpacked(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb") as raw:
        start = raw.peek(3)[:3]
        opener: Any = gzip.open if start[:2] == b"\x1f\x8b" else bz2.open if start == b"BZh" else None
        yield cast(IO[bytes], opener(raw)) if opener else raw


@contextmanager
def _osmnx_settings() -> Iterator[None]:
    from osmnx import settings
    from platformdirs import user_cache_path

    ours = {
        "useful_tags_way": _TAGS + _DIRECTION_TAGS,
        "cache_folder": user_cache_path("kimpl") / "osmnx",
        "all_oneway": False,
    }
    theirs = {name: getattr(settings, name) for name in ours}
    vars(settings).update(ours)
    try:
        yield
    finally:
        vars(settings).update(theirs)


@contextmanager
def _as_plain_file(path: Path, name: str) -> Iterator[Path]:
    """An unpacked copy, under the ending that a library insists on."""
    with TemporaryDirectory() as folder:
        copy = Path(folder) / name
        with _unpacked(path) as stream:
            if isinstance(stream, io.BufferedReader) and path.suffix == copy.suffix:
                copy = path
            else:
                with copy.open("wb") as out:
                    while chunk := stream.read(1 << 20):
                        out.write(chunk)
                        check_size(path, out.tell(), MAX_XML_BYTES, "an unpacked street map")
        yield copy


def _read_graphml(path: Path, box: Box) -> tuple[pd.DataFrame, pd.DataFrame]:
    with _as_plain_file(path, "streets.graphml") as plain:
        graph = nx.read_graphml(plain, force_multigraph=True)
    return _from_graph(graph, str(path))


def _read_osm_xml(path: Path, box: Box) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Ways with a `highway` tag. An extract may name nodes beyond its edge, which OSMnx would refuse."""
    from xml.etree.ElementTree import iterparse

    nodes, pieces = [], []
    with _as_plain_file(path, "streets.osm") as plain:
        events = iterparse(plain, events=("start", "end"))
        root = next(events)[1]
        for event, element in events:
            if event == "start" or element.tag not in ("node", "way", "relation"):
                continue
            exists = element.get("action") != "delete" and element.get("visible") != "false"
            if exists and element.tag == "node":
                nodes.append(
                    (element.attrib["id"], float(element.attrib["lon"]), float(element.attrib["lat"]))
                )
            elif exists and element.tag == "way":
                tags = {tag.get("k"): tag.get("v") for tag in element.iter("tag")}
                if "highway" in tags:
                    stated = [tags.get(name) for name in _TAGS + _DIRECTION_TAGS]
                    refs = [node.get("ref") for node in element.iter("nd")]
                    pieces += [(u, v, *stated) for u, v in pairwise(refs)]
            root.clear()
    ways = pd.DataFrame(pieces, columns=["u", "v", *_TAGS, *_DIRECTION_TAGS])
    return pd.DataFrame(nodes, columns=["node", "lon", "lat"]), _from_ways(ways)


def _read_pbf(path: Path, box: Box) -> tuple[pd.DataFrame, pd.DataFrame]:
    import pyrosm

    with _as_plain_file(path, "streets.pbf") as plain:
        extract = pyrosm.OSM(str(plain), bounding_box=list(box))
        nodes, ways = extract.get_network("all", nodes=True, extra_attributes=_TAGS + _DIRECTION_TAGS)
    if ways is None:
        raise no_streets(str(path), box)
    ways = pd.DataFrame(ways).drop(columns="length")
    return pd.DataFrame(nodes).rename(columns={"id": "node"}), _from_ways(ways)


def _from_ways(ways: pd.DataFrame) -> pd.DataFrame:
    """Directed edges from pieces of OSM ways, each listed once in the direction it was drawn."""
    pieces = _text(ways, ["u", "v", *_TAGS, *_DIRECTION_TAGS])
    oneway = pieces["oneway"].str.lower()
    implied = pieces["junction"].isin(["roundabout", "circular"]) | (pieces["highway"] == "motorway")
    pieces["two_way"] = ~(oneway.isin(_YES) | (implied & (oneway == "")))
    against = oneway.isin(["-1", "reverse"])
    forward = pieces[~against].rename(columns={"lanes:forward": "lanes_this_way"})
    backward = pieces[against | pieces["two_way"]].rename(
        columns={"u": "v", "v": "u", "lanes:backward": "lanes_this_way"}
    )
    return pd.concat([forward, backward]).assign(length_m=np.nan)


def _from_graph(graph: nx.MultiGraph, source: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    nodes = pd.DataFrame([{**data, "node": node} for node, data in graph.nodes(data=True)])
    rows = pd.DataFrame([{**data, "u": u, "v": v} for u, v, data in graph.to_directed().edges(data=True)])
    edges = _text(rows, ["u", "v", "reversed", "length", *_TAGS, *_DIRECTION_TAGS])
    edges["length_m"] = pd.to_numeric(edges["length"], errors="coerce").replace(np.inf, np.nan)
    ends = pd.MultiIndex.from_frame(edges[["u", "v"]])
    has_return = ends.isin(ends.swaplevel())
    edges["two_way"] = has_return & ~edges["oneway"].str.lower().isin(_YES)
    drawn = edges["reversed"].str.lower()
    edges["lanes_this_way"] = np.select(
        [drawn == "false", drawn == "true"], [edges["lanes:forward"], edges["lanes:backward"]], ""
    )
    return _located(nodes, graph.graph.get("crs"), source), edges


def _located(nodes: pd.DataFrame, crs: object, source: str) -> pd.DataFrame:
    """A graph's nodes with longitude and latitude, from `x` and `y` in the graph's own system."""
    from pyproj import Transformer

    has_xy = {"x", "y"} <= set(nodes)
    given = nodes.reindex(columns=["node", *(["x", "y"] if has_xy else ["lon", "lat"])])
    x, y = (pd.to_numeric(given.iloc[:, at], errors="coerce").to_numpy(dtype=float) for at in (1, 2))
    if has_xy and crs:
        x, y = Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(x, y)
    lost = ~in_box(np.column_stack([x, y]), (-180, -90, 180, 90))
    if lost.any():
        raise InputError(
            f"{source}: node {str(given['node'][lost].iloc[0])!r} has no longitude and latitude. Each node "
            "needs `x` and `y`, in degrees unless the graph states its `crs`."
        )
    return pd.DataFrame({"node": given["node"], "lon": x, "lat": y})


def _text(frame: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    return frame.reindex(columns=columns).astype("str").fillna("")


def _tidy(source: str, nodes: pd.DataFrame, edges: pd.DataFrame) -> Streets:
    """Number the nodes in the order of their ids. A piece with an end beyond the extract is no street."""
    nodes = nodes[["node", "lon", "lat"]].astype({"node": "str"}).drop_duplicates("node")
    edges = edges[edges["u"].isin(nodes["node"]) & edges["v"].isin(nodes["node"])]
    if edges.empty:
        raise InputError(f"{source} holds no streets.")
    nodes = nodes[nodes["node"].isin(edges["u"]) | nodes["node"].isin(edges["v"])]
    nodes = nodes.assign(size=nodes["node"].str.len()).sort_values(["size", "node"], ignore_index=True)
    number = pd.Index(nodes["node"])
    edges = edges.assign(tail=number.get_indexer(edges["u"]), head=number.get_indexer(edges["v"]))
    columns = ["tail", "head", "length_m", "two_way", "lanes_this_way", *_TAGS]
    return Streets(source, nodes.drop(columns="size"), edges[columns].sort_values(columns, ignore_index=True))
