"""Which frequencies each pair's riders depend on, and which links can limit them.

A pair's wait depends on a few *variables*: a line that it waits for alone, or a pool of lines. Pairs with
the same variables form a *group*. A *use* is one variable of one group, and a *stop* one of one pair.
"""

from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from kimpl.city.boarding import tightest_links
from kimpl.city.market import Market
from kimpl.city.network import Network


class Groups(NamedTuple):
    """Each `first_*` array marks where an item's entries start."""

    first_pair: np.ndarray  # by group, into `pairs`
    pairs: np.ndarray
    first_use: np.ndarray  # by group
    variable: np.ndarray  # by use
    group: np.ndarray  # by use
    first_of_variable: np.ndarray  # by variable, into `uses`
    uses: np.ndarray
    first_stop: np.ndarray  # by pair


class Links(NamedTuple):
    """Some links. One that lines share is priced by pair, and one that a line has to itself by stop."""

    stop_count: int
    ids: np.ndarray
    shared: np.ndarray
    first_line: np.ndarray  # by link, into `lines`
    lines: np.ndarray
    first_rider: np.ndarray  # by link, into `pairs` and `stops`
    pairs: np.ndarray
    stops: np.ndarray  # on a shared link, these mean nothing


@dataclass(frozen=True, eq=False)
class Scopes:
    """Variables are the lines, then the pools of several lines, once for each number of waits."""

    groups: Groups
    line_pools: csr_array  # line × pool
    pool_lines: csr_array
    pool_members: list[list[int]]
    pool_waits: np.ndarray  # by pool: how many times its pairs wait for it
    use_waits: np.ndarray  # by use: the same for a line, and 1 for a pool
    tightest: np.ndarray  # by link: see `tightest_links`
    limiting: Links  # the links that are their own tightest


_BUILT: WeakKeyDictionary[Network, dict[str, Scopes]] = WeakKeyDictionary()


def scopes(market: Market) -> Scopes:
    """The scopes of a market's network, built once for each way of waiting."""
    built = _BUILT.setdefault(market.network, {})
    if market.parameters.waiting not in built:
        built[market.parameters.waiting] = _build(market)
    return built[market.parameters.waiting]


def _build(market: Market) -> Scopes:
    network, waits, pools = market.network, market.pair_pools.tocoo(), csr_array(market.pool_lines)
    pair_count, line_count = network.pair_lines.shape
    alone = np.diff(pools.indptr)[waits.col] == 1
    kinds, kind = np.unique(
        np.column_stack([waits.col, waits.data.astype(int)])[~alone], axis=0, return_inverse=True
    )
    variable = pools.indices[pools.indptr[waits.col]].astype(np.int64)
    variable[~alone] = line_count + kind
    variable_count = line_count + len(kinds)
    order = np.lexsort([variable, waits.row])
    stop_pair, variable, times = waits.row[order], variable[order], np.where(alone, waits.data, 1)[order]
    first_stop = np.searchsorted(stop_pair, np.arange(pair_count + 1))
    slot = np.arange(len(variable)) - first_stop[stop_pair]

    keys = np.full((pair_count, slot.max() + 1, 2), -1, np.int64)
    keys[stop_pair, slot] = np.column_stack([variable, times])
    keys, pair_group = np.unique(keys.reshape(pair_count, -1), axis=0, return_inverse=True)
    used = keys[:, ::2] >= 0
    use_variable, use_group = keys[:, ::2][used], np.nonzero(used)[0]
    pairs, uses = np.argsort(pair_group, kind="stable"), np.argsort(use_variable, kind="stable")
    groups = Groups(
        first_pair=np.searchsorted(pair_group[pairs], np.arange(len(keys) + 1)),
        pairs=pairs,
        first_use=np.searchsorted(use_group, np.arange(len(keys) + 1)),
        variable=use_variable,
        group=np.ascontiguousarray(use_group),
        first_of_variable=np.searchsorted(use_variable[uses], np.arange(variable_count + 1)),
        uses=uses,
        first_stop=first_stop,
    )

    members, (tightest, limiting) = pools[kinds[:, 0]], tightest_links(network)
    runs, riders = network.link_lines[limiting], network.link_pairs[limiting]
    line = np.repeat(runs.indices[runs.indptr[:-1]], np.diff(riders.indptr))
    wanted = riders.indices.astype(np.int64) * variable_count + line
    stops = np.searchsorted(stop_pair.astype(np.int64) * variable_count + variable, wanted)
    places = [x.astype(np.uint32) for x in (runs.indptr, runs.indices, riders.indptr, riders.indices, stops)]
    return Scopes(
        groups=groups,
        line_pools=csr_array(members.T),
        pool_lines=members,
        pool_members=list(members.tolil().rows),
        pool_waits=kinds[:, 1],
        use_waits=keys[:, 1::2][used],
        tightest=tightest,
        limiting=Links(len(variable), limiting, np.diff(runs.indptr) > 1, *places),
    )
