"""The flow solver: runs the kernel's sweeps, steers its multipliers, and reads off feasible plans."""

import copy
from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from kimpl.city.market import TINY_FLOW, Market
from kimpl.city.plans import Multipliers, Plan
from kimpl.engine import empties, kernel
from kimpl.engine.costs import Costs
from kimpl.engine.layout import layout
from kimpl.errors import KimplError
from kimpl.runtime.control import Control

# A constraint's penalty is this many dollars when it is violated by its own size: a zone's AMoD trips,
# a link's capacity, a box's radius. These are starting values; see `_reweigh`.
_NODE_PENALTY, _LINK_PENALTY, _BOX_PENALTY = 25.0, 10.0, 0.5
_PATH_PASSES = 30  # empty paths are few, so they can be swept many times for each sweep of the pairs
_BLOCKS = 200  # of pairs, which each sweep takes in a new order
_LONGEST_REST = 8  # a pair is visited once in this many sweeps at least, and more often in a small city
_MOST_RISES = 6  # of the residual, after which no pair rests
MOST_SWEEPS = 4000


class FlowSolver:
    """Flows and multipliers that persist from one objective to the next, so that each solve starts warm."""

    def __init__(
        self, market: Market, plan: Plan | None = None, multipliers: Multipliers | None = None
    ) -> None:
        self.market, network = market, market.network
        self._pairs, self._graph = layout(network)
        self._random = np.random.default_rng(0)
        self._paths, self._order = empties.no_paths(), np.arange(network.node_count, dtype=np.uint32)
        self.sweeps = 0
        share = np.zeros(len(network.route_pair))
        share[network.first_route[:-1]] = 1
        log_odds = np.full(len(market.trips), -1.0)
        if plan:
            amod, share = market.amod_trips(plan), market.route_shares(plan)
            log_odds = np.log(amod + TINY_FLOW) - np.log(plan.transit_trips + TINY_FLOW)
            growth = market.trips.sum() / (amod.sum() + plan.transit_trips.sum())
            self._paths = empties.decompose(
                self._graph, plan.rebalancing * growth, 1e-12 * market.trips.sum()
            )
        self._links = np.zeros(len(network.link_ids), kernel.CONSTRAINT)
        self._box = np.zeros((len(network.tail), 2), kernel.BOX)
        self._state = kernel.State(
            log_odds=log_odds,
            amod=market.trips * expit(log_odds),
            transit=market.trips * expit(-log_odds),
            visit=np.zeros(len(log_odds), kernel.VISIT),
            share=share,
            occupied=np.zeros(len(network.tail), kernel.TRAFFIC),
            empty=np.zeros(len(network.tail), kernel.TRAFFIC),
            node=np.zeros(network.node_count, kernel.CONSTRAINT),
            link=self._links,
        )
        self._state.occupied["flow"] = market.occupied(self.raw_plan())
        if multipliers:
            self._state.node["multiplier"] = multipliers.potential
            self._links["multiplier"] = multipliers.link_price

    def fork(self) -> "FlowSolver":
        """A solver that goes on from the same flows and multipliers, and leaves this one as it is."""
        return copy.deepcopy(self, {id(fixed): fixed for fixed in (self.market, self._pairs, self._graph)})

    def aim_at(self, costs: Costs) -> None:
        """Make `costs` the objective."""
        market, network, p = self.market, self.market.network, self.market.parameters
        self._costs = costs
        weight_b, weight_v, weight_r = costs.time_weights
        road, box = np.zeros(len(network.tail), kernel.ROAD), self._box[: 0 if costs.box is None else None]
        road["background"], road["per_capacity"] = market.background, 1 / network.capacity
        road["free_flow"], road["weight_r"] = network.free_flow_hours, weight_r
        road["cost_v"], road["cost_r"] = costs.occupied_cost, costs.empty_cost
        road["kappa"] = costs.empties_congest
        if costs.box is not None:
            box["low"], box["high"] = costs.box
            box["weight"] = 2 * _BOX_PENALTY / (box["high"] - box["low"])[:, :1]
        shape = (p.bpr_alpha, p.bpr_beta, weight_b, weight_v, costs.entropy_weight, costs.revenue_weight)
        self._terms = kernel.Terms(kernel.Shape(*map(float, shape)), road, box, market.trips, costs.trip_cost)
        self._state = state = self._state._replace(
            link=self._links[: 0 if costs.link_capacity is None else None]
        )
        state.occupied["flow"], state.empty["flow"] = self.road_flows()
        state.node["excess"] = self._surplus(state.amod)
        if costs.link_capacity is not None:
            state.link["excess"] = market.link_load(state.transit) - costs.link_capacity
        kernel.derive_roads(self._terms, state)
        state.node["boost"] = state.link["boost"] = 1
        state.visit["rest"], self._rises, self._residual = _LONGEST_REST, 0, np.inf
        self._reweigh(negligible=np.inf)

    def checkpoints(
        self, accuracy: float, scale: float, control: Control, most: int = MOST_SWEEPS
    ) -> Iterator[bool]:
        """Sweep, and yield True whenever the residual is under `accuracy`, which then halves.

        The caller checks its own gap there, and stops iterating when it is content. Out of time or
        sweeps, this yields a last False. The residual is in dollars an hour: what vehicles pay over the
        cheapest routes, riders times the error in their price, and violations valued at half the mean
        social cost of a trip, for a total social cost of `scale`. A pair counts as at its last visit.
        """
        unit = 0.5 * max(scale / self.market.trips.sum(), 1e-6)  # a trip may cost nothing at all
        reweigh_at = 2
        for count in range(1, most + 1):
            residual = self._sweep(unit)
            if not np.isfinite(residual):
                raise KimplError(
                    "Costs grew too large to compute. Lower bpr_beta, bpr_alpha or demand_scale."
                )
            if residual <= accuracy:
                yield True
                accuracy = residual / 2
            if control.expired:
                break
            if count == reweigh_at:
                self._reweigh(negligible=1e-3 * accuracy / unit)
                reweigh_at += 2 + count // 50  # ever less often, so that the weights settle
        yield False

    def settle(self, accuracy: float, scale: float, control: Control, most: int = MOST_SWEEPS) -> bool:
        """Sweep until the residual is under `accuracy`. False if time or sweeps ran out first."""
        return next(self.checkpoints(accuracy, scale, control, most))

    def _sweep(self, unit: float) -> float:
        """Improve the pairs that are due and every empty path, then move the multipliers.

        Rests end if the residual keeps rising: multipliers overshoot while the pairs that answer them rest.
        """
        state, terms = self._state, self._terms
        rest = min(_LONGEST_REST, 1 + len(state.visit) // _BLOCKS) if self._rises < _MOST_RISES else 1
        residual = kernel.sweep_pairs(self._random.permutation(_BLOCKS), rest, self._pairs, terms, state)
        self._paths = empties.renew_paths(self._graph, self._paths, self._shortest_paths()[1])
        residual += kernel.sweep_paths(self._paths, terms, state, _PATH_PASSES)
        residual += kernel.move_multipliers(terms, state, unit)
        self._rises += residual > self._residual
        self._residual, self.sweeps = residual, self.sweeps + 1
        return residual

    def _reweigh(self, negligible: float) -> None:
        state, network = self._state, self.market.network
        trips, size = state.amod + 0.01 * self.market.trips, network.node_count
        through = np.bincount(network.origin, trips, size) + np.bincount(network.destination, trips, size)
        kernel.reweigh(state.node, _NODE_PENALTY / np.where(through > 0, through, 1), negligible)
        if self._costs.link_capacity is not None:
            kernel.reweigh(state.link, _LINK_PENALTY / self._costs.link_capacity, negligible)

    def raw_plan(self) -> Plan:
        """The current flows, which need not balance or fit."""
        state = self._state
        return Plan(
            state.share * state.amod[self.market.network.route_pair], state.transit, self._empty_flow(), None
        )

    def _empty_flow(self) -> np.ndarray:
        per_step = np.repeat(self._paths.flow, np.diff(self._paths.first_road))
        return np.bincount(self._paths.roads, per_step, len(self._state.empty)).astype(float)

    def _surplus(self, amod: np.ndarray) -> np.ndarray:
        network, size, paths = self.market.network, self.market.network.node_count, self._paths
        surplus = np.bincount(network.destination, amod, size) - np.bincount(network.origin, amod, size)
        return (
            surplus + np.bincount(paths.sink, paths.flow, size) - np.bincount(paths.source, paths.flow, size)
        )

    def _shortest_paths(self) -> tuple[np.ndarray, np.ndarray]:
        node = self._state.node
        potential = node["multiplier"] - node["weight"] * node["excess"]
        return empties.shortest_paths(self._graph, self._state.empty["cost"], potential, self._order)

    def road_flows(self) -> tuple[np.ndarray, np.ndarray]:
        """The current occupied and empty flows, which need not balance."""
        return np.abs(self._state.occupied["flow"]), self._empty_flow()  # a running sum's 0 may be -1e-13

    def multipliers(self) -> Multipliers:
        """The current certificate."""
        (occupied, empty), state = self.road_flows(), self._state
        flow = occupied + self._costs.empties_congest * empty
        price = state.link["multiplier"].copy() if len(state.link) else np.zeros(len(self._links))
        return Multipliers(flow, state.node["multiplier"].copy(), price)

    def plan(self) -> Plan:
        """A feasible plan close to the current flows: overloads go by AMoD, and every node is balanced."""
        market, network, state, capacity = (
            self.market,
            self.market.network,
            self._state,
            self._costs.link_capacity,
        )
        amod, transit, log_odds = state.amod, state.transit.copy(), state.log_odds.copy()
        if capacity is not None:
            room = capacity / np.maximum(market.link_load(transit), capacity)
            kept = np.minimum.reduceat(room[network.pair_links.indices], network.pair_links.indptr[:-1])
            cut = kept < 1
            amod, transit = amod + transit * (1 - kept), transit * kept
            log_odds[cut] = np.logaddexp(log_odds[cut], np.log1p(-kept[cut])) - np.log(kept[cut])
        empty = self._empty_flow()
        label = np.nan_to_num(self._shortest_paths()[0], posinf=0)
        reduced_cost = state.empty["cost"] + label[network.tail] - label[network.head]
        empties.close_imbalance(self._graph, empty, self._surplus(amod), reduced_cost)
        priced = self._costs.entropy_weight + self._costs.revenue_weight > 0
        return Plan(state.share * amod[network.route_pair], transit, empty, log_odds if priced else None)
