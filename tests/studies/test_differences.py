"""The four differences, against enumeration and SLSQP."""

import numpy as np
import pandas as pd
import pytest
from plain_game import PlainGame, indicator

import kimpl
from kimpl.city.parameters import combine
from kimpl.studies.differences import DIFFERENCES, FLOOR, line_by_line, with_differences
from kimpl.synthetic import grid_city

CITY = grid_city(3, size=2, zones=3, lines=2, stops=3, routes=1, trips=400, block_km=2.5)
SETTINGS = {"frequencies": [3, 6, 12], "departure_cost": 80, "pickup_wait_min": 5}
CASES = {"none": [], "all": list(DIFFERENCES)} | {name: [name] for name in DIFFERENCES}

pytestmark = pytest.mark.slow


def unpooled(plain):
    """The plain game, with a row of capacity for each line on each link."""
    hops = list(CITY.links.itertuples(index=False, name=None))
    legs = CITY.legs.groupby(["origin", "destination"])[list(CITY.links)]
    pairs = zip(CITY.demand.origin, CITY.demand.destination, strict=True)
    plain.rides = indicator(
        [set(legs.get_group(pair).itertuples(index=False, name=None)) for pair in pairs], hops
    )
    plain.runs = indicator([[line] for line in CITY.links.line], CITY.lines.line)
    return plain


@pytest.mark.parametrize(("theta", "level", "places"), [(0.5, 0.5, 40), (2, 1.5, 900)])
def test_each_difference_does_what_it_says(theta, level, places, monkeypatch):
    monkeypatch.setenv("KIMPL_WORKERS", "1")
    point = combine(SETTINGS, {"theta": theta, "background_level": level, "vehicle_capacity": places})
    rows = with_differences(CITY, [point], CASES, baselines=True).set_index("case")
    for case, names in CASES.items():
        result, plain = (
            kimpl.solve(line_by_line(CITY) if "lines" in names else CITY, point),
            PlainGame(CITY, point),
        )
        plain = unpooled(plain) if "lines" in names else plain
        target, s = result.target, result.frequencies["target"].to_numpy()
        riders, others = (target.od[mode].to_numpy() for mode in ("amod_trips", "transit_trips"))
        assert (others @ plain.rides <= places * (plain.runs @ s) * (1 + 1e-8)).all()
        hours = plain.amod_hours(riders, target.roads["rebalancing"].to_numpy())
        price = target.od["price"].to_numpy()
        if "rounding" in names:
            odds = np.maximum(riders.round(2), FLOOR) / np.maximum(others.round(2), FLOOR)
            price = -18 * hours - plain.transit_utility(s) - np.log(odds)
        utility = -(24 if "time" in names else 18) * hours - price
        relaxed = max(plain.schedules, key=lambda option: plain.transit(utility, option))
        bound, fits = plain.transit(utility, relaxed)
        left = plain.trips / (1 + np.exp(plain.transit_utility(relaxed) - utility))
        assert rows.at[case, "floored"] == (left < FLOOR).sum() or abs(np.log(left / FLOOR)).min() < 1e-6
        assert rows.at[case, "transit_gain"] == pytest.approx(bound - target.transit_profit, abs=0.1)
        assert rows.at[case, "fits"] == fits

        seen = PlainGame(CITY, combine(point, {"pickup_wait_min": 0})) if "wait" in names else plain
        earned = price @ riders - plain.km_cost @ (target.roads["occupied"] + target.roads["rebalancing"])
        best = seen.amod_profit(*seen.best_amod(s), s)
        assert -0.1 < rows.at[case, "amod_gain"] - (best - earned) < 0.01 * best
        schedule = np.array([6.0, 6.0])
        static = plain.social_cost(*seen.best_amod(schedule), schedule)
        assert rows.at[case, "static_excess"] == pytest.approx(static / target.social_cost - 1, abs=2e-3)
    assert theta > 1 or rows.at["time", "transit_gain"] > rows.at["none", "transit_gain"] + 1
    assert theta > 1 or abs(rows.at["lines", "static_excess"] - rows.at["none", "static_excess"]) > 0.005
    assert theta < 1 or rows["floored"].any()


def test_an_unknown_difference_is_refused():
    with pytest.raises(kimpl.InputError, match="Did you mean 'wait'"):
        with_differences(CITY, [{}], {"case": ["wiat"]}, baselines=False)


def test_the_table_alone_has_the_same_cells(monkeypatch):
    monkeypatch.setenv("KIMPL_WORKERS", "1")
    points = [SETTINGS | {"vehicle_capacity": places} for places in (40, 900)]
    alone, whole = (with_differences(CITY, points, CASES, baselines=asked) for asked in (False, True))
    pd.testing.assert_frame_equal(alone, whole[list(alone)], atol=1e-6)
