import numpy as np
import pytest
from cities import awkward_case
from independent import City

from kimpl.city.market import Market
from kimpl.oracles.target import solve_target
from kimpl.oracles.transit import TransitProblem, repair, transit_response
from kimpl.synthetic import grid_city


def at_target(market):
    target = solve_target(market)
    return market.amod_utility(target.plan, target.frequencies), target.frequencies


@pytest.mark.parametrize("seed", range(24))
def test_both_optima_match_enumeration(seed):
    instance, parameters = awkward_case(seed)
    market = Market(instance, parameters | {"frequencies": [2, 4, 6, 12, 20]})
    utility, frequencies = at_target(market)
    city = City(instance, market.parameters.to_dict())
    carried, denied = np.max([city.transit_profits(utility, s) for s in city.timetables()], axis=0)
    response = transit_response(market, utility, frequencies, 1e-6)
    assert response.profit.lower == pytest.approx(carried, abs=1e-4)
    assert denied - 1e-7 <= response.profit.upper <= denied + 1e-3
    assert response.exact == (denied - carried < 1e-6)
    assert city.transit_profits(utility, response.frequencies)[0] == pytest.approx(carried, abs=1e-4)
    assert TransitProblem(market, utility).denied_profit(response.relaxed_frequencies) == pytest.approx(
        denied, abs=1e-3
    )


def test_the_target_stays_open_when_its_links_are_full():
    market = Market(grid_city(1), {"vehicle_capacity": 2, "background_level": 1.2, "departure_cost": 1})
    utility, frequencies = at_target(market)
    load = market.link_load(market.transit_demand(utility, frequencies))
    assert (load / market.link_capacity(frequencies)).max() == pytest.approx(1, abs=1e-4)
    response = transit_response(market, utility, frequencies, 1e-6)
    assert response.profit.lower >= TransitProblem(market, utility).profit(frequencies)


def test_an_overload_within_the_solver_s_tolerance_is_still_an_overload():
    instance = grid_city(0, lines=1)
    settings = {"frequencies": [2, 20], "fare": 1, "value_of_time": 0.1}
    roomy, utility, few = Market(instance, settings), np.zeros(len(instance.demand)), np.array([2.0])
    just_enough = roomy.link_load(roomy.transit_demand(utility, few)).max() / 2
    for factor, expected in ((1, 2), (1 - 2e-9, 20)):
        market = Market(instance, settings | {"vehicle_capacity": just_enough * factor})
        assert transit_response(market, utility, 10 * few, 1e-6).frequencies.tolist() == [expected]


def test_repair_raises_levels_until_demand_fits():
    outcomes = set()
    for seed in range(12):
        instance, parameters = awkward_case(seed)
        market = Market(instance, parameters)
        utility, frequencies = at_target(market)
        response = transit_response(market, utility, frequencies, 1e-6)
        mended = repair(market, utility, response.relaxed_frequencies, frequencies)
        carried, _ = City(instance, market.parameters.to_dict()).transit_profits(utility, mended.frequencies)
        assert mended.profit == pytest.approx(carried)
        assert mended.profit <= response.profit.lower + 1e-6
        assert (mended.frequencies >= response.relaxed_frequencies).all()
        assert (mended.raises == 0) == response.exact
        outcomes.add(mended.raises > 0)
    assert outcomes == {True, False}


def test_repair_falls_back_when_more_service_only_draws_more_riders():
    """A 15-minute wait puts nearly everyone off. At any higher level, more come than fit."""
    settings = {"frequencies": [2, 12, 20], "value_of_time": 60, "vehicle_capacity": 1}
    market, fewest = Market(grid_city(0, lines=1), settings), np.array([2.0])
    utility = market.transit_utility(np.array([12.0]))
    mended = repair(market, utility, np.array([12.0]), fewest)
    assert (mended.ran_out, mended.raises, mended.frequencies.tolist()) == (True, 1, [2])
    assert mended.profit == pytest.approx(
        City(market.instance, market.parameters.to_dict()).transit_profits(utility, fewest)[0]
    )
