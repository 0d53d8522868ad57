import numpy as np
import pandas as pd
import pytest
from plain_game import PlainGame

import kimpl
from kimpl.city.parameters import combine
from kimpl.studies.sensitivity import Variation, sensitivity, variations
from kimpl.synthetic import grid_city

SETTINGS = {"frequencies": [3, 12], "departure_cost": 80, "background_level": 0.6}
LEVELS = [0.1, 0.7, 1.1]

# What each variation's name promises, written out. `costs` is each line's departure cost.
MEANINGS = {
    ("Base", ""): {},
    ("Riders' value of time", "$27/h"): {"value_of_time": 27},
    ("Riders' value of time", "$12/h"): {"value_of_time": 12},
    ("Road users' value of time", "$12/h"): {"road_value_of_time": 12},
    ("Road users' value of time", "$36/h"): {"road_value_of_time": 36},
    ("BPR curve", "α = 0.15, β = 4"): {"bpr_alpha": 0.15, "bpr_beta": 4},
    ("BPR curve", "α = 0.8, β = 5"): {"bpr_beta": 5},
    ("Pickup wait", "5 min"): {"pickup_wait_min": 5},
    ("Pickup wait", "2 min"): {"pickup_wait_min": 2},
    ("Rider benefit", "$3 a trip"): {"rider_benefit": 3},
    ("Rider benefit", "$1 a trip"): {"rider_benefit": 1},
    ("Demand", "× 0.5"): {"demand_scale": 0.5},
    ("Demand", "× 2"): {"demand_scale": 2},
    ("Departure cost", "× 2"): {"departure_cost": 160},
    ("Departure cost", "× 0.5"): {"departure_cost": 40},
    ("Departure cost", "× 8"): {"departure_cost": 640},
    ("Departure cost", "× run time"): {"costs": [20.0, 240.0]},
    ("Together", "demand × 0.5, 5 min wait, cost × run time"): {
        "demand_scale": 0.5,
        "pickup_wait_min": 5,
        "costs": [20.0, 240.0],
    },
}


def small_city(**columns):
    city = grid_city(4, size=2, zones=3, lines=2, routes=1, trips=400, block_km=2.5)
    return city.replace(lines=city.lines.assign(**columns))


@pytest.fixture(scope="module")
def study():
    city = small_city(run_hours=[0.25, 3.0])
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("KIMPL_WORKERS", "1")
        return sensitivity(city, SETTINGS, LEVELS, variations(city, SETTINGS))


def assert_matches_enumeration(row, costs=None, **changes):
    city = small_city(**({"departure_cost": costs} if costs else {}))
    plain = PlainGame(city, combine(SETTINGS, changes))
    routes, empty, s = target = plain.target()
    cost, utility = plain.social_cost(*target), plain.amod_utility(routes, s)
    earned, fits = plain.transit(utility, s)
    assert fits
    reply, best, _ = plain.best_transit(utility)
    amod = plain.best_amod(s)
    payment = plain.amod_profit(*amod, s) - plain.amod_profit(routes, empty, s) + best - earned
    slack = 2e-4 * cost
    assert row["social_cost"] == pytest.approx(cost, abs=slack)
    assert row["payment_lower"] == pytest.approx(payment, abs=slack)
    assert row["payment_upper"] >= payment - slack
    assert (row["target_departures"], row["response_departures"]) == (s.sum(), reply.sum())
    assert row["joint_excess"] == pytest.approx(plain.social_cost(*amod, reply) / cost - 1, abs=2e-3)
    if plain.p.background_level not in (LEVELS[0], LEVELS[-1]):
        return
    timetable = np.array([3.0, 3.0])  # the level nearest to the scheduled 6
    static = plain.social_cost(*plain.best_amod(timetable), timetable)
    assert row["static_excess"] == pytest.approx(static / cost - 1, abs=2e-3)


@pytest.mark.parametrize(("k", "key"), list(enumerate(MEANINGS)), ids=[" ".join(key) for key in MEANINGS])
def test_a_variation_is_what_its_name_says_by_enumeration_and_slsqp(study, k, key):
    level = LEVELS[k % 3]
    row = study.curves.set_index(["assumption", "setting", "background_level"]).loc[(*key, level)]
    assert_matches_enumeration(row, background_level=level, **MEANINGS[key])


def test_every_variation_is_also_solved_at_the_bases_level_and_a_larger_theta(study):
    for table in (study.here, study.sharper):
        assert sorted(zip(table["assumption"], table["setting"], strict=True)) == sorted(MEANINGS)
    assert_matches_enumeration(study.here.iloc[0])
    assert (study.sharper[["theta", "background_level"]] == [5, 0.6]).all(axis=None)


def test_departure_costs_that_lines_override_are_scaled_too(monkeypatch):
    monkeypatch.setenv("KIMPL_WORKERS", "1")
    city = small_city(departure_cost=[30, np.nan], run_hours=[1.0, 2.0])
    changes = [change for change in variations(city, SETTINGS) if change.assumption == "Departure cost"]
    assert [change.setting for change in changes] == ["× 0.5", "× 2", "× 8"]
    row = sensitivity(city, SETTINGS, LEVELS, changes[1:2]).here.iloc[1]
    assert_matches_enumeration(row, costs=[60.0, 160.0])


def test_a_reader_s_own_settings_replace_the_usual():
    found = variations(small_city(), settings={"value_of_time": [1, 2], "bpr": [(1, 2)]})
    assert [change.parameters for change in found if change.assumption != "Together"] == [
        {"value_of_time": 36},
        {"bpr_alpha": 1, "bpr_beta": 2},
    ]
    with pytest.raises(kimpl.InputError, match="Did you mean 'bpr'"):
        variations(small_city(), settings={"bprr": []})


def test_variations_surround_the_given_parameters_and_never_repeat_them():
    given = {
        "pickup_wait_min": 5,
        "bpr_alpha": 0.15,
        "bpr_beta": 4,
        "road_value_of_time": 0,
        "departure_cost": 0,
    }
    found = pd.DataFrame(variations(small_city(run_hours=[1.0, 2.0]), given))
    settings = found.groupby("assumption")["setting"].agg(list)
    assert settings["Pickup wait"] == ["0 min", "2 min"]
    assert settings["BPR curve"] == ["α = 0.8, β = 3", "α = 0.8, β = 5"]
    assert not {"Road users' value of time", "Departure cost"} & set(settings.index)
    quick = [change.assumption for change in variations(small_city(), quick=True)]
    assert quick == list(dict.fromkeys(assumption for assumption, _ in MEANINGS))[1:]


@pytest.mark.parametrize(
    ("parameters", "levels", "changes", "cause"),
    [
        ({"theta": "inf"}, LEVELS, [], "no prices"),
        ({}, [0.1, 0.1, 0.5], [], "three or more"),
        ({}, LEVELS, [Variation("A", "b", {"fair": 2})], "fare"),
        ({}, LEVELS, [Variation("A", "b"), Variation("A", "b")], "its own name"),
        ({}, LEVELS, [Variation("A", "b", {}, (1.0,))], "2 departure costs"),
    ],
)
def test_a_bad_study_is_refused(parameters, levels, changes, cause):
    with pytest.raises(kimpl.InputError, match=cause):
        sensitivity(small_city(), parameters, levels, changes)
