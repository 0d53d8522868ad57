"""The tests that the scorecard and the sensitivity chapter define can each go either way."""

import numpy as np
import pandas as pd
import pytest
from notebook_cells import definitions

from kimpl.studies import paper
from kimpl.studies.baselines import JOINT, STATIC, Baselines
from kimpl.studies.convergence import Convergence


def agreeable_curve():
    """Made-up rows in which all of the paper's conclusions hold."""
    curve = pd.DataFrame(
        {
            "background_level": [0.1, 0.7, 1.1],
            "payment_lower": [20, 9, 30],
            "payment_upper": [21, 10, 31],
            "response_mean_price": [9, 8, 7],
            "response_amod_share": [0.4, 0.5, 0.6],
            "response_departures": [60, 50, 40],
            "response_wait_min": [4, 5, 6],
        }
    )
    same = {
        "boarding": "either",
        "exact": False,
        "joint_excess": 0.1,
        "static_excess": 0.7,
        "negative_prices": 0.0,
    }
    same |= {"amod_profit_lower": 99, "amod_relaxation_bound": 100}
    same |= {"transit_profit_lower": 99, "transit_profit_upper": 100}
    same |= {"target_mean_price": 8, "target_amod_share": 0.5, "target_departures": 50, "target_wait_min": 5}
    return curve.assign(**same, mean_price_ratio=1, amod_share_ratio=1, departures_ratio=1)


def evidence(like_the_paper):
    """What each of the scorecard's tests takes: the paper's own results, or their contrary."""
    curve, cells = agreeable_curve(), paper.exactness_table()
    runs = paper.sca_table().rename(columns={"paper_gap": "gap"})[["background_level", "gap"]]
    runs = runs.assign(tight_gap=0, iterations=1, seconds=1)
    cells = cells.set_axis([*cells.columns[:3], "exact", "repaired_gap"], axis=1)
    tradeoff = pd.DataFrame({"background_level": 0.5, "theta": [0.2, 0.5, 5], "loss": [0.2, 0.1, 0]})
    tradeoff = tradeoff.assign(negative_share=[0, 0, 0.5], payment_lower=[1, 1, 9], payment_upper=2)
    costs = pd.DataFrame({"background_level": [0, 0, 1, 1], "baseline": [JOINT, STATIC] * 2})
    costs, counts = costs.assign(excess=[0.1, 0.7, 0.4, 0.8]), dict(paper.COUNTS)
    if not like_the_paper:
        curve[curve.columns[1:7]] = curve[curve.columns[1:7]].iloc[::-1].to_numpy()
        curve[["payment_lower", "payment_upper"]] = 1
        runs, cells = runs.assign(gap=0.06), cells.assign(exact=~cells["exact"], repaired_gap=0.1)
        tradeoff = tradeoff.assign(loss=[0, 1, 2], negative_share=0.5, payment_lower=1)
        costs, counts = costs.assign(excess=0.5), {name: 2 * size for name, size in counts.items()}
    return {
        "payment_tests": curve,
        "baseline_tests": Baselines(costs.assign(printed_excess=costs["excess"]), pd.DataFrame()),
        "target_tests": tradeoff.assign(printed_loss=tradeoff["loss"]),
        "amod_tests": Convergence(pd.DataFrame(), runs),
        "transit_tests": cells,
        "size_tests": counts,
    }


@pytest.mark.parametrize("like_the_paper", [True, False])
def test_every_verdict_of_the_scorecard_can_go_either_way(like_the_paper):
    names = definitions("07")
    rows = [row for test, given in evidence(like_the_paper).items() for row in names[test](given)]
    assert len(rows) == 29
    assert [row[0] for row in rows if row[-1] != like_the_paper] == []


BREAKS = [
    (0, {"payment_lower": 5, "payment_upper": 6}),
    (0, {"response_mean_price": 7}),
    (2, {"response_amod_share": 0.4}),
    (0, {"response_departures": 40}),
    (2, {"response_departures": 60}),
    ("sharper", {"payment_lower": 5, "payment_upper": 6}),
    (1, {"amod_profit_lower": 94}),
    (1, {"transit_profit_lower": 96}),
    (1, {"joint_excess": -0.01}),
    (2, {"static_excess": 0.59}),
]


@pytest.mark.parametrize("broken", range(len(BREAKS)))
def test_each_conclusion_fails_on_its_own_evidence_alone(broken):
    rows, (row, values) = agreeable_curve(), BREAKS[broken]
    rows.loc["sharper"] = rows.loc[1].to_dict() | {
        "negative_prices": 0.4,
        "payment_lower": 50,
        "payment_upper": 51,
    }
    rows.loc[row, list(values)] = list(values.values())
    found = definitions("10")["conclusions"](rows.iloc[:3], rows.iloc[1], rows.iloc[3])
    assert [holds for _, holds in found.values()] == (np.arange(len(BREAKS)) != broken).tolist()


def test_the_bottom_spans_every_level_that_the_intervals_allow():
    curve = agreeable_curve().assign(payment_lower=[9, 9, 30])
    row = definitions("10")["in_brief"](curve)
    assert [row[key] for key in ("bottom_from", "bottom", "bottom_to", "least")] == [0.1, 0.7, 0.7, 10]
