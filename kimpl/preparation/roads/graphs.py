"""The part of a street graph in which one can get from anywhere to anywhere."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from kimpl.city.graphs import road_graph
from kimpl.preparation.geometry import Indices, Mask


def main_component(tail: Indices, head: Indices, size: int) -> Mask:
    """Which edges lie in the strongly connected part that has the most edges."""
    if not len(tail):
        return np.zeros(0, dtype=bool)
    part = connected_components(road_graph(tail, head, np.ones(len(tail)), size), connection="strong")[1]
    inside = part[tail] == part[head]
    if not inside.any():
        return inside
    return inside & (part[tail] == np.bincount(part[tail][inside]).argmax())
