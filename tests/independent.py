"""The model written a second time, from an instance's tables alone, and solved by CVXPY with Clarabel.

It shares no arithmetic with kimpl. The tests check against it, and the benchmarks time against it.
"""

import itertools
import math

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog
from scipy.special import expit, xlogy

PAIR, LINK = ["origin", "destination"], ["from_station", "to_station"]


def incidence(entries, rows, columns):
    """A 0/1 matrix from (row key, column key) entries."""
    row, column = ({key: k for k, key in enumerate(keys)} for keys in (rows, columns))
    i, j = np.array([(row[a], column[b]) for a, b in set(entries)]).reshape(-1, 2).T
    return sparse.csr_array((np.ones(len(i)), (i, j)), shape=(len(row), len(column)))


def keys(table, columns):
    return list(table[columns].itertuples(index=False, name=None))


def rides(legs, links, pairs, lines):
    """For each pair, for each of its rides, the positions of the lines that serve it."""
    runs, paths = set(keys(links, ["line", *LINK])), {pair: [] for pair in pairs}
    for origin, destination, line, start, end in keys(legs, [*PAIR, "line", *LINK]):
        path = paths[origin, destination]
        if not path or path[-1][-1][::2] != (line, start):
            path.append([])
        path[-1].append((line, start, end))
    return [
        [
            [k for k, line in enumerate(lines) if all((line, a, b) in runs for _, a, b in ride)]
            for ride in path
        ]
        for path in paths.values()
    ]


class City:
    def __init__(self, instance, parameters):
        self.p = p = pd.Series({**parameters, "theta": float(parameters["theta"])})
        self.roads, self.routes, self.demand = roads, routes, demand = (
            instance.roads,
            instance.routes,
            instance.demand,
        )
        lines, legs, links = instance.lines, instance.legs, instance.links
        self.lines, pairs, hops = list(lines["line"]), keys(demand, PAIR), sorted(set(keys(links, LINK)))
        steps = [(road, k) for k, path in enumerate(routes["roads"]) for road in path.split()]
        self.road_route = incidence(steps, roads["road"], routes.index)
        self.pair_route = incidence(zip(keys(routes, PAIR), routes.index, strict=True), pairs, routes.index)
        self.pair_line = incidence(zip(keys(legs, PAIR), legs["line"], strict=True), pairs, self.lines)
        self.rides = rides(legs, links, pairs, self.lines) if p.get("waiting") == "any" else None
        self.link_pair = incidence(zip(keys(legs, LINK), keys(legs, PAIR), strict=True), hops, pairs)
        self.link_line = incidence(zip(keys(links, LINK), links["line"], strict=True), hops, self.lines)
        nodes, node_of = instance.nodes["node"], instance.zones.set_index("zone")["node"]
        into, out = (
            incidence(keys(roads, [end, "road"]), nodes, roads["road"]) for end in ("to_node", "from_node")
        )
        starts, ends = (
            incidence(zip(demand[end].map(node_of), pairs, strict=True), nodes, pairs) for end in PAIR
        )
        self.node_road, self.node_pair = into - out, ends - starts
        self.trips = demand["trips"].to_numpy() * p.demand_scale
        self.capacity, self.free_flow = roads["capacity"].to_numpy(), roads["free_flow_min"].to_numpy() / 60
        self.level = p.background_level * np.array(roads.get("background", np.ones(len(roads))))
        self.cost = roads["length_km"].to_numpy() * p.amod_cost_per_km
        self.per_departure, self.places = (
            lines.get(name, pd.Series(np.nan, lines.index)).fillna(p[name]).to_numpy()
            for name in ("departure_cost", "vehicle_capacity")
        )

    def timetables(self):
        return map(np.array, itertools.product(self.p.frequencies, repeat=len(self.lines)))

    def hours(self, flow):
        ratio = self.level + flow / self.capacity
        return self.free_flow * (1 + self.p.bpr_alpha * ratio**self.p.bpr_beta)

    def transit_time_cost(self, s):
        wait = self.pair_line @ (0.5 / s)
        if self.rides:
            wait = np.array([sum(0.5 / s[serving].sum() for serving in path) for path in self.rides])
        return self.p.value_of_time * (self.demand["transit_min"].to_numpy() / 60 + wait)

    def room(self, s):
        return self.link_line @ (self.places * s)

    def social_cost(self, flow, amod, transit, s):
        background = self.level * self.capacity
        road = (background + flow) @ self.hours(flow) - background @ self.hours(0)
        wait = self.p.value_of_time * self.p.pickup_wait_min / 60 * amod.sum()
        operation = self.cost @ flow + self.per_departure @ s
        return self.p.road_value_of_time * road + wait + transit @ self.transit_time_cost(s) + operation

    def _flows(self):
        """Route shares of demand, and empty flow over capacity: scaled, as Clarabel needs."""
        on_route, empty = (
            cp.Variable(len(self.routes), nonneg=True),
            cp.Variable(len(self.roads), nonneg=True),
        )
        share, occupied = cp.Variable(len(self.trips)), cp.Variable(len(self.roads))
        riders = cp.multiply(self.trips @ self.pair_route, on_route)
        balance = self.node_road @ cp.multiply(self.capacity, empty) + self.node_pair @ cp.multiply(
            self.trips, share
        )
        rules = [
            share == self.pair_route @ on_route,
            occupied == self.road_route @ riders / self.capacity,
            balance / self.capacity.mean() == 0,
        ]
        return share, occupied, empty, rules

    def target(self, s):
        """The target's objective at frequencies s, as a CVXPY problem."""
        p, (share, occupied, empty, rules) = self.p, self._flows()
        ratio, level = occupied + empty, self.level
        delay = cp.power(level + ratio, p.bpr_beta + 1) - level ** (p.bpr_beta + 1)
        road = p.road_value_of_time * (self.free_flow * self.capacity) @ (ratio + p.bpr_alpha * delay)
        transit = cp.multiply(self.trips, 1 - share)
        cost = road + (self.cost * self.capacity) @ ratio + self.per_departure @ s
        cost += self.transit_time_cost(s) @ transit + p.value_of_time * p.pickup_wait_min / 60 * (
            self.trips @ share
        )
        if np.isfinite(p.theta):
            cost += (
                xlogy(self.trips, self.trips).sum() - self.trips @ (cp.entr(share) + cp.entr(1 - share))
            ) / p.theta
        return cp.Problem(
            cp.Minimize(cost), [*rules, share <= 1, self.link_pair @ transit / self.room(s) <= 1]
        )

    def amod_relaxation(self, s):
        """AMoD's relaxed profit at frequencies s, as a CVXPY problem. BPR's power must be whole."""
        p, (share, occupied, empty, rules) = self.p, self._flows()
        beta = int(p.bpr_beta)
        powers = [math.comb(beta, k) * self.level ** (beta - k) for k in range(beta + 1)]
        delay = sum(
            cp.multiply(weight, cp.power(occupied, k + 1)) for k, weight in enumerate(powers) if weight.any()
        )
        time = p.value_of_time * (self.free_flow * self.capacity) @ (occupied + p.bpr_alpha * delay)
        edge = self.transit_time_cost(s) + p.fare - p.value_of_time * p.pickup_wait_min / 60
        revenue = (self.trips * edge) @ share - self.trips @ cp.rel_entr(share, 1 - share) - time
        return cp.Problem(cp.Maximize(revenue - (self.cost * self.capacity) @ (occupied + empty)), rules)

    def transit_profits(self, amod_utility, s):
        """With all carried (minus infinity if they do not fit), and with boarding denied."""
        demand = self.trips * expit(-self.transit_time_cost(s) - self.p.fare - amod_utility)
        value, cost = self.p.fare + self.p.rider_benefit, self.per_departure @ s
        if (self.link_pair @ demand <= self.room(s) * (1 + 1e-9)).all():
            return (value * demand.sum() - cost,) * 2
        carried = linprog(
            -np.ones(len(demand)), self.link_pair, self.room(s), bounds=[(0, x) for x in demand]
        )
        return -np.inf, -value * carried.fun - cost


def optimum(problem):
    problem.solve(solver="CLARABEL")
    assert problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE), problem.status
    return problem.solution.opt_val  # `value` is NaN if a flow of −1e-12 meets a fractional power
