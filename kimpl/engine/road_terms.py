"""The least that a road's term in AMoD's loss lies above a plane, over all v ≥ 0 and 0 ≤ r ≤ R.

The term is H = B(v) + D(v, r) + m (u − v)⁺ − δ r: see `kimpl.engine.delay`. At a fixed v + r it is linear in
v but for the kink at u. So it is least where r = 0, v = 0, v = u or r = R. It is not negative on the first of
those lines, and convex along each of the others.
"""

import numpy as np
from numba import njit

from kimpl.city.market import Market
from kimpl.engine.bounds import round_off


class RoadTerms:
    """Some roads, with limits R on their empties and floors u. Points (v, r) are arrays of line × road.

    The lines are v = 0, v = u, and r = R below and above u.
    """

    def __init__(
        self, market: Market, roads: np.ndarray, most: np.ndarray, floor: np.ndarray, floor_price: np.ndarray
    ) -> None:
        p, network = market.parameters, market.network
        self._beta, self._error = p.bpr_beta, round_off(market)
        self._capacity, self._background = network.capacity[roads], market.background[roads]
        self._weight = p.value_of_time * p.bpr_alpha * network.free_flow_hours[roads]
        self.most, self.floor, self.floor_price = most[roads], floor[roads], floor_price[roads]
        self._credit = np.array([[1], [0], [1], [0]]) * self.floor_price  # m, on the lines below the kink

    def congestion(self, v: np.ndarray, r: np.ndarray | float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """VOT v (T(b + v + r) − t⁰), and its derivatives in v and r."""
        ratio = (self._background + v + r) / self._capacity
        rate = self._weight * ratio ** (self._beta - 1)
        each, by_r = rate * ratio, rate * v * (self._beta / self._capacity)
        return v * each, each + by_r, by_r

    def height(self, flow: np.ndarray, v: np.ndarray, r: np.ndarray) -> np.ndarray:
        """H + δ r, for tangents at `flow`."""
        base, marginal, _ = self.congestion(flow, 0.0)
        return self.congestion(v, r)[0] - base - marginal * (v - flow) + self._credit * (self.floor - v)

    def lowest_points(
        self, flow: np.ndarray, price: np.ndarray, steps: int, start: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """About where H is least on each line: in closed form, or by Newton's method where r = R."""
        v = np.full((4, len(flow)), np.inf) if start is None else start.copy()
        road = self._capacity, self._background, self._weight, self.most, self.floor, self.floor_price
        return v, _descend(v, flow, price, steps, float(self._beta), *road)

    def least(self, flow: np.ndarray, price: np.ndarray) -> np.ndarray:
        """A lower bound on H by road: on each line, the least of its tangent at the lowest point found."""
        v, r = self.lowest_points(flow, price, 8 + int(min(self._beta, 50)))
        marginal, (_, by_v, by_r) = self.congestion(flow, 0.0)[1], self.congestion(v, r)
        value = self.height(flow, v, r) - price * r
        top = np.maximum(self.floor, flow)
        low, high = np.array([0 * top, self.floor]), np.array([self.floor, top])
        slope = np.r_[by_r[:2] - price, by_v[2:] - marginal - self._credit[2:]]
        down, up = np.r_[-r[:2], low - v[2:]], np.r_[self.most - r[:2], high - v[2:]]
        size = (by_v + marginal + self.floor_price) * top + (by_r + price) * self.most
        return np.minimum((value + np.minimum(slope * down, slope * up) - self._error * size).min(axis=0), 0)


@njit(cache=True, error_model="numpy", nogil=True)
def _descend(
    v: np.ndarray,
    flow: np.ndarray,
    price: np.ndarray,
    steps: int,
    beta: float,
    capacity: np.ndarray,
    background: np.ndarray,
    weight: np.ndarray,
    most: np.ndarray,
    floor: np.ndarray,
    floor_price: np.ndarray,
) -> np.ndarray:
    """Move `v` to the lowest points, and return their r. A proof needs only that each is on its line."""
    r = np.empty_like(v)
    for e in range(len(flow)):
        wanted = price[e] * capacity[e] / (weight[e] * floor[e] * beta)
        traffic = capacity[e] * (np.sqrt(wanted) if beta == 3 else wanted ** (1 / (beta - 1)))
        v[0, e], v[1, e], r[0, e], r[2, e], r[3, e] = 0.0, floor[e], most[e], most[e], most[e]
        r[1, e] = _within(traffic - background[e] - floor[e], 0.0, most[e])
        marginal = _slopes(flow[e], background[e] + flow[e], capacity[e], weight[e], beta)[0]
        for line, low, high, credit in (
            (2, 0.0, floor[e], floor_price[e]),
            (3, floor[e], max(floor[e], flow[e]), 0.0),
        ):
            at = _within(v[line, e], low, high)
            for _ in range(steps):
                by_v, curve = _slopes(at, background[e] + at + most[e], capacity[e], weight[e], beta)
                at = _within(at - (by_v - marginal - credit) / curve, low, high)
            v[line, e] = at
    return r


@njit(inline="always", error_model="numpy")
def _slopes(v: float, traffic: float, capacity: float, weight: float, beta: float) -> tuple[float, float]:
    """The first and second derivatives in v of `RoadTerms.congestion`."""
    ratio = traffic / capacity
    rate = weight * (ratio * ratio if beta == 3 else ratio ** (beta - 1))
    each, by_r = rate * ratio, rate * v * beta / capacity
    return each + by_r, (2 * beta * each + (beta - 1) * by_r) / traffic


@njit(inline="always")
def _within(value: float, low: float, high: float) -> float:
    """The nearest to `value`, or `high` if that is not a number."""
    return max(value, low) if value < high else high
