"""A street graph as OSMnx saves it. Its edges already have their directions."""

from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

from kimpl.errors import InputError, suggest
from kimpl.preparation.recipe import RoadsSection
from kimpl.preparation.roads import access
from kimpl.preparation.roads.streets import Streets, in_degrees, with_barriers
from kimpl.preparation.roads.tags import ruling

_WAYS = {"false": "forward", "true": "backward"}  # by the attribute `reversed`


def read_graphml(path: Path, source: str, section: RoadsSection) -> Streets:
    """Nodes need `x` and `y`, or `lon` and `lat`. Edges may have a `length` in metres, and OSM's tags."""
    graph = nx.read_graphml(path, force_multigraph=True).to_directed()
    tagged = {node: {key: str(value) for key, value in data.items()} for node, data in graph.nodes(data=True)}
    given = pd.DataFrame(list(tagged.values()))
    has_xy = {"x", "y"} <= set(given)
    given = given.reindex(columns=["x", "y"] if has_xy else ["lon", "lat"])
    x, y = (pd.to_numeric(given[axis], errors="coerce").to_numpy(dtype=float) for axis in given)
    nodes = in_degrees(
        source,
        pd.Series(list(tagged), dtype="str"),
        x,
        y,
        has_xy and (section.crs or graph.graph.get("crs")),
        "Each node needs `x` and `y`, in degrees unless the graph, or [roads], states a `crs`.",
    )
    rows = []
    for u, v, data in graph.edges(data=True):
        tags = {key: str(value) for key, value in data.items()}
        two_way = graph.has_edge(v, u) and not ruling(tags, ["oneway"]) & (access.YES | access.AGAINST)
        if not (way := _WAYS.get(tags.get("reversed", "").lower())):  # joined from ways drawn both ways
            tags = {key: value for key, value in tags.items() if not key.endswith(("forward", "backward"))}
        use = access.use_of(tags, way or "forward", two_way)
        rows.append((u, v, tags.get("length"), tags.get(section.volume or ""), *use))
    edges = pd.DataFrame(rows, columns=["u", "v", "length_m", "volume", *access.Use._fields])
    edges["length_m"] = pd.to_numeric(edges["length_m"], errors="coerce").replace(np.inf, np.nan)
    if section.volume and edges["volume"].isna().all():
        known = sorted({key for *_, data in graph.edges(data=True) for key in data})
        raise InputError(f"{source}: no edge has a {section.volume!r}. {suggest(section.volume, known)}")
    stated = edges["volume"].mask(edges["volume"].isin(["", "nan", "None"]))
    edges["volume"] = pd.to_numeric(stated, errors="coerce").astype(float)
    if (wrong := stated.notna() & ~edges["volume"].between(0, np.inf, inclusive="left")).any():
        at = wrong.idxmax()
        raise InputError(
            f"{source}: the edge from {edges['u'][at]!r} to {edges['v'][at]!r} has the {section.volume} "
            f"{stated[at]!r:.60}, where one number, 0 or more, is needed."
        )
    return Streets.of(source, "GraphML", nodes, with_barriers(edges, tagged))
