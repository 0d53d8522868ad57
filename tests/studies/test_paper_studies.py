"""The paper's experiments on a small city, against enumeration and CVXPY."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from cities import with_twin_zone
from independent import City, optimum
from scipy.special import xlogy

import kimpl
from kimpl.city.parameters import combine
from kimpl.studies import city as facts
from kimpl.studies import paper, payments
from kimpl.studies.baselines import JOINT, STATIC, baseline_costs
from kimpl.studies.convergence import sca_convergence
from kimpl.studies.exactness import transit_exactness
from kimpl.studies.grids import FULL, QUICK, Grids
from kimpl.studies.regularisation import falls_with_theta, price_per_km, theta_tradeoff
from kimpl.synthetic import grid_city

CITY = with_twin_zone(grid_city(2, zones=5, lines=2, trips=700))
GIVEN = {"frequencies": [2, 5, 20], "departure_cost": 60, "pickup_wait_min": 2}
GRIDS = Grids(
    levels=(0.1, 1.1),
    theta_levels=(0.5,),
    thetas=(0.2, 5),
    sca_levels=(0.1, 1.1),
    amod_costs=(0.6, 1.2),
    transit_levels=(0.3, 0.9),
    vehicles=((260, 60), (320, 900)),
)


@pytest.fixture(scope="module", autouse=True)
def no_workers():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("KIMPL_WORKERS", "1")
        yield


@pytest.fixture(scope="module")
def evidence(no_workers):
    studies = {"tradeoff": theta_tradeoff, "sca": sca_convergence, "cells": transit_exactness}
    studies["curve"] = payments.payment_curve
    return SimpleNamespace(**{name: study(CITY, GIVEN, GRIDS) for name, study in studies.items()})


def solved(city=CITY, **changes):
    """A result, the independent model at the same parameters, and the target's frequencies."""
    result = kimpl.solve(city, GIVEN | changes)
    return result, City(city, result.parameters.to_dict()), result.frequencies["target"].to_numpy()


def fleet(flows):
    return (flows.roads["occupied"] + flows.roads["rebalancing"]).to_numpy()


def test_both_losses_are_against_the_enumerated_optimum(evidence):
    result, model, _ = solved()
    unregularised = City(CITY, combine(GIVEN, {"theta": "inf"}).to_dict())
    best, regularised = (min(optimum(m.target(s)) for s in m.timetables()) for m in (unregularised, model))
    trips = result.target.od[["amod_trips", "transit_trips"]].to_numpy()
    background = 24 * 0.5 * model.capacity @ model.hours(0)

    assert evidence.tradeoff["theta"].tolist() == [0.2, 0.5, 5]
    row = evidence.tradeoff.iloc[1]
    assert row["loss"] == pytest.approx((regularised - xlogy(trips, trips).sum() / 0.5) / best - 1, abs=1e-4)
    assert row["printed_loss"] == pytest.approx(
        (regularised + background) / (best + background) - 1, abs=1e-4
    )


def test_a_price_per_km_uses_the_riders_routes_and_skips_a_trip_of_no_length():
    target = solved()[0].target
    length = CITY.roads.set_index("road")["length_km"]
    routes = target.routes.assign(km=[length[path.split()].sum() for path in CITY.routes["roads"]])
    expected = []
    for pair in target.od.itertuples():
        own = routes[(routes["origin"] == pair.origin) & (routes["destination"] == pair.destination)]
        km = np.average(own["km"], weights=own["trips"])
        expected.append(pair.price / km if km else np.nan)
    assert np.isnan(expected).sum() == 1
    assert price_per_km(CITY, target).tolist() == pytest.approx(expected, nan_ok=True)


def test_a_loss_that_rises_with_theta_is_noticed():
    table = pd.DataFrame({"background_level": [0, 0, 1, 1], "down": [2, 1, 4, 3], "up": [2, 1, 3, 4]})
    assert falls_with_theta(table, "down")
    assert not falls_with_theta(table, "up")


def test_sca_starts_at_the_target_and_its_gap_is_to_the_papers_relaxation(evidence):
    for run in evidence.sca.runs.itertuples():
        result, model, chosen = solved(
            background_level=run.background_level, amod_cost_per_km=run.amod_cost_per_km
        )
        bound = optimum(model.amod_relaxation(chosen))
        assert run.first_gap == pytest.approx(1 - result.target.amod_profit / bound, abs=1e-4)
        assert run.gap == pytest.approx(1 - result.amod.profit.lower / bound, abs=1e-3)
    gaps = evidence.sca.runs["gap"].to_numpy().reshape(2, 2)
    assert evidence.sca.by_level["gap_deviation"].tolist() == pytest.approx(np.ptp(gaps, axis=1) / np.sqrt(2))


def test_each_transit_cell_matches_enumeration_at_its_own_target(evidence):
    assert set(evidence.cells["exact"]) == {True, False}
    for cell in evidence.cells.itertuples():
        names = ("departure_cost", "vehicle_capacity", "background_level")
        result, model, chosen = solved(**{name: getattr(cell, name) for name in names})
        od = result.target.od
        utility = (
            np.log(od["amod_trips"] / od["transit_trips"]).to_numpy() - model.transit_time_cost(chosen) - 3
        )
        carried, denied = np.transpose([model.transit_profits(utility, s) for s in model.timetables()])
        own = model.transit_profits(utility, chosen)[1]  # round-off may tip the target's full link over
        assert cell.bound == pytest.approx(denied.max(), abs=0.05)
        assert cell.optimum == pytest.approx(max(carried.max(), own), abs=0.05)
        assert np.abs(np.r_[carried, own] - cell.repaired).min() < 0.05
        assert cell.repaired_gap == pytest.approx(
            (denied.max() - cell.repaired) / abs(denied.max()), abs=1e-4
        )
        assert cell.exact == (cell.peak_load <= 1 + 1e-9)


def test_a_lines_own_vehicles_give_way_to_each_cells(evidence):
    city = CITY.replace(lines=CITY.lines.assign(vehicle_capacity=2000, departure_cost=5))
    cells = transit_exactness(city, GIVEN, GRIDS)
    assert cells.equals(evidence.cells[cells.columns])


def test_the_joint_response_is_costed_and_its_overloads_are_listed():
    baselines = baseline_costs(CITY, GIVEN | {"vehicle_capacity": 12}, GRIDS)
    assert JOINT in set(baselines.overloads["baseline"])
    for level, row in baselines.of(JOINT).iterrows():
        result, model, _ = solved(background_level=level, vehicle_capacity=12)
        timetable, od = result.frequencies["response"].to_numpy(), result.amod.od
        cost = model.social_cost(fleet(result.amod), od["amod_trips"], od["transit_trips"], timetable)
        whole = result.target.social_cost + 24 * level * model.capacity @ model.hours(0)
        assert row["excess"] == pytest.approx(cost / result.target.social_cost - 1)
        assert row["printed_excess"] == pytest.approx((cost - result.target.social_cost) / whole)
        riders = model.link_pair @ od["transit_trips"].to_numpy()
        listed = baselines.overloads.query("baseline == @JOINT and background_level == @level")
        assert sorted(listed["riders"]) == pytest.approx(sorted(riders[riders > model.room(timetable)]))


def test_the_static_schedule_is_amods_response_to_the_nearest_levels():
    city = CITY.replace(lines=CITY.lines.assign(scheduled_frequency=[4.0, 12.5]))
    for level, row in baseline_costs(city, GIVEN, GRIDS).of(STATIC).iterrows():
        result, model, _ = solved(city, background_level=level, frequencies=[5])  # 5 is the only choice
        od = result.amod.od
        cost = model.social_cost(fleet(result.amod), od["amod_trips"], od["transit_trips"], np.full(2, 5.0))
        assert row["departures"] == 10
        assert row["social_cost"] == pytest.approx(cost, rel=1e-3)


def test_the_mechanisms_ratios(evidence):
    result, model, chosen = solved(background_level=1.1)
    row, target, response = evidence.curve.iloc[-1], result.target.od, result.amod.od
    waits = [
        target["transit_trips"] @ (model.pair_line @ (1 / s))
        for s in (result.frequencies["response"], chosen)
    ]
    assert row["wait_min_ratio"] == pytest.approx(waits[0] / waits[1])
    assert row["target_wait_min"] == pytest.approx(30 * waits[1] / target["transit_trips"].sum())
    assert row["amod_share_ratio"] == pytest.approx(response["amod_trips"].sum() / target["amod_trips"].sum())
    same_trips = np.average(response["price"], weights=target["amod_trips"])
    assert row["response_price_of_target_trips"] == pytest.approx(same_trips)


@pytest.mark.parametrize(
    ("upper", "width", "name"),
    [
        ([150, 100, 300], 5, "U-shaped"),
        ([150, 100, 300], 50, "rising"),  # the intervals hide the fall
        ([103, 100, 300], 0, "rising"),
        ([300, 200, 100], 5, "falling"),
        ([100, 101, 100], 0, "flat"),
        ([0, 0, 0], 0, "flat"),
        ([150, 100, 400, 200], 5, "humped"),
        ([1525, 2051, 1757, 1683, 2091, 4272], 10, "uneven"),
        ([300, 150, 250, 100, 300], 5, "uneven"),
    ],
)
def test_a_shape_is_only_what_the_intervals_prove(upper, width, name):
    curve = pd.DataFrame({"background_level": range(len(upper)), "payment_upper": upper})
    assert payments.shape(curve.assign(payment_lower=curve["payment_upper"] - width)).name == name


@pytest.mark.parametrize(
    ("lower", "upper", "verdict"),
    [
        ([20, 9, 30], [21, 10, 31], True),
        ([20, 15, 30], [21, 22, 31], None),
        ([100, 98, 300], [100, 98, 300], None),
        ([20, 22, 30], [21, 23, 31], False),
        ([30, 22, 20], [31, 23, 21], False),
        ([20, 40, 30], [21, 41, 31], False),
        ([20, 10, 18, 11, 30], [20, 10, 18, 11, 30], False),
    ],
)
def test_a_u_is_claimed_or_denied_only_when_the_intervals_prove_it(lower, upper, verdict):
    curve = pd.DataFrame({"payment_lower": lower, "payment_upper": upper})
    assert payments.shape(curve.assign(background_level=curve.index)).is_u is verdict


def test_the_full_grid_covers_the_papers_tables_and_the_quick_one_is_part_of_it():
    cells = {(*vehicle, level) for vehicle in FULL.vehicles for level in FULL.transit_levels}
    assert cells == set(paper.exactness_table().iloc[:, :3].itertuples(index=False, name=None))
    assert list(FULL.sca_levels) == paper.sca_table()["background_level"].tolist()
    assert all(set(points) <= set(getattr(FULL, name)) for name, points in vars(QUICK).items())


def test_only_manhattan_with_the_papers_parameters_tests_the_paper():
    manhattan = kimpl.load_instance("manhattan")
    assert paper.is_its_setting(manhattan, {"background_level": 0.9, "fare": 3})
    assert not paper.is_its_setting(manhattan, {"value_of_time": 30})
    assert not paper.is_its_city(kimpl.Instance(name="Manhattan, Kansas", tables=CITY.tables))
    recipe, raw = facts.raw_files(manhattan)
    assert raw
    assert all(f'"raw/{path.name}"' in recipe.read_text("utf-8") for path in raw)
    assert facts.raw_files(CITY) is None
