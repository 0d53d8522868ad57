"""The least that a road's term in AMoD's loss lies above a plane, over all v ≥ 0 and 0 ≤ r ≤ R.

The term is H = B(v) + D(v, r) + m (u − v)⁺ − δ r: see `kimpl.engine.delay`. At a fixed v + r it is linear in
v but for the kink at u. So it is least where r = 0, v = 0, v = u or r = R. It is not negative on the first of
those lines, and convex along each of the others.
"""

import numpy as np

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

    @np.errstate(all="ignore")
    def lowest_points(
        self, flow: np.ndarray, price: np.ndarray, steps: int, start: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """About where H is least on each line: in closed form, or by Newton's method where r = R."""
        v, r = np.zeros((4, len(flow))), np.tile(self.most, (4, 1))
        wanted = price * self._capacity / (self._weight * self.floor * self._beta)
        traffic = self._capacity * wanted ** np.divide(1, self._beta - 1)
        v[1], r[1] = self.floor, np.fmin(np.maximum(traffic - self._background - self.floor, 0), self.most)
        low, high = v[:2], np.array([self.floor, np.maximum(self.floor, flow)])
        at, marginal = high if start is None else start[2:], self.congestion(flow, 0.0)[1]
        for _ in range(steps):
            _, by_v, by_r = self.congestion(at, self.most)
            traffic = self._background + at + self.most
            curve = (2 * self._beta * (by_v - by_r) + (self._beta - 1) * by_r) / traffic
            at = np.fmin(np.maximum(at - (by_v - marginal - self._credit[2:]) / curve, low), high)
        v[2:] = at
        return v, r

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
