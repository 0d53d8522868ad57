"""Newton's method on the target's optimality conditions, at the frequencies that a solver chose.

A mixed-integer solver settles the objective, which is flat at the optimum, but leaves each share uncertain
in about its fourth decimal place. Prices are logarithms of shares, some of which are far smaller than that.
So the solver's flows are refined by a primal-dual interior-point iteration, and a share too small to
resolve takes its log-odds from the marginal social costs (the paper's Lemma 4.2).
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from kimpl.city.graphs import arrivals, pair_routes, usable_roads
from kimpl.city.market import Market
from kimpl.city.plans import Plan
from kimpl.models.repair import feasible_plan
from kimpl.runtime.control import Control

Rows = tuple[sparse.csr_array, np.ndarray]  # A and b, of A (route trips, transit trips, rebalancing) ≤ b
_FIRST_BARRIER, _FAIR_BARRIER, _LAST_BARRIER = 1e-2, 2e-8, 1e-12  # dollars a trip
_MAX_STEPS = 300
_RESOLVED = 1e-4  # a smaller share takes its log-odds from marginal costs


class _Program:
    """Minimise the target's objective over y ≥ 0 with `matrix` y = `limits`, at fixed frequencies.

    y is route trips, transit trips, rebalancing on the usable roads, and a slack for each inequality.
    The first rows of the matrix are the pairs' demand splits.
    """

    def __init__(self, market: Market, frequencies: np.ndarray, at_most: Rows, equal: Rows) -> None:
        network, p = market.network, market.parameters
        self.market, self.usable = market, usable_roads(network)
        routes, pairs, roads = len(network.route_pair), len(market.trips), len(self.usable)
        self.flows = np.r_[np.ones(routes + pairs, bool), self.usable]
        columns, slacks = int(self.flows.sum()), len(network.link_ids) + len(at_most[1])
        select = sparse.eye_array(routes + pairs + roads, format="csr")[:, self.flows]
        select = sparse.hstack([select, sparse.csr_array((len(self.flows), slacks))], format="csr")
        self.route, self.transit, self.empty = select[:routes], select[routes:-roads], select[-roads:]
        self.amod = pair_routes(network) @ self.route
        self.fleet = network.route_roads.T @ self.route + self.empty
        nodes = np.unique(network.tail[self.usable])[1:]  # the others' balance implies the first node's
        slack = sparse.eye_array(slacks, columns + slacks, k=columns)
        inequalities = sparse.vstack([network.pair_links.T @ self.transit, at_most[0] @ select]) + slack
        balance = arrivals(network)[nodes] @ self.fleet
        self.matrix = sparse.vstack(
            [self.amod + self.transit, balance, equal[0] @ select, inequalities], format="csr"
        )
        room = np.r_[market.link_capacity(frequencies), at_most[1]]
        self.limits = np.r_[market.trips, np.zeros(len(nodes)), equal[1], room]
        self.linear_cost = market.road_cost @ self.fleet + p.value_of_time * (
            market.transit_hours(frequencies) @ self.transit + market.pickup_hours * self.amod.sum(axis=0)
        )
        unit = market.trips.mean()
        sizes = np.r_[market.trips[network.route_pair], market.trips, np.full(self.usable.sum(), unit)]
        self.size = np.r_[sizes, np.full(slacks, unit)]  # what counts as a large value of each variable

    def inside(self, plan: Plan) -> np.ndarray:
        """A point near the plan with no variable close to zero."""
        y = np.zeros(len(self.size))
        flows = np.r_[plan.route_trips, plan.transit_trips, plan.rebalancing][self.flows]
        y[: len(flows)] = flows
        y[len(flows) :] = np.abs(self.limits - self.matrix @ y)[len(flows) - len(y) :]
        return y + 0.01 * self.size

    def marginal_cost(self, y: np.ndarray) -> np.ndarray:
        """The gradient of social cost."""
        market, flow = self.market, self.fleet @ y
        hours = market.road_hours(flow) + (market.background + flow) * market.road_hours_slope(flow)
        return self.linear_cost + market.parameters.road_value_of_time * hours @ self.fleet

    def gradient(self, y: np.ndarray) -> np.ndarray:
        """The gradient of the objective, but for a constant by pair that its demand split absorbs."""
        entropy = sum(np.log(mode @ y / self.market.trips) @ mode for mode in (self.amod, self.transit))
        return self.marginal_cost(y) + entropy / self.market.parameters.theta

    def curvature(self, y: np.ndarray) -> sparse.csr_array:
        """B, such that the objective's Hessian is BᵀB."""
        market, p = self.market, self.market.parameters
        roads = p.road_value_of_time * (p.bpr_beta + 1) * market.road_hours_slope(self.fleet @ y)
        modes = [mode / np.sqrt(p.theta * (mode @ y))[:, None] for mode in (self.amod, self.transit)]
        return sparse.vstack([self.fleet * np.sqrt(roads)[:, None], *modes], format="csr")


def refine_target(
    market: Market, frequencies: np.ndarray, start: Plan, at_most: Rows, equal: Rows, control: Control
) -> Plan | None:
    """The best plan at these frequencies and within these further rows, or None if it was not reached."""
    program = _Program(market, frequencies, at_most, equal)
    with np.errstate(all="ignore"):
        point = _interior_point(program, program.inside(start), control)
    if point is None:
        return None
    y, dual, reduced = point
    pairs, theta = len(market.trips), market.parameters.theta
    amod, transit = program.amod @ y, program.transit @ y
    in_use = y * (y / program.size > reduced)
    if np.isinf(theta):
        with np.errstate(divide="ignore"):
            log_odds = np.log(program.amod @ in_use) - np.log(program.transit @ in_use)
    else:
        cost = program.marginal_cost(y) + dual[pairs:] @ program.matrix[pairs:]
        cheapest = np.minimum.reduceat(program.route @ cost, market.network.first_route[:-1])
        resolved = np.minimum(amod, transit) > _RESOLVED * market.trips
        log_odds = np.where(resolved, np.log(amod / transit), theta * (program.transit @ cost - cheapest))
    routes, empty = program.route @ in_use, program.empty @ in_use
    return feasible_plan(market, log_odds, routes, empty, frequencies, priced=bool(np.isfinite(theta)))


def _interior_point(
    program: _Program, y: np.ndarray, control: Control
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """y, λ and z with ∇ + Aᵀλ = z, A y = b and y z = μ size, as the barrier μ falls to almost nothing.

    Where many plans tie, round-off can spoil the last steps. The last point that was fair then stands.
    """
    matrix, size, barrier = program.matrix, program.size, _FIRST_BARRIER
    dual, z, reached = np.zeros(matrix.shape[0]), size / y, None
    row_size = abs(matrix) @ size + np.abs(program.limits)
    for _ in range(_MAX_STEPS):
        gradient = program.gradient(y)
        stationary, infeasible = gradient + dual @ matrix, matrix @ y - program.limits
        error = max(
            np.abs(stationary - z).max() / (1 + np.abs(gradient).max()),
            np.abs(infeasible / row_size).max(),
            np.abs(y * z / size - barrier).max(),
        )
        if control.expired or not np.isfinite(error):
            break
        if error < 10 * barrier:
            reached = (y, dual, z) if barrier < _FAIR_BARRIER else None
            if barrier == _LAST_BARRIER:
                break
            barrier = max(barrier / 10, _LAST_BARRIER)
        # The step is solved for in units of √(y / z), which gives the system a unit diagonal.
        scale, pull = np.sqrt(y / z), barrier * size / y
        rows, root = matrix * scale, program.curvature(y) * scale
        norm = np.sqrt((rows * rows).sum(axis=1))
        rows = rows / norm[:, None]
        eye = [sparse.eye_array(n) for n in (len(y), root.shape[0], len(dual))]
        system = sparse.block_array(
            [[eye[0], root.T, rows.T], [root, -eye[1], None], [rows, None, -1e-30 * eye[2]]], format="csc"
        )
        right = np.r_[(pull - stationary) * scale, np.zeros(root.shape[0]), -infeasible / norm]
        try:
            factors = splu(system)
        except RuntimeError:  # singular
            break
        step = factors.solve(right)
        step += factors.solve(right - system @ step)
        dy = step[: len(y)] * scale
        dz = pull - z - z * dy / y
        length = 0.99 / max(0.99, (-dy / y).max(), (-dz / z).max())
        y, z, dual = y + length * dy, z + length * dz, dual + length * step[-len(dual) :] / norm
    return reached
