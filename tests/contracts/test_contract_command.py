import json
import shutil
from functools import reduce
from pathlib import Path

import pandas as pd
import pytest
from cities import corridor_case

import kimpl

CITY, VALUES = corridor_case(0)
LEVELS = {"fleet_km": 300, "trips": 100, "charge_per_km": 1}


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    folder = tmp_path_factory.mktemp("contract") / "city"
    values = kimpl.Parameters(**VALUES).to_dict()
    kimpl.Instance(name="<Old> [bold]Town", tables=CITY.tables, parameters=values).save(folder)
    return folder


@pytest.fixture(scope="module")
def saved(city):
    kimpl.contract(city, levels=LEVELS, out=city.parent / "out")
    return city.parent / "out"


@pytest.mark.slow
def test_the_command_writes_a_result_for_each_row_and_a_later_run_leaves_no_stale_one(
    command, city, tmp_path
):
    done = command("contract", city, "--set", "fare=2", "--out", tmp_path)
    assert done.returncode == 0
    assert "<Old> [bold]Town" in done.stdout
    table = pd.read_csv(tmp_path / "contract.csv")
    assert list(table)[:5] == ["terms", "social_cost", "recovered", "payment_lower", "payment_upper"]
    pd.testing.assert_frame_equal(table, kimpl.contract(city, fare=2).table, check_dtype=False)
    for row in table.itertuples():
        assert command("verify", tmp_path / row.terms).returncode == 0
        summary = json.loads((tmp_path / row.terms / "summary.json").read_bytes())
        assert summary["format"] == (1 if row.terms == "full" else 2)
        stated = [summary["target"]["social_cost"], *summary["payment"].values()]
        assert stated == pytest.approx([row.social_cost, row.payment_lower, row.payment_upper])
    assert table.payment_upper[1] == pytest.approx(kimpl.solve(city, fare=2).payment.upper)

    (tmp_path / "notes.txt").write_text("mine")
    assert command("contract", city, "--level", "trips=500", "--out", tmp_path).returncode == 0
    left = {path.name for path in tmp_path.glob("[!.]*")}
    assert left == {"contract.csv", "none", "full", "trips", "notes.txt"}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--level trips=1e6", "No plan can meet trips = 1e+06: the city has"),
        ("--level trips=900 --level fleet_km=100", "within fleet_km = 100, at most"),
        ("--level fleet=100", "Unknown term 'fleet'"),
        ("--level fleet_km=0", "above 0"),
        ("--level charge_per_km=-1", "above 0"),
        ("--level empty_km=nan", "finite"),
        ("--level trips=true", "must be a finite number"),
        ("--level trips=5 --level trips=6", "twice"),
        ("--level trips", "NAME=VALUE"),
        ("--set theta=inf", "theta = inf"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(command, city, tmp_path, words, cause):
    done = command("contract", city, *words.split(), "--out", tmp_path / "out")
    assert done.returncode == 2
    assert cause in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_file_of_the_users_is_not_overwritten(city, tmp_path):
    (tmp_path / "contract.csv").write_text("mine")
    with pytest.raises(kimpl.InputError, match="is in the way"):
        kimpl.contract(city, levels=LEVELS, out=tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_saved_contract_reads_back_whole(city, saved):
    for name, result in kimpl.contract(city, levels=LEVELS).results.items():
        assert kimpl.load_result(saved / name).summary == result.summary
        assert kimpl.verify(saved / name).passed


@pytest.mark.parametrize(
    ("name", "key", "change", "claim"),
    [
        ("fleet_km+trips", "contract.levels.fleet_km", lambda x: 0.999 * x, "meets the terms"),
        ("fleet_km+trips", "contract.levels.trips", lambda x: 1e4, "meets the terms"),
        ("fleet_km+trips", "contract.levels.fleet_km", lambda x: 1.01 * x, "no plan under it earns more"),
        ("fleet_km+trips", "contract.levels", lambda x: x | {"charge_per_km": 1.0}, "neither terms nor"),
        ("fleet_km+trips", "contract.totals.empty_km", lambda x: x + 1, "has these totals"),
        ("fleet_km+trips", "contract.multipliers.trips", lambda x: 1.0, "do not belong"),
        ("fleet_km+trips", "contract.multipliers.empty_km", lambda x: 1.0, "do not belong"),
        ("fleet_km+trips", "contract.multipliers.fleet_km", lambda x: 0.0, "no plan under it earns more"),
        ("fleet_km+trips", "contract.multipliers.trips", lambda x: -1e18, "no plan under it earns more"),
        ("fleet_km+trips", "contract.profit.upper", lambda x: x - 0.1, "no plan under it earns more"),
        ("fleet_km+trips", "contract.profit.lower", lambda x: x + 0.1, "AMoD's profit under it"),
        ("fleet_km+trips", "contract.loss.upper", lambda x: x - 0.1, "AMoD's loss"),
        ("fleet_km+trips", "contract.loss.lower", lambda x: x + 0.1, "AMoD's loss"),
        ("fleet_km+trips", "contract.overloaded", lambda x: x[1:], "links that the plan overloads"),
        ("fleet_km+trips", "contract.left_behind", lambda x: x / 2, "links that the plan overloads"),
        ("fleet_km+trips", "contract", lambda x: None, "riders fit on every link"),
        ("fleet_km+trips", "payment.upper", lambda x: x - 0.1, "The payment"),
        ("fleet_km+trips", "transit.profit.upper", lambda x: x - 1, "Transit"),
        ("fleet_km+trips", "target.transit_profit", lambda x: x + 1, "its profit at the target"),
        (
            "fleet_km+trips",
            "certificate.nodes",
            lambda x: [c for c in x if c != "contract"],
            "no column named",
        ),
        ("fleet_km+trips", "cost_factor", lambda x: [1.0, 1.0], "known costs"),
        ("charge_per_km", "contract.revenue", lambda x: x + 1, "what the charge raises"),
        ("charge_per_km", "contract.levels.charge_per_km", lambda x: 2.0, "do not belong"),
        ("none", "payment.upper", lambda x: 1.0, "The payment"),
    ],
)
def test_verify_names_a_claim_that_was_changed(saved, tmp_path, name, key, change, claim):
    path = Path(shutil.copytree(saved / name, tmp_path / name)) / "summary.json"
    summary, (*parents, last) = json.loads(path.read_bytes()), key.split(".")
    holder = reduce(dict.get, parents, summary)
    holder[last] = change(holder.get(last))
    path.write_text(json.dumps(summary))
    with pytest.raises(kimpl.KimplError, match=f"False claim: .*{claim}"):
        kimpl.verify(path.parent)
