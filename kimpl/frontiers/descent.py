"""Local search over frequencies and flows: at one weight, or under a cap on social cost or on the payment."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from kimpl.frontiers.moves import Move, promising_moves
from kimpl.frontiers.weighted import Candidate, Workshop

LEAST_WEIGHT = 0.01  # towards 0 the split becomes all or nothing, and no price supports it
_MOST_TRIALS = 12
_MOST_MISSES = 3
_BRACKET = 0.1  # plans whose weights are this close can be mixed at no real loss
_MOST_STEPS = 8


@dataclass(frozen=True)
class Cap:
    """A ceiling on one of a candidate's two sums. Under it, the other is to be as low as can be."""

    on: Literal["social_cost", "payment"]
    most: float

    def excess(self, candidate: Candidate) -> float:
        """How far the candidate is over the ceiling."""
        return getattr(candidate, self.on) - self.most

    def rank(self, candidate: Candidate) -> tuple[float, float]:
        """Lower is better: what fits comes first, and the rest by how nearly it fits."""
        other = candidate.payment if self.on == "social_cost" else candidate.social_cost
        return (0, other) if self.excess(candidate) <= 0 else (1, self.excess(candidate))


def improve(workshop: Workshop, start: Candidate, cap: Cap | None = None) -> Candidate:
    """A local optimum near `start`: at its weight, or under the `cap`.

    Transit's own choice is tried as well where guesses about single lines are poor: with full vehicles,
    and when only the payment counts.
    """
    best = _move_lines(workshop, start, cap)
    wanted = best.deviation.frequencies
    if (best.deviation.crowded or best.weight == 1) and not np.array_equal(wanted, best.frequencies):
        granted = challenge(workshop, best, wanted, np.zeros_like(best.slope), cap)
        if granted is not best:
            return _move_lines(workshop, granted, cap)
    return best


def _move_lines(workshop: Workshop, best: Candidate, cap: Cap | None) -> Candidate:
    """Try the promising moves, many lines at once and then fewer, and keep those that prove good."""
    rejected: set[tuple[int, float]] = set()
    most, misses, promising = len(best.frequencies), 0, promising_moves(workshop, best)
    for _ in range(_MOST_TRIALS):
        by_line: dict[int, Move] = {}
        for move in promising:
            if move[1:] not in rejected:
                by_line.setdefault(move.line, move)
        moves = list(by_line.values())[:most]
        if not moves or misses == _MOST_MISSES:
            break
        frequencies = best.frequencies.copy()
        frequencies[[move.line for move in moves]] = [move.frequency for move in moves]
        trial = challenge(workshop, best, frequencies, best.slope, cap)
        if trial is not best:
            best, promising = trial, promising_moves(workshop, trial)
        elif len(moves) > 1:
            most = len(moves) // 2
        else:
            rejected.add(moves[0][1:])
            misses += 1
    return best


def challenge(
    workshop: Workshop, best: Candidate, frequencies: np.ndarray, slope: np.ndarray, cap: Cap | None
) -> Candidate:
    """A better candidate with these frequencies, or else `best`.

    Frequencies that lose at `best`'s own weight cannot beat it at the cap, and so are not taken there.
    """
    trial = workshop.solve(frequencies, best.weight, slope, best.value)
    if trial.value >= best.value:
        return best
    return min(best, land(workshop, trial, cap), key=cap.rank) if cap else trial


def land(workshop: Workshop, start: Candidate, cap: Cap) -> Candidate:
    """At `start`'s frequencies, the candidate just under the cap, or else the nearest that a weight gives."""
    ends = {cap.excess(start) <= 0: start}  # by whether they fit
    latest, step = start, _BRACKET * (1 if (cap.on == "social_cost") == (True in ends) else -1)
    for _ in range(_MOST_STEPS):
        if len(ends) == 1:
            weight, step = min(max(latest.weight + step, LEAST_WEIGHT), 1.0), 2 * step
        else:
            weight = (ends[True].weight + ends[False].weight) / 2
        if weight == latest.weight or (len(ends) == 2 and abs(weight - latest.weight) <= 0.51 * _BRACKET):
            break
        latest = workshop.solve(start.frequencies, weight, latest.slope)
        ends[cap.excess(latest) <= 0] = latest
    if len(ends) == 1:
        return min(start, latest, key=cap.rank)
    return min(start, _close_in(workshop, ends[True], ends[False], cap), key=cap.rank)


def _close_in(workshop: Workshop, under: Candidate, over: Candidate, cap: Cap) -> Candidate:
    """Mix two candidates on either side of a cap, by false position."""
    margin = 0.05 * workshop.noise
    for _ in range(_MOST_STEPS):
        room = -cap.excess(under)
        if room <= margin:
            break
        mixed = workshop.between(under, over, (room - margin / 2) / (room + cap.excess(over)))
        under, over = (mixed, over) if cap.excess(mixed) <= 0 else (under, mixed)
    return under
