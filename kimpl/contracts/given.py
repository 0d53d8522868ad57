"""AMoD's best plan within given levels: a mix of its picks, whose charges are the prices of the best mix."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

from kimpl.city.market import TINY_FLOW, Market
from kimpl.city.plans import Plan
from kimpl.city.terms import SIGNS, TERMS, by_total
from kimpl.contracts.picks import Pick, Picker
from kimpl.errors import InputError, KimplError

_PASSES = (1e-4, 40), (1e-6, 200)  # each pick's accuracy and sweeps; terms near their limit need the second
_MOST_PICKS = 60  # in a pass
_SPARE = 1e-7  # of a level, for the linear programs' own error


def plan_within(market: Market, levels: Mapping[str, float]) -> Plan:
    """Some plan that is strictly within the terms. If there is none, the error says what is possible."""
    network, floor = market.network, levels.get("trips", 0.0)
    routes, empty = np.zeros(len(network.route_pair)), np.zeros(len(network.tail))
    if floor:
        routes, empty = _most_trips(market, levels)
        if floor >= (1 - 4 * _SPARE) * (most := routes.sum()):
            caps = " and ".join(
                f"{name} = {levels[name]:,g}" for name in TERMS if name in levels.keys() - {"trips"}
            )
            cause = f"within {caps}, at most {most:,.1f} trips an hour can be served"
            if floor >= (1 - 4 * _SPARE) * market.trips.sum():
                cause = f"the city has {market.trips.sum():,.1f} trips an hour, and some always go by transit"
            raise InputError(f"No plan can meet trips = {floor:,g}: {cause}.")
        routes, empty = (flow * (1 + floor / most) / 2 for flow in (routes, empty))
    return _plan(market, routes, market.trips - np.add.reduceat(routes, network.first_route[:-1]), empty)


def meet(picker: Picker, levels: Mapping[str, float]) -> Pick:
    """The best plan found within the terms, with the charges whose bound covers every other."""
    used, limits = np.isin(TERMS, list(levels)), by_total(levels)
    if (SIGNS * (picker.free.totals - limits))[used].max() <= 0:
        return picker.free
    picks = [picker.pick(plan_within(picker.market, levels), np.zeros(3), picker.free.answer), picker.free]
    reach, accuracy = picker.units, picker.control.tolerance * picker.scale

    def best_mix() -> tuple[np.ndarray, np.ndarray, float]:
        rows = np.array([SIGNS * (pick.totals - limits) for pick in picks]).T[used] / limits[used, None]
        loss = np.array([picker.free.profit - pick.profit for pick in picks]) / picker.scale
        mix = _solved(loss, A_ub=rows, b_ub=np.full(len(rows), -_SPARE), A_eq=[np.ones(len(picks))], b_eq=[1])
        prices = np.zeros(3)
        prices[used] = np.abs(mix.ineqlin.marginals) * picker.scale / limits[used]
        return np.abs(mix.x) / np.abs(mix.x).sum(), prices, picker.free.profit - mix.fun * picker.scale

    def gap(pick: Pick, earned: float) -> float:
        """The most that a plan within the terms earns over a mix, if the pick is the best at its charges."""
        return float(pick.profit - pick.charges @ (pick.totals - limits) - earned)

    for fineness, sweeps in _PASSES:
        for _ in range(_MOST_PICKS):
            _, prices, earned = best_mix()
            picks.append(last := picker.descend(SIGNS * np.minimum(prices, reach), fineness, sweeps))
            picker.control.report(f"Meeting the terms: about ${abs(gap(last, earned)):,.2f} from the best")
            if gap(last, earned) <= 0.1 * accuracy:
                break
            reach = np.where(prices > reach, 2 * reach, reach)
        picks.append(last := picker.respond(last))
        weights, _, earned = best_mix()
        if settled := gap(last, earned) <= accuracy:
            break
    answer = replace(last.answer, converged=settled and last.answer.converged)
    return picker.pick(_mixed(picker.market, picks, weights), last.charges, answer)


def _most_trips(market: Market, caps: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """Route and empty flows that serve the most trips within the caps, on each pair's shortest route."""
    network, trips = market.network, market.trips
    route_km, pairs, roads = network.route_roads @ network.length_km, len(trips), len(network.tail)
    shortest = np.lexsort((route_km, network.route_pair))[network.first_route[:-1]]
    ends = np.r_[network.destination, network.head, network.origin, network.tail]
    columns = np.tile(np.arange(pairs + roads), 2)
    balance = sparse.csr_array((np.repeat([1.0, -1.0], pairs + roads), (ends, columns)))
    km = {"fleet_km": route_km[shortest], "empty_km": np.zeros(pairs)}
    capped = [name for name in km if name in caps]
    flows = _solved(
        np.r_[-np.ones(pairs), np.zeros(roads)],
        A_ub=np.reshape([np.r_[km[name], network.length_km] for name in capped], (-1, pairs + roads)),
        b_ub=[caps[name] for name in capped],
        A_eq=balance,
        b_eq=np.zeros(balance.shape[0]),
        bounds=np.c_[np.zeros(pairs + roads), np.r_[trips, np.full(roads, np.inf)]],
    ).x
    routes = np.zeros(len(route_km))
    routes[shortest] = np.abs(flows[:pairs])
    return routes, np.abs(flows[pairs:])


def _solved(cost: np.ndarray, **program: object) -> OptimizeResult:
    answer = linprog(cost, **program, options={"primal_feasibility_tolerance": 1e-9})
    if not answer.success:
        raise KimplError(f"HiGHS could not find a plan within the terms: {answer.message}")
    return answer


def _mixed(market: Market, picks: Sequence[Pick], weights: np.ndarray) -> Plan:
    flows = ("route_trips", "transit_trips", "rebalancing")
    return _plan(
        market, *(weights @ np.array([getattr(pick.plan, name) for pick in picks]) for name in flows)
    )


def _plan(market: Market, routes: np.ndarray, transit: np.ndarray, empty: np.ndarray) -> Plan:
    amod = np.add.reduceat(routes, market.network.first_route[:-1])
    return Plan(routes, transit, empty, np.log(amod + TINY_FLOW) - np.log(transit + TINY_FLOW))
