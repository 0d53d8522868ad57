"""The model as arithmetic: travel times, the logit, prices, social cost and profits."""

from collections import deque
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array, eye_array
from scipy.special import expit, xlogy

from kimpl.city.instance import Instance
from kimpl.city.parameters import ParameterValues, combine
from kimpl.city.plans import Plan
from kimpl.errors import InputError

ROUND_OFF = 1e-9  # the relative error within which a plan counts as feasible
TINY_FLOW = 1e-290  # below this, a flow has lost digits to underflow


class Market:
    """An instance under one set of parameters. `frequencies` is always an array by line, per hour.

    `timetable` fixes the target's frequencies on some lines. With `cost_factor`, each line's cost to transit
    may be anything from the first factor to the second times the nominal one.
    """

    def __init__(
        self,
        instance: Instance,
        parameters: ParameterValues = None,
        *,
        timetable: Mapping[str, float] | None = None,
        cost_factor: tuple[float, float] | None = None,
    ) -> None:
        self.instance, self.timetable, self.cost_factor = instance, timetable, cost_factor
        self.parameters = p = combine(instance.parameters, parameters)
        self.network = network = instance.network
        self.levels = np.array(p.frequencies)
        self.trips = network.trips * p.demand_scale
        self.background = network.capacity * network.background * p.background_level
        self.road_cost = network.length_km * p.amod_cost_per_km
        self.empty_cost = self.road_cost  # to AMoD, which may be charged more for an empty vehicle
        self._by_road, self._by_route = _remembering(network.road_routes), _remembering(network.route_roads)
        self.pickup_hours = p.pickup_wait_min / 60
        self.rider_value = p.fare + p.rider_benefit
        lines = instance.lines
        self.departure_cost, self.vehicle_capacity = (
            np.nan_to_num(np.full(len(lines), lines.get(name, np.nan)), nan=getattr(p, name))
            for name in ("departure_cost", "vehicle_capacity")
        )
        # A rider waits for a pool of lines. In the paper's model each line is a pool of its own.
        self.pair_pools, self.pool_lines = (
            (network.pair_pools, network.pool_lines)
            if p.waiting == "any"
            else (network.pair_lines, eye_array(len(network.line_ids), format="csr"))
        )
        with np.errstate(over="ignore", invalid="ignore"):
            self.background_cost = self.road_time_cost(np.zeros_like(self.background)).sum().item()
        if not np.isfinite(self.background_cost):
            raise InputError(
                f"background_level = {p.background_level:g} with bpr_beta = {p.bpr_beta:g} "
                "makes travel times too large to compute. Lower one of them."
            )

    # Roads

    def road_hours(self, flow: np.ndarray) -> np.ndarray:
        """T(b + f) = t⁰ (1 + α ((b + f) / c)^β), for fleet flow f."""
        p, network = self.parameters, self.network
        return network.free_flow_hours * (
            1 + p.bpr_alpha * ((self.background + flow) / network.capacity) ** p.bpr_beta
        )

    def road_hours_slope(self, flow: np.ndarray) -> np.ndarray:
        """T'(b + f)."""
        p, network = self.parameters, self.network
        ratio = (self.background + flow) / network.capacity
        return (
            network.free_flow_hours * p.bpr_alpha * p.bpr_beta * ratio ** (p.bpr_beta - 1) / network.capacity
        )

    def road_time_cost(self, flow: np.ndarray) -> np.ndarray:
        """VOT_ENV (b + f) T(b + f): the time of all traffic on each road, in dollars."""
        return self.parameters.road_value_of_time * (self.background + flow) * self.road_hours(flow)

    def amod_trips(self, plan: Plan) -> np.ndarray:
        """Each pair's AMoD trips, over all its routes."""
        return np.add.reduceat(plan.route_trips, self.network.first_route[:-1])

    def route_shares(self, plan: Plan) -> np.ndarray:
        """Each route's share of its pair's AMoD trips. A pair that has none takes its first route."""
        riders, shares = self.amod_trips(plan)[self.network.route_pair], np.zeros(len(plan.route_trips))
        shares[self.network.first_route[:-1]] = 1
        return np.divide(plan.route_trips, riders, shares, where=riders > TINY_FLOW)

    def occupied(self, plan: Plan) -> np.ndarray:
        """Each road's flow of vehicles with a rider."""
        return self._by_road(plan.route_trips)

    def fleet_flow(self, plan: Plan) -> np.ndarray:
        """f: each road's occupied and empty vehicles."""
        return self.occupied(plan) + plan.rebalancing

    def imbalance(self, plan: Plan) -> np.ndarray:
        """Vehicles that reach each node less those that leave it. A feasible plan has none."""
        network, flow = self.network, self.fleet_flow(plan)
        size = network.node_count
        return np.bincount(network.head, flow, size) - np.bincount(network.tail, flow, size)

    def cheapest_route(self, road_costs: np.ndarray) -> np.ndarray:
        """Each pair's least sum of `road_costs` over its routes."""
        return np.minimum.reduceat(self.network.route_roads @ road_costs, self.network.first_route[:-1])

    def amod_hours(self, plan: Plan) -> np.ndarray:
        """t^a: pickup wait plus the mean time over a pair's riders, or its fastest route if it has none."""
        first = self.network.first_route[:-1]
        route_hours = self._by_route(self.road_hours(self.fleet_flow(plan)))
        riders, hours = self.amod_trips(plan), np.minimum.reduceat(route_hours, first)
        np.divide(
            np.add.reduceat(plan.route_trips * route_hours, first), riders, hours, where=riders > TINY_FLOW
        )
        return self.pickup_hours + hours

    # Transit

    def options(self, *, target: bool) -> np.ndarray:
        """Line × level: what the target may run, or transit, which may also keep a fixed frequency.

        A row that is shorter than the longest repeats its last value.
        """
        levels, fixed = self.parameters.frequencies, self.timetable or {}
        rows = [
            sorted({fixed[line], *(() if target else levels)} if line in fixed else levels)
            for line in self.network.line_ids
        ]
        width = max(map(len, rows))
        return np.array([row + row[-1:] * (width - len(row)) for row in rows])

    def wait_hours(self, frequencies: np.ndarray) -> np.ndarray:
        """Σ 1 / (2 S) over a pair's waits, where S is the departures of all lines in the pool."""
        return self.pair_pools @ (0.5 / (self.pool_lines @ frequencies))

    def wait_changes(self, frequencies: np.ndarray, moved: np.ndarray) -> tuple[np.ndarray, ...]:
        """A pair, a line, and the hours added to its wait if that line alone ran its `moved` departures."""
        pools, pair, line, waits = self._waits
        departures = (self.pool_lines @ frequencies)[pools.row]
        longer = 0.5 / (departures + (moved - frequencies)[pools.col]) - 0.5 / departures
        return pair, line, waits @ longer

    @cached_property
    def _waits(self) -> tuple[coo_array, np.ndarray, np.ndarray, csr_array]:
        """Each pool with each of its lines; each pair with each of its own; and the second × the first."""
        pools, lines = self.pool_lines.tocoo(), self.pool_lines.shape[1]
        waits = self.pair_pools[:, pools.row].tocoo()
        keys, row = np.unique(waits.row.astype(np.int64) * lines + pools.col[waits.col], return_inverse=True)
        return (
            pools,
            *np.divmod(keys, lines),
            csr_array((waits.data, (row, waits.col)), (len(keys), pools.nnz)),
        )

    def transit_hours(self, frequencies: np.ndarray) -> np.ndarray:
        """t^pt = τ + the wait."""
        return self.network.transit_hours + self.wait_hours(frequencies)

    def transit_utility(self, frequencies: np.ndarray) -> np.ndarray:
        """V^pt = −VOT t^pt − fare."""
        return -self.parameters.value_of_time * self.transit_hours(frequencies) - self.parameters.fare

    def link_capacity(self, frequencies: np.ndarray) -> np.ndarray:
        """Σ C s over the lines that run on each link."""
        return self.network.link_lines @ (self.vehicle_capacity * frequencies)

    def link_load(self, transit_trips: np.ndarray) -> np.ndarray:
        """Riders on each link."""
        return self.network.link_pairs @ transit_trips

    def overloaded(self, transit_trips: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Whether each link has more riders than places, beyond round-off."""
        return self.link_load(transit_trips) > self.link_capacity(frequencies) * (1 + ROUND_OFF)

    # Choice and prices

    def amod_utility(self, plan: Plan, frequencies: np.ndarray) -> np.ndarray:
        """V^a = V^pt + ln(x^a / x^pt): the utility at which passengers choose the plan's split."""
        if plan.log_odds is None:
            raise InputError("With theta = inf the target has no prices, and so no profits or payment.")
        return self.transit_utility(frequencies) + plan.log_odds

    def prices(self, plan: Plan, frequencies: np.ndarray) -> np.ndarray:
        """Price recovery: π = VOT (t^pt − t^a) + fare − ln(x^a / x^pt)."""
        return -self.amod_utility(plan, frequencies) - self.parameters.value_of_time * self.amod_hours(plan)

    def transit_demand(self, amod_utility: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Each pair's logit demand for transit."""
        return self.trips * expit(self.transit_utility(frequencies) - amod_utility)

    # Money

    def social_cost(self, plan: Plan, frequencies: np.ndarray) -> float:
        """The city's cost per hour, less `background_cost`: what other traffic bears with no fleet."""
        flow = self.fleet_flow(plan)
        road_time = self.road_time_cost(flow) - self.road_time_cost(np.zeros_like(flow))
        hours = (
            plan.transit_trips @ self.transit_hours(frequencies) + self.pickup_hours * plan.route_trips.sum()
        )
        operation = self.road_cost @ flow + self.departure_cost @ frequencies
        return float(road_time.sum() + self.parameters.value_of_time * hours + operation)

    def objective(self, plan: Plan, frequencies: np.ndarray) -> float:
        """Social cost plus (1/θ) Σ x ln x over both modes."""
        entropy = sum(xlogy(x, x).sum() for x in (self.amod_trips(plan), plan.transit_trips))
        return self.social_cost(plan, frequencies) + float(entropy) / self.parameters.theta

    def amod_profit(self, plan: Plan, frequencies: np.ndarray) -> float:
        """Σ π x^a − Σ C f, at the prices that support the plan."""
        cost = self.road_cost @ self.occupied(plan) + self.empty_cost @ plan.rebalancing
        return float(self.prices(plan, frequencies) @ self.amod_trips(plan) - cost)

    def transit_profit(self, transit_trips: np.ndarray, frequencies: np.ndarray) -> float:
        """(fare + ω) Σ x^pt − Σ K s."""
        return float(self.rider_value * transit_trips.sum() - self.departure_cost @ frequencies)


def _remembering(matrix: csr_array | csc_array) -> Callable[[np.ndarray], np.ndarray]:
    """The product with `matrix`. A plan's cost, prices and profit all ask for the same one."""
    recent: deque[tuple[bytes, np.ndarray]] = deque(maxlen=4)

    def times(vector: np.ndarray) -> np.ndarray:
        key = np.asarray(vector, float).tobytes()
        found = next((product for known, product in tuple(recent) if known == key), None)
        if found is None:
            recent.append((key, found := matrix @ vector))
        return found.copy()

    return times
