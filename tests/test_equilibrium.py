from itertools import pairwise

import numpy as np
import pytest
from plain_game import PlainGame

import kimpl
from kimpl.city.market import Market
from kimpl.results.assembly import read_solutions
from kimpl.studies.equilibria import equilibria
from kimpl.studies.equilibrium import Game, transit_reply
from kimpl.synthetic import grid_city

# (seed, vehicle capacity): standstills and cycles with room for all, with full links, and with no room.
CASES = [(0, 900), (4, 900), (3, 60), (4, 60), (0, 15), (3, 15)]


def small_city(seed, routes=1):
    return grid_city(seed, size=2, zones=3, lines=2, routes=routes, trips=400, block_km=2.5)


def game_of(seed, capacity, routes=1, **settings):
    city = small_city(seed, routes)
    settings = {"frequencies": [3, 6, 12], "departure_cost": 80, "vehicle_capacity": capacity} | settings
    result = kimpl.solve(city, settings, tolerance=1e-7)
    market, (target, _) = Market(city, result.parameters), read_solutions(city, result)
    return Game(market, target.plan, target.frequencies), PlainGame(city, result.parameters), result


def plain_play(plain, s):
    """The frequencies that AMoD answers in turn, its answers, and the round to which play returns."""
    visited, plans = [], []
    while s.tolist() not in visited:
        visited.append(s.tolist())
        plans.append((*plain.best_amod(s), s))
        s = plain.best_transit(plain.amod_utility(plans[-1][0], s))[0]
    return visited, plans, visited.index(s.tolist())


def test_play_follows_best_responses_found_by_slsqp_and_enumeration():
    endings = set()
    for case in CASES:
        game, plain, _ = game_of(*case)
        for start in (None, np.array([3.0, 3.0])):
            play = game.play(start)
            visited, plans, back_to = plain_play(plain, play.states[0].frequencies)
            answers = [state for state in play.states if state.mover == "amod"]
            assert [state.frequencies.tolist() for state in answers] == visited
            assert play.ending == ("standstill" if back_to == len(visited) - 1 else "cycle")
            assert {tuple(state.frequencies) for state in play.final} == set(map(tuple, visited[back_to:]))
            for state, plan in zip(answers, plans, strict=True):
                assert state.amod_profit == pytest.approx(plain.amod_profit(*plan), rel=1e-4)
                assert state.social_cost == pytest.approx(plain.social_cost(*plan), rel=1e-3)
            endings.add((play.ending, play.outcome.overloaded_links > 0))
    assert len(endings) == 4


@pytest.mark.parametrize("case", CASES)
def test_no_deviation_beats_a_states_bounds(case):
    game, plain, _ = game_of(*case, pickup_wait_min=2, rider_benefit=0.5)
    for state in game.play(np.array([3.0, 12.0])).states:
        s, routes = state.frequencies, state.plan.route_trips
        utility = plain.amod_utility(routes, s)
        earned, fits = plain.transit(utility, s)
        _, best_open, best_of_all = plain.best_transit(utility)
        assert state.transit_profit == pytest.approx(earned, abs=1e-4)
        assert (state.overloaded_links == 0) == fits
        assert state.transit_gain.lower == pytest.approx(best_open - earned, abs=0.01)
        assert -1e-6 <= state.transit_gain.upper - (best_of_all - earned) <= 0.01
        gain = plain.amod_profit(*plain.best_amod(s), s) - plain.amod_profit(
            routes, state.plan.rebalancing, s
        )
        assert state.amod_gain.lower == pytest.approx(gain, abs=0.5)
        assert gain <= state.amod_gain.upper <= state.epsilon


@pytest.mark.parametrize("case", CASES[:4])
def test_every_state_is_balanced_and_is_what_passengers_choose_at_its_prices(case):
    game, plain, _ = game_of(*case, routes=3, background_level=0.9, pickup_wait_min=1)
    states = game.play(np.array([3.0, 3.0])).states
    assert {state.mover for state in states} == {"start", "amod", "transit"}
    for state in states:
        plan, s = state.plan, state.frequencies
        riders = plan.route_trips @ plain.serves
        shares = plan.route_trips / (plain.serves @ riders)
        chosen = plain.choose(game.market.prices(plan, s), shares, plan.rebalancing, s)
        assert chosen == pytest.approx(riders, rel=1e-7)
        assert riders + plan.transit_trips == pytest.approx(plain.trips)
        assert plan.rebalancing.min() >= 0
        assert (plan.route_trips @ plain.uses + plan.rebalancing) @ plain.arrivals == pytest.approx(
            0, abs=1e-8
        )
        assert state.social_cost == pytest.approx(plain.social_cost(plan.route_trips, plan.rebalancing, s))


def test_each_move_holds_the_other_operators_offer_fixed():
    game, plain, _ = game_of(4, 900)
    states = game.play().states
    for before, after in pairwise(states):
        if after.mover == "amod":
            assert np.array_equal(before.frequencies, after.frequencies)
        else:
            offers = [plain.amod_utility(s.plan.route_trips, s.frequencies) for s in (before, after)]
            assert offers[0] == pytest.approx(offers[1])
            assert after.transit_profit > before.transit_profit


def test_the_gains_at_the_target_add_up_to_the_payment():
    game, _, result = game_of(3, 60)
    first = game.play().states[0]
    total = first.amod_gain + first.transit_gain
    assert (total.lower, total.upper) == pytest.approx((result.payment.lower, result.payment.upper), abs=0.5)


def test_transit_cuts_service_when_only_that_makes_demand_fit():
    game, plain, _ = game_of(0, 15, value_of_time=60)
    top = np.array([12.0, 12.0])
    utility = plain.transit_utility(top)
    assert not plain.transit(utility, top)[1]
    reply = transit_reply(game.market, utility, top, 1e-4)
    assert plain.transit(utility, reply.frequencies)[1]
    assert np.array_equal(reply.frequencies, plain.best_transit(utility)[0])


@pytest.mark.parametrize("case", [(3, 60), (0, 15)])
def test_play_ends_with_valid_bounds_when_transit_may_spend_no_effort_on_its_move(case):
    game, plain, result = game_of(*case)
    target, _ = read_solutions(game.market.instance, result)
    play = Game(game.market, target.plan, target.frequencies, effort=0).play(np.array([3.0, 3.0]))
    assert (play.ending, len(play.states)) == ("effort", 2)
    for state in play.states:
        utility = plain.amod_utility(state.plan.route_trips, state.frequencies)
        gain = plain.best_transit(utility)[2] - plain.transit(utility, state.frequencies)[0]
        assert state.transit_gain.lower - 1e-6 <= gain <= state.transit_gain.upper + 1e-6 < np.inf


def test_play_that_is_cut_short_says_so_and_keeps_its_bounds():
    game, _, _ = game_of(4, 900)
    play = game.play(most_rounds=1)
    assert (play.ending, play.outcome.mover, len(play.states)) == ("limit", "amod", 2)
    assert play.outcome.epsilon >= play.outcome.transit_gain.lower > 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"start": [3, 5]}, "each among"), ({"start": [3]}, "2 frequencies"), ({"most_rounds": 0}, "1 or more")],
)
def test_bad_starts_are_refused(options, cause):
    with pytest.raises(kimpl.InputError, match=cause):
        game_of(0, 900)[0].play(**options)


def test_the_study_reports_the_best_state_of_the_cycle_that_enumeration_finds():
    _, plain, result = game_of(4, 900)
    study = equilibria(small_city(4), [result], [["target", "fewest"]])
    target = plain.target()
    for row, start in zip(study.outcomes.itertuples(), (target[2], np.array([3.0, 3.0])), strict=True):
        visited, plans, back_to = plain_play(plain, start)
        assert (row.ending, row.rounds, row.period) == ("cycle", len(visited), len(visited) - back_to)
        gains = {}
        for routes, empty, s in plans[back_to:]:
            utility = plain.amod_utility(routes, s)
            gain = plain.best_transit(utility)[2] - plain.transit(utility, s)[0]
            gains[gain] = plain.social_cost(routes, empty, s)
        assert row.transit_gain_upper == pytest.approx(min(gains), abs=0.5)
        assert row.excess == pytest.approx(gains[min(gains)] / plain.social_cost(*target) - 1, abs=1e-3)
        assert row.excess_least <= row.excess <= row.excess_most
    first = study.moves.iloc[0]
    assert (first.excess_cost, first.mean_price) == pytest.approx((0, result.target.mean_price), abs=1e-6)


def test_the_study_refuses_an_unknown_start_and_a_target_with_no_prices():
    city = small_city(0)
    with pytest.raises(kimpl.InputError, match="schedule"):
        equilibria(city, [kimpl.solve(city)], [["shedule"]])
    with pytest.raises(kimpl.InputError, match="no prices"):
        equilibria(city, [kimpl.solve(city, theta="inf")])
