"""The two searches: the whole frontier of a solved payment, and the best target within a budget."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace

import numpy as np

from kimpl.city.instance import Instance
from kimpl.city.market import Market
from kimpl.city.plans import Interval, TargetSolution
from kimpl.frontiers.descent import Cap, challenge, improve, land
from kimpl.frontiers.weighted import Candidate, Workshop
from kimpl.results import Result
from kimpl.results.assembly import assemble, read_frequencies, read_solutions

MARKS = (0, 1, 3, 5)  # percent more social cost than the paper's target
WEIGHTS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
_ROUNDS = 3  # of searching and certifying, when the estimate has missed transit's best response
_HOLLOW = 10  # how far the frontier must bulge between two targets, in units of `noise`, to be searched there
_MOST_BETWEEN = 6

# Hears of progress when the search runs in this process. A worker's arguments cannot hold a function.
listener: ContextVar[Callable[[str], None]] = ContextVar("listener", default=lambda message: None)


@dataclass(frozen=True, eq=False)
class Point:
    """A target with its certified payment, and the weight on the payment that gave it."""

    result: Result
    weight: float

    @property
    def payment(self) -> float:
        """The upper end of the payment."""
        assert self.result.payment
        return self.result.payment.upper

    def named_after(self, instance: Instance) -> "Point":
        """The point may have been found on a worker, or for the same tables in another folder."""
        named = replace(self.result, instance_name=instance.name, instance_source=instance.source)
        return Point(named, self.weight)


def trace(instance: Instance, paper: Result, weights: Sequence[float] = WEIGHTS) -> list[Point]:
    """Targets that are paid less than the `paper`'s, dearest first. None beats another on both counts."""
    search = _Search(instance, paper)
    found: list[Candidate] = []
    workshop, middle = search.workshop, len(weights) // 2
    for run in (weights[middle:], weights[:middle][::-1]):
        frequencies, slope = (found[0].frequencies, found[0].slope) if found else search.opening
        for weight in run:
            found.append(search.best(workshop.solve(frequencies, weight, slope)))
            frequencies, slope = found[-1].frequencies, found[-1].slope
            if weight < weights[middle] and found[-1].payment >= search.payment:
                break
    for percent in MARKS:
        cap = Cap("social_cost", (1 + percent / 100) * paper.target.social_cost)
        found = _undominated(found)
        if over := [candidate for candidate in found if cap.excess(candidate) > 0]:
            under = [candidate for candidate in found if cap.excess(candidate) <= 0]
            found.append(search.best(search.nearest([*under[-1:], over[0]], cap), cap))
    return [
        search.point(candidate) for candidate in _undominated(found) if candidate.payment < search.payment
    ]


def spend(
    instance: Instance, paper: Result, budget: float, starts: Sequence[tuple[float, dict[str, float]]]
) -> Point | None:
    """A target whose payment is just under `budget`, from `starts`: each a weight and frequencies."""
    search, cap = _Search(instance, paper), Cap("payment", budget)
    workshop, slope = search.workshop, search.opening[1]
    near = [
        workshop.solve(read_frequencies(workshop.market, lines), weight, slope) for weight, lines in starts
    ]
    best = latest = search.best(search.nearest(near, cap), cap)
    for attempt in range(_ROUNDS):  # the estimate is a little off, so aim again with its error in mind
        if 0 <= -cap.excess(best) <= 0.1 * workshop.noise:
            break
        guess = workshop.estimate(latest)
        error = latest.payment - guess.payment + 0.02 * workshop.noise * 10**attempt
        latest = workshop.certify(land(workshop, guess, Cap("payment", budget - error)))
        best = min(best, latest, key=cap.rank)
    return search.point(best) if cap.excess(best) <= 0 else None


class _Search:
    def __init__(self, instance: Instance, paper: Result) -> None:
        self._began, market = time.monotonic(), Market(instance, paper.parameters)
        self._target, amod = read_solutions(instance, paper)
        assert amod and paper.transit and paper.payment
        self.payment = paper.payment.upper
        self.opening = self._target.frequencies, np.zeros(len(market.trips))
        self.workshop = Workshop(market, self._target.plan, amod, paper.target.social_cost)
        self.workshop.remember(read_frequencies(market, paper.transit.relaxed_frequencies))

    def nearest(self, starts: Iterable[Candidate], cap: Cap) -> Candidate:
        """The best candidate at the cap, among the frequencies of one or two `starts` and those between."""
        first, *others = sorted(starts, key=lambda start: abs(cap.excess(start)))
        workshop = self.workshop
        best = land(workshop, workshop.estimate(first), cap)
        for other in others:
            if not np.array_equal(other.frequencies, first.frequencies):
                best = challenge(workshop, best, other.frequencies, other.slope, cap)
                w = best.weight
                least = min((1 - w) * end.social_cost + w * end.payment for end in (first, other))
                if least < best.value - _HOLLOW * workshop.noise:  # no weight leads into such a hollow
                    for frequencies in _steps_between(workshop.market.levels, first, other)[:_MOST_BETWEEN]:
                        best = challenge(workshop, best, frequencies, best.slope, cap)
        return best

    def best(self, start: Candidate, cap: Cap | None = None) -> Candidate:
        """Improve and certify; and again, if transit turns out to have a better response than we knew."""
        workshop, certified = self.workshop, []
        for _ in range(_ROUNDS):
            guess = improve(workshop, start, cap)
            certified.append(latest := workshop.certify(guess))
            assert latest.responses
            found = latest.responses[1].denied
            assert found
            missed = found.lower - guess.deviation.profit
            if missed <= 0.01 * latest.payment + workshop.noise:
                break
            start = workshop.solve(guess.frequencies, guess.weight, guess.slope)
            start = land(workshop, start, cap) if cap else start
        best = min(certified, key=cap.rank) if cap else min(certified, key=lambda option: option.value)
        listener.get()(f"Found a target: social cost ${best.social_cost:,.0f}, payment ${best.payment:,.0f}")
        return best

    def point(self, candidate: Candidate) -> Point:
        """The social optimum's cuts bound the objective of any plan, so the result carries them."""
        assert candidate.responses
        market, optimum = self.workshop.market, self._target
        plan, frequencies = candidate.plan, candidate.frequencies
        objective = Interval(optimum.objective.lower, market.objective(plan, frequencies))
        target = TargetSolution(plan, frequencies, objective, optimum.converged, optimum.cuts, optimum.proof)
        seconds = time.monotonic() - self._began
        return Point(
            assemble(market, target, *candidate.responses, seconds=seconds, compromise=True), candidate.weight
        )


def _steps_between(levels: np.ndarray, first: Candidate, second: Candidate) -> list[np.ndarray]:
    """Each candidate's frequencies with one line moved a level towards the other's."""
    ends = [np.searchsorted(levels, end.frequencies) for end in (first, second)]
    steps = [
        tuple(here + np.sign(there - here) * (np.arange(len(here)) == line))
        for here, there in (ends, ends[::-1])
        for line in np.flatnonzero(here != there)
    ]
    return [levels[list(step)] for step in dict.fromkeys(steps) if step not in map(tuple, ends)]


def _undominated(candidates: Iterable[Candidate]) -> list[Candidate]:
    """In order of social cost, those that are paid less than all before them."""
    kept: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda option: (option.social_cost, option.payment)):
        if not kept or candidate.payment < kept[-1].payment:
            kept.append(candidate)
    return kept
