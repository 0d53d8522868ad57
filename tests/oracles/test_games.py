"""`boarding` and `waiting`, against enumeration in bus towns with shared corridors and full vehicles."""

import numpy as np
import pandas as pd
import pytest
from cities import corridor_case
from independent import City, optimum

import kimpl
from kimpl.city.market import Market
from kimpl.results.assembly import read_solutions
from kimpl.synthetic import grid_city


def enumerated_transit(instance, result):
    target, _ = read_solutions(instance, result)
    utility = Market(instance, result.parameters).amod_utility(target.plan, target.frequencies)
    city = City(instance, result.parameters.to_dict())
    return np.max([city.transit_profits(utility, s) for s in city.timetables()], axis=0)


@pytest.mark.parametrize("waiting", ["line", "any"])
@pytest.mark.parametrize(
    "seed", [0, 2, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 3, 4, 5, 6, 7))]
)
def test_each_game_matches_enumeration(seed, waiting):
    instance, parameters = corridor_case(seed)
    for boarding in ("either", "carried", "denied"):
        result = kimpl.solve(instance, parameters, waiting=waiting, boarding=boarding)
        if boarding == "either":
            carried, denied = enumerated_transit(instance, result)
        ends = {"either": (carried, denied), "carried": (carried, carried), "denied": (denied, denied)}[
            boarding
        ]
        profit = result.transit.profit
        assert (profit.lower, profit.upper) == pytest.approx(ends, abs=1e-6 * result.target.social_cost)
        assert profit.upper >= ends[1] - 1e-7
        assert result.transit.exact == (denied - carried < 1e-6)
        assert result.converged
        assert kimpl.verify(result, instance).passed


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 2, 4))])
def test_the_target_and_amod_s_bound_match_clarabel_when_riders_take_any_line(seed):
    instance, parameters = corridor_case(seed)
    result = kimpl.solve(instance, parameters, waiting="any")
    city, error = City(instance, result.parameters.to_dict()), 1e-6 * result.target.social_cost
    best = min(optimum(city.target(s)) for s in city.timetables())
    assert result.target.objective.lower - error <= best <= result.target.objective.upper + error
    chosen = np.array([result.target.frequencies[line] for line in city.lines])
    assert result.amod.relaxation_bound == pytest.approx(
        optimum(city.amod_relaxation(chosen)), abs=20 * error
    )
    assert best < kimpl.solve(instance, parameters).target.objective.lower


def test_a_ride_is_served_by_the_lines_that_run_all_of_it_and_ends_at_a_walk():
    city = grid_city(0, zones=4, lines=1, stops=4)
    runs = {"long": "0 1 2 3", "short": "0 1", "twin": "0 1 2 3", "tail": "2 3"}
    links = [
        (line, *stops.split()[k : k + 2]) for line, stops in runs.items() for k in range(stops.count(" "))
    ]
    paths = [[links[0], links[1]], [links[0]], [links[0], links[2]]]
    pairs = city.demand.iloc[:3, :2].to_numpy()
    city = city.replace(
        lines=pd.DataFrame({"line": list(runs), "scheduled_frequency": 1.0}),
        links=pd.DataFrame(links, columns=city.links.columns),
        legs=pd.DataFrame(
            [(*pair, *leg) for pair, path in zip(pairs, paths, strict=True) for leg in path],
            columns=city.legs.columns,
        ),
        demand=city.demand.iloc[:3],
        routes=city.routes.merge(city.demand.iloc[:3, :2]),
    )
    frequencies = city.lines["line"].map({"long": 1.0, "short": 2, "twin": 4, "tail": 8}).to_numpy()
    assert Market(city, {"waiting": "any"}).wait_hours(frequencies) == pytest.approx(
        [0.5 / 5, 0.5 / 7, 0.5 / 7 + 0.5 / 13]
    )
    assert Market(city).wait_hours(frequencies) == pytest.approx([0.5] * 3)


def test_the_report_gives_the_part_of_the_width_that_the_game_explains():
    instance, parameters = corridor_case(1)
    result = kimpl.solve(instance, parameters)
    carried, denied = enumerated_transit(instance, result)
    text = " ".join(repr(result).split())
    assert denied - carried > 1
    assert f"$0 from transit's search, and ${denied - carried:,.0f} from the choice of game" in text
    assert "boarding=denied" in text
    assert "$0 from the choice of game" in " ".join(
        repr(kimpl.solve(instance, parameters, boarding="denied")).split()
    )
