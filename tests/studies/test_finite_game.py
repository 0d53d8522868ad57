import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from kimpl.studies import finite_game

DILEMMA = np.array([[[3, 0], [5, 1]], [[3, 5], [0, 1]]])


def test_the_prisoners_dilemma():
    assert finite_game.equilibria(DILEMMA) == [(1, 1)]
    assert [finite_game.is_dominant(DILEMMA, 0, action) for action in (0, 1)] == [False, True]
    assert finite_game.transfer_rule(DILEMMA, (0, 0))[:, 0, 0].tolist() == [2, 2]


def test_a_tie_everywhere_is_not_dominance():
    assert not finite_game.is_dominant(np.zeros((2, 2, 2)), 0, 0)


@pytest.mark.parametrize("seed", range(20))
def test_the_rule_makes_the_target_dominant_for_what_a_linear_program_needs(seed):
    rng = np.random.default_rng(seed)
    payoffs = rng.integers(-5, 6, (2, *rng.integers(2, 5, 2))).astype(float)
    target = tuple(int(rng.integers(size)) for size in payoffs.shape[1:])
    transfers = finite_game.transfer_rule(payoffs, target)

    unit = np.eye(payoffs.size).reshape(*payoffs.shape, -1)
    rows, limits = [], []
    for player, a, b in itertools.product(*map(range, payoffs.shape)):
        kept = (0, target[0], b) if player == 0 else (1, a, target[1])
        rows.append(unit[player, a, b] - unit[kept])
        limits.append(payoffs[kept] - payoffs[player, a, b])
    least = linprog(unit[0][target] + unit[1][target], rows, limits).fun

    assert transfers.min() >= 0
    assert (np.array(rows) @ transfers.ravel() <= limits).all()
    assert transfers[:, *target].sum() == pytest.approx(least)
    assert all(finite_game.is_dominant(payoffs + transfers, i, target[i]) for i in (0, 1))
