"""The game from an instance's tables alone, with general solvers and enumeration: none of kimpl's maths."""

from itertools import product

import numpy as np
from scipy.optimize import fsolve, linprog, minimize
from scipy.special import expit


def indicator(groups, columns):
    return np.array([[column in group for column in columns] for group in groups], float)


class PlainGame:
    """`p` is a complete `Parameters`. Arrays follow the rows of the instance's tables."""

    def __init__(self, city, p):
        self.p, self.roads, demand, lines = p, city.roads, city.demand, city.lines
        pairs = list(zip(demand.origin, demand.destination, strict=True))
        legs = [city.legs[(city.legs.origin == o) & (city.legs.destination == d)] for o, d in pairs]
        hops = [set(zip(leg.from_station, leg.to_station, strict=True)) for leg in legs]
        runs = city.links.groupby(["from_station", "to_station"]).line.agg(set)
        ends = zip(city.routes.origin, city.routes.destination, strict=True)
        self.uses = indicator([roads.split() for roads in city.routes.roads], self.roads.road)
        self.serves = indicator([[pair] for pair in ends], pairs)
        self.boards = indicator([set(leg.line) for leg in legs], lines.line)
        self.rides = indicator(hops, runs.index)
        self.runs = indicator(runs, lines.line)
        self.arrivals = indicator([[n] for n in self.roads.to_node], city.nodes.node)
        self.arrivals -= indicator([[n] for n in self.roads.from_node], city.nodes.node)
        self.trips = demand.trips.to_numpy() * p.demand_scale
        self.ride_hours = demand.transit_min.to_numpy() / 60
        self.km_cost = self.roads.length_km.to_numpy() * p.amod_cost_per_km
        self.capacity, self.free = self.roads.capacity.to_numpy(), self.roads.free_flow_min.to_numpy() / 60
        self.departure_cost = np.asarray(lines.get("departure_cost", np.full(len(lines), p.departure_cost)))
        self.schedules = [np.array(s) for s in product(p.frequencies, repeat=len(lines))]

    def hours(self, flow):
        ratio = self.p.background_level + flow / self.capacity
        return self.free * (1 + self.p.bpr_alpha * ratio**self.p.bpr_beta)

    def transit_hours(self, s):
        return self.ride_hours + self.boards @ (1 / (2 * s))

    def transit_utility(self, s):
        return -self.p.value_of_time * self.transit_hours(s) - self.p.fare

    def amod_hours(self, routes, empty):
        on_route = self.uses @ self.hours(routes @ self.uses + empty)
        return (routes * on_route) @ self.serves / (routes @ self.serves) + self.p.pickup_wait_min / 60

    def amod_utility(self, routes, s):
        riders = routes @ self.serves
        return self.transit_utility(s) + np.log(riders / (self.trips - riders))

    def amod_profit(self, routes, empty, s):
        price = -self.amod_utility(routes, s) - self.p.value_of_time * self.amod_hours(routes, empty)
        return price @ (routes @ self.serves) - self.km_cost @ (routes @ self.uses + empty)

    def social_cost(self, routes, empty, s):
        p, flow, riders = self.p, routes @ self.uses + empty, routes @ self.serves
        others = p.background_level * self.capacity
        on_roads = (others + flow) @ self.hours(flow) - others @ self.hours(0 * flow)
        travel = (self.trips - riders) @ self.transit_hours(s) + riders.sum() * p.pickup_wait_min / 60
        operation = self.km_cost @ flow + self.departure_cost @ s
        return p.road_value_of_time * on_roads + p.value_of_time * travel + operation

    def choose(self, prices, shares, empty, s):
        """AMoD's riders at posted prices: the logit's fixed point, with the congestion that they cause."""

        def excess(log_odds):
            routes = shares * (self.serves @ (self.trips * expit(log_odds)))
            utility = -self.p.value_of_time * self.amod_hours(routes, empty) - prices
            return utility - self.transit_utility(s) - log_odds

        return self.trips * expit(fsolve(excess, np.zeros(len(prices)), xtol=1e-12))

    def transit(self, utility, s):
        """Transit's profit on those who fit, and whether that is everyone."""
        demand = self.trips * expit(self.transit_utility(s) - utility)
        places = self.runs @ s * self.p.vehicle_capacity
        carried = -linprog(-np.ones(len(demand)), self.rides.T, places, bounds=[(0, d) for d in demand]).fun
        profit = (self.p.fare + self.p.rider_benefit) * carried - self.departure_cost @ s
        return profit, bool((demand @ self.rides <= places * (1 + 1e-9)).all())

    def best_transit(self, utility):
        """The best frequencies open to transit, their profit, and the most that any frequencies earn."""
        options = [(*self.transit(utility, s), s) for s in self.schedules]
        profit, _, s = max(options, key=lambda option: (option[1], option[0]))
        return s, profit, max(option[0] for option in options)

    def best_amod(self, s):
        return self._least(lambda routes, empty: -self.amod_profit(routes, empty, s))

    def target(self):
        """The regularised optimum as (routes, empty, frequencies), in a city where capacity is ample."""

        def objective(routes, empty, s):
            riders = routes @ self.serves
            entropy = riders @ np.log(riders) + (self.trips - riders) @ np.log(self.trips - riders)
            return self.social_cost(routes, empty, s) + entropy / self.p.theta

        plans = [(*self._least(lambda x, r, s=s: objective(x, r, s)), s) for s in self.schedules]
        return min(plans, key=lambda plan: objective(*plan))

    def _least(self, loss):
        """Minimise over route and empty flows with every node balanced. A pair has one route."""
        count, unit = len(self.uses), self.trips.mean()
        assert count == len(self.trips)
        balance = np.vstack([self.uses @ self.arrivals, self.arrivals]).T[1:]
        bounds = [(1e-9 * t / unit, (1 - 1e-9) * t / unit) for t in self.trips] + [(0, None)] * len(self.free)
        answer = minimize(
            lambda z: loss(unit * z[:count], unit * z[count:]) / (10 * unit),
            np.r_[self.trips / unit / 2, np.zeros(len(self.free))],
            jac="3-point",
            bounds=bounds,
            constraints={"type": "eq", "fun": lambda z: balance @ z, "jac": lambda z: balance},
            method="SLSQP",
            options={"ftol": 1e-12, "maxiter": 500},
        )
        assert answer.success, answer.message
        return unit * answer.x[:count], unit * answer.x[count:]
