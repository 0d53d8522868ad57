"""An instance's tables as read-only arrays. Position i is row i of the table of that name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csc_array, csr_array

PAIR = ["origin", "destination"]
LINK = ["from_station", "to_station"]
MAX_ROUTES = 63  # the flow kernel keeps a set of a pair's routes in one 64-bit word


@dataclass(frozen=True, eq=False)
class Network:
    """Roads, pairs, routes and transit. A link is a directed station pair, shared by the lines on it."""

    node_count: int
    tail: np.ndarray  # by road: node positions
    head: np.ndarray
    length_km: np.ndarray
    free_flow_hours: np.ndarray
    capacity: np.ndarray
    background: np.ndarray  # each road's own factor on the background level
    origin: np.ndarray  # by pair: node positions
    destination: np.ndarray
    trips: np.ndarray  # before `demand_scale`
    transit_hours: np.ndarray  # τ: walking and riding
    first_route: np.ndarray  # pair p has routes first_route[p] to first_route[p + 1] - 1
    route_pair: np.ndarray  # by route
    route_roads: csr_array  # δ: route × road
    pair_lines: csr_array  # γ: pair × line
    pair_links: csr_array  # η: pair × link
    link_lines: csr_array  # μ: link × line
    pair_pools: csr_array  # pair × pool: how many of its rides have those lines to choose from
    pool_lines: csr_array  # pool × line: the lines that run every link of a ride
    line_ids: tuple[str, ...]
    link_ids: tuple[tuple[str, str], ...]

    def __post_init__(self) -> None:
        for value in vars(self).values():
            for array in (
                (value.data, value.indices, value.indptr) if isinstance(value, csr_array) else (value,)
            ):
                if isinstance(array, np.ndarray):
                    array.flags.writeable = False

    @cached_property
    def road_routes(self) -> csc_array:
        """δ transposed. `x @ route_roads` would build this anew each time, as for the next two."""
        return self.route_roads.T

    @cached_property
    def link_pairs(self) -> csr_array:
        """η transposed."""
        return self.pair_links.T.tocsr()

    @cached_property
    def line_links(self) -> csc_array:
        """μ transposed."""
        return self.link_lines.T

    def idle_lines(self) -> tuple[np.ndarray, np.ndarray]:
        """Whether each line is on nobody's path: if riders wait for one line, and if they take any."""
        return self.pair_lines.sum(axis=0) == 0, self.pool_lines.sum(axis=0) == 0

    @classmethod
    def from_tables(cls, tables: Mapping[str, pd.DataFrame]) -> "Network":
        """Index checked tables, whose routes are in the order of their pairs."""
        roads, demand, routes = tables["roads"], tables["demand"], tables["routes"]
        zones, lines, legs = tables["zones"], tables["lines"], tables["legs"]
        node = tables["nodes"]["node"]
        zone_node = find(zones["node"], node)
        origin, destination = (zone_node[find(demand[end], zones["zone"])] for end in PAIR)
        route_pair = positions(routes, demand, PAIR)
        road_ids, start = split_routes(routes["roads"])
        road = find(road_ids, roads["road"])
        runs = tables["links"]
        links = runs[LINK].drop_duplicates()
        leg_pair = positions(legs, demand, PAIR)
        leg_link = positions(legs, links, LINK)
        link_lines = _incidence(positions(runs, links, LINK), positions(runs, lines, ["line"]), links, lines)
        pair_pools, pool_lines = _pools(legs, leg_pair, link_lines[leg_link], len(demand))
        return cls(
            node_count=len(node),
            tail=find(roads["from_node"], node),
            head=find(roads["to_node"], node),
            length_km=np.array(roads["length_km"]),
            free_flow_hours=np.array(roads["free_flow_min"]) / 60,
            capacity=np.array(roads["capacity"]),
            background=np.array(roads.get("background", np.ones(len(roads)))),
            origin=origin,
            destination=destination,
            trips=np.array(demand["trips"]),
            transit_hours=np.array(demand["transit_min"]) / 60,
            first_route=np.searchsorted(route_pair, np.arange(len(demand) + 1)),
            route_pair=route_pair,
            route_roads=_incidence(np.repeat(np.arange(len(routes)), np.diff(start)), road, routes, roads),
            pair_lines=_incidence(leg_pair, positions(legs, lines, ["line"]), demand, lines),
            pair_links=_incidence(leg_pair, leg_link, demand, links),
            link_lines=link_lines,
            pair_pools=pair_pools,
            pool_lines=pool_lines,
            line_ids=tuple(lines["line"]),
            link_ids=tuple(links.itertuples(index=False, name=None)),
        )


def find(ids: pd.Series, known: pd.Series) -> np.ndarray:
    """The first position in `known` of each of `ids`, or -1."""
    return pc.index_in(pa.array(ids), value_set=pa.array(known)).fill_null(-1).to_numpy().astype(np.intp)


def positions(rows: pd.DataFrame, table: pd.DataFrame, keys: Sequence[str]) -> np.ndarray:
    """For each of `rows`, the position of the row of `table` with the same keys, or -1."""
    columns = list(keys)
    return pd.MultiIndex.from_frame(table[columns]).get_indexer(pd.MultiIndex.from_frame(rows[columns]))


def split_routes(roads: pd.Series) -> tuple[pd.Series, np.ndarray]:
    """Every route's road ids end to end, and the position at which each route starts."""
    lists = pc.utf8_split_whitespace(pa.array(roads, type=pa.large_string()))
    ids, owner = pc.list_flatten(lists), pc.list_parent_indices(lists).to_numpy()
    if not (real := pc.binary_length(ids).to_numpy() > 0).all():
        ids, owner = ids.filter(real), owner[real]
    return pd.Series(ids, dtype="str"), np.searchsorted(owner, np.arange(len(roads) + 1))


def _pools(
    legs: pd.DataFrame, leg_pair: np.ndarray, leg_lines: csr_array, pairs: int
) -> tuple[csr_array, csr_array]:
    """A ride ends where the line changes, or where the rider walks to another stop."""
    before = legs.shift()
    stays_on = (legs["line"] == before["line"]) & (legs["from_station"] == before["to_station"])
    first = np.flatnonzero(~stays_on.to_numpy() | (np.diff(leg_pair, prepend=-1) != 0))
    rides = csr_array((np.ones(len(legs)), np.arange(len(legs)), np.r_[first, len(legs)]))
    serving = rides @ leg_lines
    serving.data = 1.0 * (serving.data == np.repeat(rides.sum(axis=1), np.diff(serving.indptr)))
    serving.eliminate_zeros()
    serving.sort_indices()
    lines = [serving.indices[a:b].tobytes() for a, b in pairwise(serving.indptr)]
    pool = pd.factorize(np.array(lines, object))[0]
    example = np.unique(pool, return_index=True)[1]
    return csr_array((np.ones(len(pool)), (leg_pair[first], pool)), (pairs, len(example))), serving[example]


def _incidence(row: np.ndarray, column: np.ndarray, rows: pd.DataFrame, columns: pd.DataFrame) -> csr_array:
    places = row.astype(np.int32), column.astype(np.int32)
    matrix = csr_array((np.ones(len(row)), places), shape=(len(rows), len(columns)))
    matrix.data[:] = 1.0  # an entry listed twice is still one indicator
    return matrix
