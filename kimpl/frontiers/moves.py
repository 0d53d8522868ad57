"""A guess, in closed form, at what moving one line to another frequency is worth.

Marginal costs on the roads and the prices of places are held still. Each pair's split is then explicit,
both in the target and in AMoD's response: its log-odds ℓ solve ℓ + e^ℓ = minus its marginal cost over the
weight on revenue. Transit may answer on the same line.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, wrightomega

from kimpl.frontiers.deviation import riders_lost
from kimpl.frontiers.weighted import Candidate, Workshop


class Move(NamedTuple):
    """One line at another frequency, and the change that this is expected to make in a candidate's value."""

    change: float
    line: int
    frequency: float


def promising_moves(workshop: Workshop, candidate: Candidate) -> list[Move]:
    """The moves of one line that are expected to lower the candidate's value, best first."""
    market, frequencies, deviation = workshop.market, candidate.frequencies, candidate.deviation
    p, levels, weight = market.parameters, market.levels, candidate.weight
    log_odds, response = candidate.plan.log_odds, workshop.relaxed(frequencies).plan.log_odds
    assert log_odds is not None and response is not None
    pooled, pooled_elsewhere = market.pool_lines @ frequencies, market.pool_lines @ deviation.frequencies
    elsewhere = market.transit_utility(deviation.frequencies) - market.transit_utility(frequencies)
    place_value = market.vehicle_capacity * (market.network.line_links @ candidate.link_price)
    whole_gain = deviation.profit - market.transit_profit(candidate.plan.transit_trips, frequencies)
    moves = []
    for line, now in enumerate(frequencies):
        pairs, pools, waits = workshop.waits_for[line]
        trips, cost, here = market.trips[pairs], market.departure_cost[line], np.searchsorted(levels, now)
        delay = p.value_of_time * _longer(pooled[pools], levels - now) @ waits  # level × pair, in dollars
        fixed = (
            (1 - weight) * (delay @ trips + cost * levels)
            - place_value[line] * levels
            + weight * wrightomega(response[pairs] + np.exp(response[pairs]) + delay) @ trips
        )
        answers = deviation.frequencies[[line]] if deviation.crowded else levels
        longer = (
            p.value_of_time
            * (_longer(pooled_elsewhere[pools], answers - deviation.frequencies[line]) @ waits)[:, None]
        )
        advantage = elsewhere[pairs] - longer + delay  # answer × level × pair: utility over the target's
        slope, worth = candidate.slope[pairs], deviation.rider_value[pairs]
        saving = log_odds[pairs] + np.exp(log_odds[pairs]) + slope + delay / weight
        values, gains = [], []
        for attempt in range(
            3
        ):  # with the old tangent of transit's gain, with none, then with the move's own
            odds = wrightomega(saving - slope)
            moved, transit = saving - slope - odds, trips / (1 + odds)
            profits = (trips * expit(advantage - moved)) @ worth - cost * answers[:, None]
            gains.append(profits.max(axis=0) - (market.rider_value * transit.sum(axis=1) - cost * levels))
            gain = np.maximum(gains[-1], gains[0][here] - whole_gain)  # transit can always stay
            values.append(fixed + weight * (gain - odds @ trips - (slope * (trips - transit)).sum(axis=1)))
            answered = moved - advantage[profits.argmax(axis=0), np.arange(len(levels))]
            slope = (attempt > 0) * (market.rider_value - worth * riders_lost(moved, answered))
        change = np.min(values, axis=0) - values[0][here]
        moves += [
            Move(change[k], line, levels[k]) for k in np.flatnonzero(change < -workshop.noise) if k != here
        ]
    return sorted(moves)


def _longer(departures: np.ndarray, more: np.ndarray) -> np.ndarray:
    """Change × pool: the hours added to a wait if the pool had that many more departures."""
    return 0.5 / (departures + more[:, None]) - 0.5 / departures
