"""Streets as one kind of table, whatever file they came from."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kimpl.errors import InputError
from kimpl.preparation.geometry import Floats, in_box, metres
from kimpl.preparation.roads import access
from kimpl.preparation.roads.tags import Tags

_NUMBERS = ["length_m", "lane_capacity", "volume"]  # which only some formats have


@dataclass(frozen=True)
class Streets:
    """`nodes` has `node, lon, lat`. `edges` has a row for each direction of each piece of street.

    Its `tail` and `head` are row numbers of `nodes`. It also has the fields of `access.Use`, and
    `length_m, lane_capacity, volume`, which are NaN if not given. The content alone orders the rows.
    """

    source: str
    read_as: str
    nodes: pd.DataFrame
    edges: pd.DataFrame
    is_model: bool = False  # a planner has chosen its roads, so none is pruned

    @classmethod
    def of(
        cls, source: str, read_as: str, nodes: pd.DataFrame, edges: pd.DataFrame, is_model: bool = False
    ) -> "Streets":
        """From edges whose ends are the ids `u` and `v`. One with an end beyond the extract is no street."""
        nodes = nodes[["node", "lon", "lat"]].drop_duplicates("node")
        edges = edges[edges["u"].isin(nodes["node"]) & edges["v"].isin(nodes["node"])]
        if edges.empty:
            raise InputError(f"{source} holds no streets.")
        nodes = nodes[nodes["node"].isin(edges["u"]) | nodes["node"].isin(edges["v"])]
        nodes = nodes.assign(size=nodes["node"].str.len()).sort_values(["size", "node"], ignore_index=True)
        number = pd.Index(nodes["node"])
        edges = edges.assign(tail=number.get_indexer(edges["u"]), head=number.get_indexer(edges["v"]))
        columns = ["tail", "head", *_NUMBERS, *access.Use._fields]
        edges = edges.reindex(columns=columns).sort_values(columns, ignore_index=True)
        return cls(source, read_as, nodes.drop(columns="size"), edges, is_model)

    @property
    def points(self) -> Floats:
        """Each node's longitude and latitude."""
        return self.nodes[["lon", "lat"]].to_numpy()

    def lengths(self, edges: pd.DataFrame) -> Floats:
        """Metres along each of `edges`. One with no length is a straight line, and none is under 1 m."""
        straight = metres(self.points[edges["tail"]], self.points[edges["head"]])
        return np.maximum(np.where(edges["length_m"] > 0, edges["length_m"], straight), 1.0)


def with_barriers(edges: pd.DataFrame, node_tags: Mapping[str, Tags]) -> pd.DataFrame:
    """Close the pieces on each side of a barrier to those whom it stops."""
    rules = {node: access.stops(tags) for node, tags in node_tags.items()}
    cars, people = (
        edges[["u", "v"]].isin([node for node, rule in rules.items() if rule[who]]).any(axis=1)
        for who in (0, 1)
    )
    closed = edges["closed"].mask(cars & (edges["closed"] == ""), "ending at a bollard or another barrier")
    return edges.assign(closed=closed, walk=edges["walk"] & ~people)


def in_degrees(source: str, ids: pd.Series, x: Floats, y: Floats, crs: object, advice: str) -> pd.DataFrame:
    """`node, lon, lat` from coordinates in the system `crs`, which are degrees if there is none."""
    import pyproj

    if crs:
        try:
            x, y = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(x, y)
        except pyproj.exceptions.ProjError:
            raise InputError(
                f'{source}: {crs!r:.60} is no coordinate system. Under [roads], try crs = "EPSG:4326".'
            ) from None
    lost = ~in_box(np.column_stack([x, y]), (-180, -90, 180, 90))
    if lost.any():
        raise InputError(f"{source}: node {ids[lost].iloc[0]!r} has no longitude and latitude. {advice}")
    return pd.DataFrame({"node": ids, "lon": x, "lat": y})
