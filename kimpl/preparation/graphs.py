"""Sparse-graph helpers for edge lists that may hold parallel edges."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from kimpl.preparation.geometry import Indices, Mask


def cheapest_edges(tail: Indices, head: Indices, weight: ArrayLike) -> Indices:
    """The rows that are the cheapest between their two ends, in order of tail and head."""
    order = np.lexsort((np.asarray(weight), head, tail))
    is_first = np.ones(len(order), dtype=bool)
    is_first[1:] = (np.diff(tail[order]) != 0) | (np.diff(head[order]) != 0)
    return order[is_first]


def matrix(tail: ArrayLike, head: ArrayLike, weight: ArrayLike, size: int) -> csr_array:
    """The graph as SciPy takes it. SciPy would add parallel edges up, so only the cheapest is kept."""
    tails, heads = np.asarray(tail, dtype=np.int32), np.asarray(head, dtype=np.int32)
    weights = np.asarray(weight, dtype=float)
    rows = cheapest_edges(tails.astype(np.intp), heads.astype(np.intp), weights)
    return csr_array((weights[rows], (tails[rows], heads[rows])), shape=(size, size))


def main_component(tail: Indices, head: Indices, size: int) -> Mask:
    """Which edges lie in the strongly connected part that has the most edges."""
    part = connected_components(matrix(tail, head, np.ones(len(tail)), size), connection="strong")[1]
    inside = part[tail] == part[head]
    if not inside.any():
        return inside
    return inside & (part[tail] == np.bincount(part[tail][inside]).argmax())
