"""The closed-form bounds against exact or 400-digit arithmetic, on honest and ill-scaled multipliers."""

from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest
from cities import awkward_case
from ill_scaled import spoilt
from scipy.special import wrightomega

from kimpl.city.market import Market
from kimpl.city.plans import Multipliers
from kimpl.engine.bounds import AmodDual, Tangents, amod_bound, round_off

pytestmark = pytest.mark.filterwarnings("error")


def exact(values, kind=Fraction):
    return np.array([kind(float(x)) for x in values], object)


def exact_trip_cost(market, road_cost, value, kind):
    network = market.network
    routes = [sum(road_cost[row != 0], kind(0)) for row in network.route_roads.toarray()]
    pickup = kind(market.parameters.value_of_time) * kind(market.pickup_hours)
    cheapest = np.minimum.reduceat(np.array(routes, object), network.first_route[:-1])
    return cheapest + pickup + value[network.origin] - value[network.destination]


def omega(edge):
    """The root w of w + ln w = edge, by Newton's method."""
    if edge < -700:
        return Decimal(0)
    w = Decimal(float(wrightomega(float(edge))))
    with localcontext(prec=60):
        for _ in range(3):
            w *= (1 + edge - w.ln()) / (1 + w)
    return w


def test_scipys_omega_is_well_within_the_allowance():
    least = round_off(Market(*awkward_case(1)))
    for edge in np.r_[np.linspace(-60, 40, 401), -(1.9 ** np.arange(11)), 3.0 ** np.arange(60)]:
        assert abs(Decimal(float(wrightomega(edge))) / omega(Decimal(edge)) - 1) < 0.25 * least


@pytest.mark.parametrize("seed", range(4))
def test_potentials_are_exactly_feasible_and_trip_costs_are_lower_bounds(seed):
    market, rng = Market(*awkward_case(seed)), np.random.default_rng(seed)
    network = market.network
    for trial in range(30):
        cost, potential = rng.exponential(1, len(network.tail)), rng.normal(0, 3, network.node_count)
        if trial:
            potential = spoilt(potential, rng)
        if trial % 3 == 2:
            cost = np.abs(np.nan_to_num(spoilt(cost, rng)))
        value = exact(Tangents(market, cost, cost, potential).potential)
        assert (value[network.head] - value[network.tail] <= exact(cost)).all()
        found = Tangents(market, cost, cost, potential).trip_cost
        true = exact_trip_cost(market, exact(cost), value, Fraction)
        assert (found.astype(object) <= true).all()
        assert trial or found == pytest.approx(true.astype(float), abs=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_never_below_its_exact_value(seed):
    instance, parameters = awkward_case(seed)
    market, rng = (
        Market(instance, parameters | {"bpr_beta": 3, "bpr_alpha": 0.75}),
        np.random.default_rng(seed),
    )
    network, frequencies = market.network, np.full(len(instance.lines), 4.0)
    b, q, hours, per_road, trips, utility = (
        exact(x, Decimal)
        for x in (
            market.background,
            network.capacity,
            network.free_flow_hours,
            market.road_cost,
            market.trips,
            market.transit_utility(frequencies),
        )
    )
    for trial in range(20):
        flow, potential = rng.uniform(0, 500, len(b)), rng.normal(0, 1, network.node_count)
        if trial:
            flow, potential = (spoilt(flow, rng), potential) if trial % 2 else (flow, spoilt(potential, rng))
        bound = amod_bound(market, frequencies, Multipliers(flow, potential, np.zeros(0)))
        if bound == np.inf and trial:
            continue
        with localcontext(prec=400):
            v, weight = exact(flow, Decimal), hours * Decimal(market.parameters.value_of_time)
            slope = weight * v * Decimal("2.25") * (b + v) ** 2 / q**3
            marginal = per_road + weight * (1 + Decimal("0.75") * ((b + v) / q) ** 3) + slope
            value = exact(AmodDual(market, frequencies, flow, potential).potential, Decimal)
            edges = -utility - exact_trip_cost(market, marginal, value, Decimal) - 1
            true = trips @ np.array([omega(edge) for edge in edges]) + slope @ v
        assert (flow >= 0).all()
        assert true <= Decimal(bound) <= true * Decimal(1 + 1e-10) + Decimal("1e-6")
