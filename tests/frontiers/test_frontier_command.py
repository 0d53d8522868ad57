import json
import math
import re

import pandas as pd
import pytest
from distributed import LocalCluster

import kimpl
from kimpl.synthetic import grid_city


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    folder = tmp_path_factory.mktemp("frontier") / "city"
    kimpl.Instance(name="<Old> [bold]Town", tables=grid_city(1, zones=5).tables).save(folder)
    return folder


@pytest.fixture(scope="module")
def found(city):
    return kimpl.frontier(city, departure_cost=60)


def test_the_command_writes_the_frontier_from_the_papers_target_down(command, city, found, tmp_path):
    done = command("frontier", city, "--set", "departure_cost=60", "--out", tmp_path)
    table, paper = pd.read_csv(tmp_path / "frontier.csv"), kimpl.solve(city, departure_cost=60)
    assert done.returncode == 0
    assert "<Old> [bold]Town" in done.stdout
    assert f"{table['payment_upper'].iloc[-1]:z,.0f}" in done.stdout
    pd.testing.assert_frame_equal(table, found.table, check_dtype=False)
    first = table.loc[0, ["social_cost", "payment_lower", "payment_upper"]].tolist()
    assert first == pytest.approx([paper.target.social_cost, paper.payment.lower, paper.payment.upper])
    assert table["social_cost"].is_monotonic_increasing
    assert table["payment_upper"].is_monotonic_decreasing
    assert all(table["extra_cost_percent"].between(mark - 0.01, mark).any() for mark in (1, 3, 5))
    departures = pd.read_csv(tmp_path / "frequencies.csv").groupby("point")["frequency"].sum()
    assert departures[table["point"]].tolist() == table["departures"].tolist()


def test_a_budget_gives_a_result_that_verify_accepts_until_it_is_changed(command, city, found, tmp_path):
    budget = found.table["payment_upper"].iloc[2:4].mean()
    done = command("frontier", city, "--set", "departure_cost=60", "--budget", budget, "--out", tmp_path)
    assert (done.returncode, command("verify", tmp_path).returncode) == (0, 0)
    best, table = kimpl.load_result(tmp_path), pd.read_csv(tmp_path / "frontier.csv")
    assert best.target.compromise
    assert 0.99 * budget < best.payment.upper <= budget
    assert best.target.social_cost < table.loc[table["payment_upper"] <= budget, "social_cost"].min()
    summary = json.loads((tmp_path / "summary.json").read_bytes())
    summary["payment"]["upper"] *= 0.9
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(kimpl.KimplError, match="False claim: The payment"):
        kimpl.verify(tmp_path)


def test_more_money_never_buys_less_and_the_papers_payment_is_the_most_spent(city, found):
    paper = found.results[0]
    budgets = [share * paper.payment.upper for share in (0.2, 0.5, 0.9, 1, 100)]
    results = [kimpl.frontier(city, departure_cost=60, budget=budget) for budget in budgets]
    costs = [result.target.social_cost for result in results]
    assert costs == sorted(costs, reverse=True)
    assert costs[-1] <= paper.target.social_cost
    assert all(x.payment.upper <= min(b, paper.payment.upper) for x, b in zip(results, budgets, strict=True))


def test_an_unmet_budget_names_one_that_is_met_and_leaves_no_stale_result(command, city, tmp_path):
    kimpl.frontier(city, departure_cost=60, budget=1e6, out=tmp_path)
    done = command("frontier", city, "--set", "departure_cost=60", "--budget", 0, "--out", tmp_path)
    assert done.returncode == 1
    assert sorted(path.suffix for path in tmp_path.glob("[!.]*")) == [".csv"] * 3
    needed = float(re.search(r"cheapest found needs \$([\d,]+\.\d\d)", done.stderr)[1].replace(",", ""))
    assert kimpl.frontier(city, departure_cost=60, budget=needed).payment.upper <= needed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"theta": math.inf}, "theta = inf the target has no prices"),
        ({"parameters": {"theta": "inf"}}, "theta = inf the target has no prices"),
        ({"thetta": 1}, "Did you mean 'theta'"),
        ({"scheduler": "no address"}, "is not an address"),
        *(({"budget": bad}, "must be a finite number") for bad in (-1, math.nan, math.inf, "5", True)),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(city, tmp_path, options, message):
    with pytest.raises(kimpl.InputError, match=message):
        kimpl.frontier(city, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_command_refuses_an_infinite_theta_in_one_line(command, city, tmp_path):
    done = command("frontier", city, "--set", "theta=inf", "--out", tmp_path / "out")
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)


@pytest.mark.parametrize("name", ["frontier.csv", "summary.json"])
def test_a_users_file_is_not_overwritten(city, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(kimpl.InputError, match="is in the way"):
        kimpl.frontier(city, budget=1e6, out=tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_a_cluster_gives_the_same_frontier_and_a_result_that_names_its_instance(city, found, empty_cache):
    options = {
        "n_workers": 1,
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster:
        again = kimpl.frontier(city, departure_cost=60, scheduler=cluster)
    pd.testing.assert_frame_equal(again.table, found.table)
    assert kimpl.verify(again.results[-1]).passed


def test_it_shows_in_a_notebook_with_the_citys_name_as_text(found):
    html = found._repr_html_()
    assert "&lt;Old&gt;" in html
    assert html.count("<tr") == len(found.table) + 1
    assert "local search" in repr(found)


def test_with_no_congestion_and_one_timetable_the_cheapest_target_is_paid_nothing():
    city = grid_city(0, zones=2, lines=1, routes=1)
    found = kimpl.frontier(city, frequencies=[6], bpr_alpha=0)
    assert found.results[-1].payment.upper == pytest.approx(0, abs=1e-4 * found.table["social_cost"][0])
