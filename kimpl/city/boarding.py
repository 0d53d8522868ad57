"""Who boards when riders may be left behind: a linear program over the links that are overloaded."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from kimpl.city.market import Market
from kimpl.city.network import Network
from kimpl.errors import KimplError


class Boarding(NamedTuple):
    """The most riders that fit, by pair; and by link, the riders that one more place would add."""

    riders: np.ndarray
    link_price: np.ndarray
    work: float


def board(market: Market, demand: np.ndarray, frequencies: np.ndarray) -> Boarding:
    """Carry as many of each pair's `demand` as the links allow."""
    links, price = tightest_links(market.network)[1], np.zeros(len(market.network.link_ids))
    full = links[market.overloaded(demand, frequencies)[links]]
    if not len(full):
        return Boarding(demand, price, 0.0)
    import highspy  # most cities never come here, and start sooner without it

    on_full, places = market.network.pair_links[:, full], market.link_capacity(frequencies)[full]
    pairs = np.flatnonzero(np.diff(on_full.indptr))
    on_full, unit = on_full[pairs], 1e-3 * places.min()  # HiGHS's tolerances are absolute
    highs, none = highspy.Highs(), np.zeros(0, np.int32)
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.addRows(len(full), np.full(len(full), -np.inf), places / unit, 0, none, none, np.zeros(0))
    limits = np.zeros(len(pairs)), demand[pairs] / unit
    highs.addCols(
        len(pairs),
        -np.ones(len(pairs)),
        *limits,
        on_full.nnz,
        on_full.indptr[:-1],
        on_full.indices,
        on_full.data,
    )
    highs.run()
    if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        raise KimplError(f"HiGHS could not decide who boards: {highs.modelStatusToString(status)}.")
    solution = highs.getSolution()
    carried = np.minimum(unit * np.abs(solution.col_value), demand[pairs])
    room = places / np.maximum(carried @ on_full, places)  # an overload within its tolerance stays behind too
    riders = demand.copy()
    riders[pairs] = carried * np.minimum.reduceat(room[on_full.indices], on_full.indptr[:-1])
    price[full] = np.abs(solution.row_dual)
    return Boarding(riders, price, 20.0 * on_full.nnz)


@lru_cache(maxsize=2)
def tightest_links(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """By link, one with the same lines and at least its pairs, so at least as full; and those in use."""
    runs, legs = np.packbits(network.link_lines.astype(bool).toarray(), axis=1), network.pair_links.tocoo()
    lines, size = np.unique(runs, axis=0, return_inverse=True)[1], np.bincount(legs.col, minlength=len(runs))
    riders = np.unique(lines[legs.col] * legs.shape[0] + legs.row, return_inverse=True)[1]
    apart = csr_array((legs.data, (legs.col, riders)), shape=(len(runs), len(riders)))
    common = (apart @ apart.T).tocoo()  # how many pairs two links with the same lines have in common
    link, other = (end[common.data == size[common.row]] for end in (common.row, common.col))
    order = np.lexsort([other, -size[other], link])
    first, tightest = order[np.diff(link[order], prepend=-1) > 0], np.arange(len(runs))
    tightest[link[first]] = other[first]
    return tightest, np.unique(tightest[legs.col])
