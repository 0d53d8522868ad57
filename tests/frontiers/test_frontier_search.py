"""The search against a second solver, enumeration, arithmetic from the tables, and the simpler methods."""

import cvxpy as cp
import numpy as np
import pytest
from cities import awkward_case
from independent import City, optimum

import kimpl
from kimpl.frontiers.search import Point
from kimpl.frontiers.table import Frontier
from kimpl.studies.frontier import blend, compare
from kimpl.synthetic import grid_city

# With no congestion AMoD's relaxation is exact, so its profit at a target is concave in the flows.
FREE_FLOW = {"bpr_alpha": 0, "frequencies": [2, 5, 12], "amod_cost_per_km": 1.5}


def least_payments(model, limits):
    """For each limit on social cost, the least of AMoD's gain + Σ K (s − fewest), over every timetable.

    With no fare, transit's gain is that sum. So this is the true frontier.
    """
    p, least = model.p, np.full(len(limits), np.inf)
    for s in model.timetables():
        best = optimum(model.amod_relaxation(s))
        share, occupied, empty, rules = model._flows()
        flow, transit = cp.multiply(model.capacity, occupied + empty), cp.multiply(model.trips, 1 - share)
        cost = (p.road_value_of_time * model.free_flow + model.cost) @ flow
        cost += model.transit_time_cost(s) @ transit + model.per_departure @ s
        profit = (model.trips * model.transit_time_cost(s)) @ share - model.cost @ flow
        profit -= model.trips @ cp.rel_entr(share, 1 - share)
        profit -= p.value_of_time * (model.free_flow * model.capacity) @ occupied
        rules += [model.link_pair @ transit / model.room(s) <= 1]
        lowest = optimum(cp.Problem(cp.Minimize(cost), [*rules, share <= 1]))
        for k in np.flatnonzero(limits > lowest):
            earned = optimum(cp.Problem(cp.Maximize(profit), [*rules, cost / limits[k] <= 1]))
            least[k] = min(least[k], best - earned + model.per_departure @ (s - min(p.frequencies)))
    return least


@pytest.mark.parametrize(("seed", "places"), [(0, 900), (1, 900), (2, 40)])
def test_it_finds_the_true_frontier_where_that_can_be_enumerated(seed, places):
    city = grid_city(seed, zones=5)
    settings = FREE_FLOW | {"fare": 0, "departure_cost": 40, "vehicle_capacity": places}
    found = kimpl.frontier(city, settings)
    paper, rows = found.results[0], found.results[1:]
    limits = paper.target.social_cost * np.array([1, 1.01, 1.03, 1.05, 10])
    true = least_payments(City(city, paper.parameters.to_dict()), limits)
    ours = [min(x.payment.upper for x in rows if x.target.social_cost <= limit) for limit in limits]
    assert true[-1] < 0.9 * paper.payment.lower
    assert ours == pytest.approx(true, abs=2e-4 * paper.target.social_cost)

    budget = (ours[1] + ours[2]) / 2
    best = kimpl.frontier(city, settings, budget=budget)
    assert best.payment.upper <= budget
    cheaper = np.array([best.target.social_cost * (1 - 1e-3)])
    assert least_payments(City(city, paper.parameters.to_dict()), cheaper)[0] > budget


@pytest.mark.parametrize("seed", [0, 2, 4, 7, 9, 14])
def test_every_point_is_feasible_and_its_payment_is_what_enumeration_gives(seed):
    city, settings = awkward_case(seed)
    found = kimpl.frontier(city, settings)
    model = City(city, found.results[0].parameters.to_dict())
    assert len(found.results) > 3
    assert (np.diff([result.payment.upper for result in found.results]) < 0).all()
    assert (np.diff([result.target.social_cost for result in found.results[1:]]) > 0).all()
    for result in found.results[1::3]:
        assert kimpl.verify(result, city).passed
        target, slack = result.target, 1e-5 * result.target.social_cost
        s = np.array([target.frequencies[line] for line in model.lines])
        amod, transit = target.od["amod_trips"].to_numpy(), target.od["transit_trips"].to_numpy()
        flow = (target.roads["occupied"] + target.roads["rebalancing"]).to_numpy()
        assert target.social_cost == pytest.approx(model.social_cost(flow, amod, transit, s))
        assert np.abs(model.node_road @ flow).max() < 1e-6
        assert (model.link_pair @ transit <= model.room(s) * (1 + 1e-9)).all()
        utility = np.log(amod / transit) - model.transit_time_cost(s) - model.p.fare
        best = np.max([model.transit_profits(utility, other) for other in model.timetables()], axis=0)
        assert (result.transit.profit.lower, result.transit.profit.upper) == pytest.approx(best, abs=slack)


def test_it_grants_transit_its_own_timetable_when_vehicles_are_full():
    """No single line's move looks good here, yet one timetable leaves neither operator a gain."""
    found = kimpl.frontier(*awkward_case(9))
    assert found.results[-1].payment.upper < 0.01 * found.results[0].payment.lower


def test_the_blend_ends_at_amods_response_and_stops_where_transit_overflows():
    city = grid_city(1, zones=5)
    paper = kimpl.solve(city, FREE_FLOW, frequencies=[6])  # so transit has no choice
    assert blend(city, paper, quick=True, shares=[0.5, 0.25])["setting"].tolist() == [0, 0.25, 0.5]
    assert blend(city, paper, quick=True, shares=np.array([0.5, 0.25]))["setting"].tolist() == [0, 0.25, 0.5]
    assert blend(city, paper, quick=True, shares=[])["setting"].tolist() == [0]
    with pytest.raises(kimpl.InputError, match="at most 1"):
        blend(city, paper, shares=[1.5])
    rows = blend(city, paper)
    assert rows["setting"].iloc[[0, -1]].tolist() == [0, 1]
    assert rows["payment_upper"].iloc[-1] == pytest.approx(0, abs=1e-4 * paper.target.social_cost)
    assert (np.diff(rows["payment_upper"]) < 0).all()
    assert blend(city, kimpl.solve(city, FREE_FLOW, vehicle_capacity=5))["setting"].tolist() == [0]


def test_the_cheapest_target_ends_the_table_even_if_it_costs_society_less():
    city = grid_city(1, zones=5)
    paper, *found = kimpl.frontier(city, theta=0.02).results
    better = [Point(x, 0.5) for x in found if x.target.social_cost < paper.target.social_cost]
    shown = Frontier.of(paper, better)
    assert shown.table["point"].tolist() == [0, len(better)]
    assert shown.dominating["point"].tolist() == list(range(1, len(better)))


def test_on_manhattan_it_beats_another_theta_and_the_blend():
    city = kimpl.load_instance("manhattan")
    study = compare(city, [kimpl.solve(city)], quick=True)
    limits, extra = study.limits, study.frontiers[0].table["extra_cost_percent"]
    assert (limits["frontier"] < 0.9 * limits[["theta", "blend"]].min(axis=1)).all()
    assert all(extra.between(mark - 0.01, mark).any() for mark in (1, 3, 5))
    for method in ("theta", "blend"):  # the rivals do reach the limits
        assert study.curves.loc[study.curves["method"] == method, "extra_cost_percent"].max() > 5
