"""Branch and bound over boxes of frequencies, highest bound first. It leaves a proof of its bound."""

import heapq
from collections.abc import Callable
from itertools import count
from typing import NamedTuple, Protocol

import numpy as np

from kimpl.city.plans import Box
from kimpl.engine.search import proof
from kimpl.engine.search.ascent import Descent, Estimate
from kimpl.engine.search.objective import Dual, Objective
from kimpl.engine.search.relaxation import Relaxation
from kimpl.runtime.control import Control

_FIRST_STEPS, _STEPS = 60, 18  # in the first box after the one that prunes, and in each later one
_LEAST_PASSES = 100  # over the whole tables: an effort of 1 allows this many, however large the city


class Planner(Protocol):
    """Finds plans. `value` is the best one's."""

    objective: Objective
    value: float

    @property
    def work(self) -> float:
        """Its work so far, in table entries."""

    def propose(self, choice: np.ndarray, dual: Dual, goal: float) -> None:
        """Consider a choice that the relaxation favours under `dual`. It must pass `goal` to matter."""

    def settle(self, choice: np.ndarray) -> Dual:
        """Solve one choice, and give a dual that shows it to be no better than the best plan."""


class _Open(NamedTuple):
    key: float  # minus its bound
    order: int
    parent: int
    alive: np.ndarray
    dual: Dual
    steps: int


def maximise(
    planner: Planner,
    start: Dual,
    accuracy: float,
    work: float,
    control: Control,
    show: Callable[[float], None],
) -> tuple[float, tuple[Box, ...]]:
    """Search until the bound is within `accuracy` of the best plan, or `work` is done.

    Returns the bound and its proof. `show` hears the bound so far.
    """
    objective = planner.objective
    accuracy = max(accuracy, 1e-9 * objective.market.trips.sum())  # no bound is tighter than its round-off
    waiting = [_Open(-np.inf, 0, -1, objective.every_level, start, 0)]
    boxes: list[Box] = []
    bounds: list[np.ndarray] = []
    proposed: set[bytes] = set()
    done, order = -planner.work, count(1)
    while waiting and -waiting[0].key > planner.value + accuracy:
        if boxes and control.spent(done + planner.work, work):
            break
        box = heapq.heappop(waiting)
        relaxation = Relaxation(objective, box.alive)
        work = work if boxes else max(work, _LEAST_PASSES * relaxation.work * control.effort)
        descent, single = Descent(relaxation, control), box.alive.sum() == len(box.alive)
        estimate = descent.run(box.dual, planner.value + accuracy, box.steps)
        if single and estimate.bound > planner.value + accuracy and not control.expired:
            exact = descent.sharpen(planner.settle(box.alive.argmax(axis=1)), 1)
            estimate = min(estimate, exact, key=lambda option: option.bound)
        boxes.append(proof.pack(relaxation, box.parent, estimate.dual))
        bounds.append(estimate.by_level)
        done += descent.work
        if single:
            continue
        likely = estimate.belief.argmax(axis=1), (estimate.belief.cumsum(axis=1) < 0.9).sum(axis=1)
        for choice in likely:
            if estimate.bound > planner.value + accuracy and not (
                control.expired or choice.tobytes() in proposed
            ):
                proposed.add(choice.tobytes())
                planner.propose(choice, estimate.dual, planner.value + accuracy)
        by_level = np.minimum(estimate.by_level, -box.key)
        for part in _parts(objective, box, estimate, planner.value + accuracy):
            bound = np.where(part, by_level, -np.inf).max(axis=1).min()
            steps = _FIRST_STEPS if len(boxes) < 3 and not waiting else _STEPS
            heapq.heappush(
                waiting,
                _Open(-bound, next(order), len(boxes) - 1, part, estimate.dual, steps),
            )
        show(max(-waiting[0].key, planner.value) if waiting else planner.value)
    return proof.combine(boxes, bounds), tuple(boxes)


def _parts(objective: Objective, box: _Open, estimate: Estimate, goal: float) -> list[np.ndarray]:
    """A box without the levels that cannot pass `goal`: whole if that leaves much less, or else split."""
    kept, lines = estimate.by_level > goal, len(box.alive)
    if not kept.any(axis=1).all():
        return []
    if box.parent < 0 or kept.sum() - lines <= 0.5 * (box.alive.sum() - lines):
        return [kept]
    options, by_level = objective.options, np.minimum(estimate.by_level, 1e100)
    near_best = np.exp((by_level - by_level.max()) / (0.3 * (by_level.max() - goal)))
    belief = kept * (estimate.belief + 1e-3 * near_best)
    belief /= belief.sum(axis=1, keepdims=True)
    mean = (belief * options).sum(axis=1, keepdims=True)
    spread = (belief * np.abs(options - mean)).sum(axis=1)
    line = np.argmax(spread * (objective.market.departure_cost + 1e-9))
    low, high = kept.copy(), kept.copy()
    low[line] &= options[line] <= mean[line]
    high[line] &= options[line] > mean[line]
    return [low, high]
