import itertools

import numpy as np
import pytest

from kimpl import InputError
from kimpl.city.market import Market
from kimpl.engine import frequencies
from kimpl.engine.groups import Groups, Table
from kimpl.runtime.control import Control
from kimpl.synthetic import grid_city


@pytest.fixture(scope="module")
def city():
    return grid_city(3, size=5, zones=12, lines=6, stops=4)


@pytest.fixture(scope="module")
def groups(city):
    groups = Groups(Market(city, {"frequencies": [2, 5, 12]}))
    assert groups.scopes.lines.shape[1] == 3
    return groups


def test_a_table_is_the_sum_over_pairs(city, groups):
    rng = np.random.default_rng(0)
    weight, per_departure = rng.normal(size=len(city.demand)), rng.normal(size=6)
    table = groups.table(7.0, per_departure, lambda pair, wait: weight[pair] * np.sqrt(wait))
    for choice in rng.integers(3, size=(20, 6)):
        s = groups.levels[choice]
        expected = 7 + per_departure @ s + weight @ np.sqrt(city.network.pair_lines @ (0.5 / s))
        assert groups.value(table, choice) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(24))
def test_minimise_matches_enumeration_on_tables_with_no_structure(groups, seed):
    rng = np.random.default_rng(seed)
    spread, size = rng.choice([0.1, 3, 10]), groups.scopes.first_entry[-1]
    draw = (lambda shape: rng.integers(3, size=shape) * 1.0) if seed % 4 == 0 else rng.standard_normal  # ties
    tables = [Table(rng.normal(), spread * draw((6, 3)), draw(size)) for _ in range(1 + seed % 3)]
    best = min(frequencies.worst(groups, tables, np.array(c)) for c in itertools.product(range(3), repeat=6))
    answer = frequencies.minimise(groups, tables, np.zeros(6, int), 1e-7, Control())
    assert frequencies.worst(groups, tables, answer.choice) == pytest.approx(best, abs=1e-6)
    assert best - 1e-5 <= answer.bound <= best + 1e-9
    hurried = frequencies.minimise(groups, tables, np.zeros(6, int), 1e-7, Control(deadline=0))
    assert -np.inf < hurried.bound <= best + 1e-9


def test_tables_that_would_not_fit_in_memory_are_refused(city):
    with pytest.raises(InputError, match="fewer frequencies"):
        Groups(Market(city, {"frequencies": range(1, 500)}))
