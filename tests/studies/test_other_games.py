"""Held prices, damped play and the four differences, against enumeration and general solvers."""

import numpy as np
import pytest
from plain_game import PlainGame
from scipy.optimize import linprog

import kimpl
from kimpl.city.market import Market
from kimpl.results.assembly import read_solutions
from kimpl.studies.equilibria import damped_play
from kimpl.studies.prices_held import PricesHeld, prices_held
from kimpl.synthetic import grid_city

SETTINGS = {"frequencies": [3, 6, 12], "departure_cost": 80}


def solved(seed, routes=1, **changes):
    city = grid_city(seed, size=2, zones=3, lines=2, routes=routes, trips=400, block_km=2.5)
    result = kimpl.solve(city, SETTINGS | changes, tolerance=1e-7)
    return city, result, PlainGame(city, result.parameters)


def steady_profit(plain, result, s):
    """Transit's profit at the target's prices, with the fewest kilometres of change to the empty trips."""
    target, count = result.target, len(plain.free)
    shares = target.routes["trips"].to_numpy() / (plain.serves @ target.od["amod_trips"].to_numpy())
    empty = before = target.roads["rebalancing"].to_numpy()
    for _ in range(40):
        riders = plain.choose(target.od["price"].to_numpy(), shares, empty, s)
        occupied, unit = (shares * (plain.serves @ riders)) @ plain.uses, np.eye(count)
        empty = linprog(
            np.r_[np.zeros(count), plain.km_cost],
            np.block([[unit, -unit], [-unit, -unit]]),
            np.r_[before, -before],
            np.hstack([plain.arrivals.T, 0 * plain.arrivals.T]),
            -occupied @ plain.arrivals,
        ).x[:count]
    return plain.p.fare * (plain.trips - riders).sum() - plain.departure_cost @ s


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "level"), [(0, 1.1), (3, 0.9), (4, 0.1)])
def test_the_gain_at_held_prices_is_the_best_of_every_timetable(seed, level):
    city, result, plain = solved(seed, routes=2, background_level=level)
    profits = [steady_profit(plain, result, s) for s in plain.schedules]
    target, _ = read_solutions(city, result)
    game = PricesHeld(Market(city, result.parameters), target.plan, target.frequencies)
    assert [game.settle(s).profit for s in plain.schedules] == pytest.approx(profits, abs=0.02)
    assert game.settle(target.frequencies).profit == pytest.approx(result.target.transit_profit, abs=0.01)
    row = prices_held(city, result)
    assert row["best_found"] == pytest.approx(max(profits) - result.target.transit_profit, abs=0.02)


def test_with_no_congestion_the_two_readings_of_the_offer_are_one():
    city, result, _ = solved(4, bpr_alpha=0)
    row = prices_held(city, result)
    assert row["paid"] > 1
    assert [row["same_timetable"], row["best_found"]] == pytest.approx([row["paid"]] * 2, abs=0.01)


@pytest.mark.slow
def test_damped_play_stands_still_only_at_a_fixed_point_of_both_responses():
    endings = set()
    for seed in (0, 1, 4):
        city, result, plain = solved(seed)
        row, gains = damped_play(city, result, share=0.25, most_rounds=30), {}
        for s in plain.schedules:
            routes, empty = plain.best_amod(s)
            utility = plain.amod_utility(routes, s)
            gains[plain.social_cost(routes, empty, s)] = (
                plain.best_transit(utility)[2] - plain.transit(utility, s)[0]
            )
        cost = min(gains, key=lambda cost: abs(cost - row["social_cost"]))
        assert row["social_cost"] == pytest.approx(cost, rel=1e-3)
        assert row["transit_gain_upper"] == pytest.approx(gains[cost], abs=0.5)
        assert (row["ending"] == "standstill") == (gains[cost] < 1e-6)
        endings.add(row["ending"])
    assert endings == {"standstill", "cycle"}
