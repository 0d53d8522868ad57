import dataclasses
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sweep_studies import busiest_road, fares, revenue, started

import kimpl
from kimpl.errors import InputError, KimplError
from kimpl.oracles import payment
from kimpl.sweeps import SweepError, grid, solve_points, study_points, tabulate
from kimpl.synthetic import grid_city

CITY = grid_city()


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch, empty_cache):
    monkeypatch.setenv("KIMPL_WORKERS", "1")


def test_the_grid_is_ordered_and_varied_values_win():
    points = grid({"theta": (1, 2), "fare": np.array([3.0, 4.0])}, {"fare": 9, "bpr_beta": 4})
    assert [(p["theta"], p["fare"], p["bpr_beta"]) for p in points] == [
        (1, 3, 4),
        (1, 4, 4),
        (2, 3, 4),
        (2, 4, 4),
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"thetta": [1]}}, "Did you mean 'theta'"),
        ({"vary": {"theta": [1, -1]}}, "theta is -1"),
        ({"vary": {"theta": []}}, "one or more values"),
        ({"vary": {"theta": 0.5}}, "one or more values"),
        ({"vary": {"frequencies": [2, 6]}}, "frequencies is 2"),
        ({"vary": ["theta"]}, "must map names"),
        ({"vary": {}}, "needs a parameter"),
        ({"vary": {"fare": range(400), "departure_cost": range(400)}}, "160,000 points"),
        ({"parameters": {"fair": 1}}, "Did you mean 'fare'"),
        ({"backend": "nativ"}, "Did you mean 'native'"),
        ({"tolerance": -1}, "tolerance"),
        ({"time_limit": -1}, "time.limit"),
        ({"scheduler": "not an address"}, "tcp://HOST:PORT"),
        ({"scheduler": "tcp://127.0.0.1:99999"}, "tcp://HOST:PORT"),
        ({"scheduler": 8786}, "tcp://HOST:PORT"),
    ],
)
def test_bad_input_is_refused_before_any_work(arguments, message, tmp_path):
    with pytest.raises(InputError, match=message):
        kimpl.sweep(CITY, **{"vary": {"theta": [1]}} | arguments, out=tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_users_own_sweep_csv_is_not_replaced(tmp_path, empty_cache):
    (tmp_path / "sweep.csv").write_text("mine")
    with pytest.raises(InputError, match="in the way"):
        kimpl.sweep(CITY, {"theta": [1]}, out=tmp_path)
    assert (tmp_path / "sweep.csv").read_text() == "mine"
    assert not empty_cache.exists()


def test_rows_are_those_of_single_solves(tmp_path):
    table = kimpl.sweep(
        CITY, {"theta": [0.5, math.inf], "fare": [2, 3]}, {"bpr_beta": 4}, out=tmp_path / "out"
    )
    saved = pd.read_csv(tmp_path / "out" / "sweep.csv", engine="pyarrow")
    alone = kimpl.solve(CITY, theta=0.5, fare=3, bpr_beta=4)
    for rows in (table, saved):
        assert rows[["theta", "fare"]].to_numpy().tolist() == [
            [0.5, 2],
            [0.5, 3],
            [math.inf, 2],
            [math.inf, 3],
        ]
        assert rows.social_cost[1] == alone.target.social_cost
        assert (rows.payment_lower[1], rows.payment_upper[1]) == (alone.payment.lower, alone.payment.upper)
        assert rows.amod_gain_upper[1] + rows.transit_gain_upper[1] == rows.payment_upper[1]
        assert rows.payment_upper.isna().tolist() == [False, False, True, True]
        assert rows.status.eq("solved").all()
        assert rows.iloc[1].drop("error").notna().all()
    assert tabulate([alone]).iloc[0].equals(table.iloc[1])


def test_a_cached_result_is_the_whole_result_under_its_present_name(tmp_path, empty_cache):
    alone = kimpl.solve(CITY)
    solve_points(CITY, [{}])
    renamed = kimpl.Instance(name="Elsewhere", tables=CITY.tables).save(tmp_path / "city")
    [cached] = solve_points(renamed, [kimpl.Parameters(theta=0.5)])
    assert len(list(empty_cache.iterdir())) == 1
    assert (cached.instance_name, cached.instance_source) == ("Elsewhere", str(renamed.resolve()))
    facts = {name: getattr(alone, name) for name in ("seconds", "instance_name", "instance_source")}
    folders = alone.save(tmp_path / "a"), dataclasses.replace(cached, **facts).save(tmp_path / "b")
    first, second = ({p.relative_to(f): p.read_bytes() for p in f.rglob("*.*")} for f in folders)
    assert first == second


def test_a_citys_own_defaults_apply():
    city = kimpl.Instance(name="Dear", tables=CITY.tables, parameters={"fare": 5, "theta": 2})
    assert kimpl.sweep(city, {"theta": [1]})[["fare", "theta"]].to_numpy().tolist() == [[5, 1]]


def test_reading_the_cache_loads_no_solver_and_no_cluster(tmp_path):
    kimpl.sweep(CITY, {"fare": [1, 2]})
    code = (
        f"import sys, kimpl; kimpl.sweep({str(CITY.save(tmp_path / 'city'))!r}, {{'fare': [1, 2]}}); "
        "print(sorted({'numba', 'dask', 'distributed'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_solve_cut_short_is_not_cached(empty_cache):
    [result] = solve_points(CITY, [{}], time_limit=1e-9)
    assert not result.converged
    assert not empty_cache.exists()


def test_a_failed_point_is_reported_and_the_others_are_kept(tmp_path, monkeypatch, empty_cache):
    solve = payment.solve

    def fragile(instance, parameters, **options):
        if parameters.fare == 2:
            raise KimplError("The licence ran out.")
        return solve(instance, parameters, **options)

    with monkeypatch.context() as patch:
        patch.setattr(payment, "solve", fragile)
        with pytest.raises(
            SweepError, match=r"1 of 3 .*\n  Point 2 \(fare=2.0\): The licence ran out"
        ) as error:
            kimpl.sweep(CITY, {"fare": [1, 2, 3]}, out=tmp_path / "out")
    saved = pd.read_csv(tmp_path / "out" / "sweep.csv")
    for rows in (error.value.table, saved):
        assert rows.status.tolist() == ["solved", "failed", "solved"]
        assert rows.payment_upper.isna().tolist() == [False, True, False]
        assert rows.error[1] == "The licence ran out."
    assert len(list(empty_cache.iterdir())) == 2
    assert kimpl.sweep(CITY, {"fare": [1, 2, 3]}, out=tmp_path / "out").status.eq("solved").all()


def test_a_study_of_a_result_ignores_its_timing(marks):
    [result] = solve_points(CITY, [{}])
    [road] = study_points(busiest_road, CITY, [result], {"marks": marks})
    study_points(busiest_road, CITY, [dataclasses.replace(result, seconds=99.0)], {"marks": marks})
    assert road.occupied.item() == result.target.roads.occupied.max()
    assert len(list(Path(marks).iterdir())) == 1
    with pytest.raises(InputError, match="does not belong"):
        study_points(busiest_road, grid_city(1), [result], {"marks": marks})


def test_options_can_differ_by_point(marks):
    study_points(revenue, CITY, fares(1, 2), [{}, {"marks": marks}])
    assert [fare for fare, _ in started(marks)] == [2]
    with pytest.raises(InputError, match="2 points, but 1"):
        study_points(revenue, CITY, fares(1, 2), [{}])


@pytest.mark.parametrize("terminal", ["0", "1"])
def test_progress_goes_to_standard_error_when_asked_for(capfd, monkeypatch, terminal):
    monkeypatch.setenv("TTY_COMPATIBLE", terminal)
    monkeypatch.setenv("TERM", "xterm")
    study_points(revenue, CITY, fares(1))
    assert capfd.readouterr() == ("", "")
    study_points(revenue, CITY, fares(1, 2), progress=True)
    out, err = capfd.readouterr()
    assert not out
    assert "2/2" in err and "1 cached" in err
    assert ("━" in err) == (terminal == "1")
