"""A tree of boxes as a proof. Checking one takes a pass over each box's tables, and no search.

A box's children agree on all lines but one, so together they form a box too. A choice outside that box has
some line at a level that it lacks, and the parent bounds each line at each level.
"""

from collections.abc import Sequence

import numpy as np

from kimpl.city.plans import Box
from kimpl.engine.search.objective import Dual, Objective
from kimpl.engine.search.relaxation import Relaxation, whole
from kimpl.errors import InputError


def pack(relaxation: Relaxation, parent: int, dual: Dual) -> Box:
    """A box with the parts of its dual that count there."""
    links = relaxation.scopes.limiting
    counts = dual.link_price > 0
    counts &= links.shared[:, None] | relaxation.open[links.lines[links.first_line[:-1]]]
    link, level = np.nonzero(counts)
    prices = np.column_stack([links.ids[link], level, dual.link_price[counts]])
    messages = dual.message[relaxation.needed].astype(np.float32)
    return Box(parent, relaxation.alive, dual.weights, prices, dual.pool_price, messages)


def check(objective: Objective, boxes: Sequence[Box]) -> float:
    """The bound that boxes from any source prove on all choices. A malformed proof raises `InputError`."""
    found = []
    for number, box in enumerate(boxes):
        if not (-1 if number == 0 else 0) <= box.parent < number:
            raise InputError(f"box {number} does not come after its parent")
        if box.alive.shape != objective.options.shape or not box.alive.any(axis=1).all():
            raise InputError(f"box {number} does not give each line some of its levels")
        relaxation = Relaxation(objective, box.alive)
        found.append(relaxation.bound(_unpack(relaxation, box, number)))
    if not boxes or (objective.every_level & ~boxes[0].alive).any():
        raise InputError("the first box does not hold every choice")
    return combine(boxes, found)


def combine(boxes: Sequence[Box], by_level: Sequence[np.ndarray]) -> float:
    """The bound on the first box, given each box's own bounds by line × level."""
    children: list[list[int]] = [[] for _ in boxes]
    bounds = [whole(own) for own in by_level]
    for number, box in reversed(list(enumerate(boxes))):
        if children[number]:
            parts = np.array([boxes[child].alive for child in children[number]])
            if (parts != parts[0]).any(axis=(0, 2)).sum() > 1:
                raise InputError(f"the children of box {number} differ in more than one line")
            outside = by_level[number][~parts.any(axis=0)].max(initial=-np.inf)
            inside = [
                min(bounds[child], whole(np.where(boxes[child].alive, by_level[number], -np.inf)))
                for child in children[number]
            ]
            bounds[number] = min(bounds[number], max(outside, *inside))
        if number:
            children[box.parent].append(number)
    return bounds[0]


def _unpack(relaxation: Relaxation, box: Box, number: int) -> Dual:
    scope, columns = relaxation.scopes, relaxation.objective.columns
    link, level, price = box.link_prices.T
    sound = (
        all(np.isfinite(x).all() for x in (box.weights, box.link_prices, box.pool_prices, box.messages))
        and (box.weights >= 0).all()
        and 0.5 < box.weights.sum() < 2
        and len(box.weights) <= len(relaxation.objective.edges)
        and np.isin(link, scope.limiting.ids).all()
        and np.isin(level, np.arange(columns)).all()
        and (price >= 0).all()
        and box.pool_prices.shape == scope.pool_waits.shape
        and len(box.messages) == relaxation.needed.sum()
    )
    if not sound:
        raise InputError(
            f"box {number} has a weight, price or message that is missing, negative or not finite"
        )
    link_price, message = np.zeros((len(scope.limiting.ids), columns)), np.zeros(relaxation.needed.shape)
    link_price[np.searchsorted(scope.limiting.ids, link), level.astype(int)] = price
    message[relaxation.needed] = box.messages
    return Dual(box.weights, link_price, box.pool_prices, message)
