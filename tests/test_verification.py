import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import kimpl
from kimpl.synthetic import grid_city
from kimpl.verification import VerificationError

SETTINGS = {"vehicle_capacity": 25, "departure_cost": 150, "background_level": 0.9}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("verify")
    result = kimpl.solve(grid_city(5, size=4, zones=6, lines=3).save(folder / "city"), SETTINGS)
    assert not result.transit.exact
    assert result.amod.roads["rebalancing"].sum() > 1
    return result.save(folder / "result")


@pytest.fixture
def saved(original, tmp_path):
    return shutil.copytree(original, tmp_path / "result")


def edit_summary(folder, edit):
    summary = json.loads((folder / "summary.json").read_text())
    edit(summary)
    (folder / "summary.json").write_text(json.dumps(summary))


def edit_table(path, edit):
    edit(pd.read_csv(path)).to_csv(path, index=False)


def fails(folder, claim, instance=None):
    with pytest.raises(VerificationError, match=claim):
        kimpl.verify(folder, instance)


def test_an_honest_result_passes_in_any_row_order(saved):
    for path in saved.glob("*/*.csv"):
        edit_table(path, lambda table: table.sample(frac=1, random_state=0))
    checked = kimpl.verify(saved).table
    assert checked["holds"].all()
    assert checked["claim"].str.contains("no plan|no frequencies").sum() == 3


@pytest.mark.parametrize("part", ["target", "amod"])
@pytest.mark.parametrize(
    ("table", "column", "claim"),
    [
        ("od", "price", "passengers choose this split"),
        ("od", "amod_trips", "every trip is served"),
        ("od", "transit_trips", "every trip is served"),
        ("routes", "trips", "every trip is served"),
        ("roads", "occupied", "road flows"),
        ("roads", "rebalancing", "vehicles balance"),
    ],
)
def test_a_changed_price_or_flow_fails(saved, part, table, column, claim):
    edit_table(
        saved / part / f"{table}.csv", lambda t: t.assign(**{column: t[column] + 0.001 * (t.index == 3)})
    )
    fails(saved, claim)


@pytest.mark.parametrize(
    ("edit", "claim"),
    [
        (lambda t: t.iloc[1:], "is missing"),
        (lambda t: pd.concat([t, t.iloc[:1]]), "listed twice"),
        (lambda t: t.assign(rebalancing=t["rebalancing"] - 1), "no flow is negative"),
        (
            lambda t: t.assign(rebalancing=t["rebalancing"] + 1),
            "social cost",
        ),  # balanced: streets are two-way
    ],
)
def test_other_changes_to_a_table_fail(saved, edit, claim):
    edit_table(saved / "target" / "roads.csv", edit)
    fails(saved, claim)


@pytest.mark.parametrize(
    "path",
    [
        "target.social_cost",
        "target.background_cost",
        "target.amod_profit",
        "target.transit_profit",
        "target.objective.upper",
        *(
            f"{who}.{what}.{end}"
            for who in ("amod", "transit")
            for what in ("profit", "gain")
            for end in ("lower", "upper")
        ),
        "amod.relaxation_bound",
        "payment.lower",
        "payment.upper",
        *(f"parameters.{name}" for name in ("theta", "fare", "background_level", "vehicle_capacity")),
    ],
)
def test_a_changed_number_fails(saved, path):
    *parents, name = path.split(".")

    def edit(part):
        for key in parents:
            part = part[key]
        part[name] -= 0.25

    edit_summary(saved, edit)
    fails(saved, "False claim")


@pytest.mark.parametrize(
    ("part", "key"),
    [("target", "frequencies"), ("transit", "frequencies"), ("transit", "relaxed_frequencies")],
)
@pytest.mark.parametrize("allowed", [True, False])
def test_a_changed_frequency_fails(saved, part, key, allowed):
    def edit(summary):
        lines = summary[part][key]
        lines["0"] = (3.0 if lines["0"] == 2 else 2.0) if allowed else 7.0

    edit_summary(saved, edit)
    fails(saved, "False claim" if allowed else "allowed")


@pytest.mark.parametrize(
    ("who", "claim"), [("amod", "AMoD: no plan earns more"), ("transit", "no frequencies earn more")]
)
def test_an_upper_bound_made_too_tight_fails_though_the_sums_agree(saved, who, claim):
    def edit(summary):
        for interval in (summary[who]["profit"], summary[who]["gain"], summary["payment"]):
            interval["upper"] -= 0.1 if who == "transit" else 0.5 * width

    width = kimpl.load_result(saved).amod.profit.width
    edit_summary(saved, edit)
    fails(saved, claim)


def test_a_lower_bound_made_too_tight_fails(saved):
    edit_summary(
        saved, lambda s: s["target"]["objective"].update(lower=s["target"]["objective"]["upper"] + 0.1)
    )
    fails(saved, "no plan is below")


def test_a_false_claim_of_exactness_or_accuracy_fails(saved):
    edit_summary(saved, lambda s: s["transit"].update(exact=True))
    fails(saved, "the relaxation is exact")
    edit_summary(saved, lambda s: s["target"]["objective"].update(lower=0.0))
    fails(saved, "the gap is within the stated tolerance")


def test_a_worse_plan_passed_off_as_transit_s_best_fails(tmp_path):
    city = grid_city(5, size=4, zones=6, lines=3)
    result = kimpl.solve(city, departure_cost=150)
    assert result.transit.gain.lower > 1

    def edit(summary):
        summary["transit"]["frequencies"] = summary["target"]["frequencies"]
        for interval in (summary["transit"]["profit"], summary["transit"]["gain"], summary["payment"]):
            interval["lower"] -= result.transit.gain.lower

    edit_summary(result.save(tmp_path), edit)
    fails(tmp_path, "the best that carry everyone", city)


def test_multipliers_are_used_and_not_trusted(saved):
    edit_table(saved / "certificate" / "nodes.csv", lambda t: t.assign(amod=0.0))
    fails(saved, "AMoD: no plan earns more")
    edit_table(saved / "certificate" / "links.csv", lambda t: t.assign(cut_1=-1.0))
    fails(saved, "negative")


@pytest.mark.parametrize(
    ("edit", "claim"),
    [
        (lambda t: t.assign(delay_price=0.0), "AMoD: no plan earns more"),
        (lambda t: t.assign(delay_price=3 * t["delay_price"]), "AMoD: no plan earns more"),
        (lambda t: t.assign(floor_price=-1.0), "floor price that is negative"),
    ],
)
def test_delay_prices_are_used_and_not_trusted(saved, edit, claim):
    edit_table(saved / "certificate" / "roads.csv", edit)
    fails(saved, claim)


def test_naming_another_backend_does_not_excuse_a_false_bound(saved):
    def without_cuts(summary):
        del summary["certificate"]["boxes"]
        for table, columns in summary["certificate"].items():
            summary["certificate"][table] = [name for name in columns if not name.startswith("cut")]

    edit_summary(saved, without_cuts)
    edit_summary(saved, lambda s: s.update(backend="scip"))
    assert kimpl.verify(saved).passed
    edit_summary(
        saved, lambda s: s["target"]["objective"].update(lower=s["target"]["objective"]["lower"] + 20)
    )
    fails(saved, "no plan is below")


def test_the_wrong_instance_fails_even_with_its_hash_written_in(saved, original):
    city = kimpl.load_instance(original.parent / "city")
    other = city.replace(roads=city.roads.assign(capacity=city.roads["capacity"] + 1))
    fails(saved, "The instance is the one", other)
    edit_summary(saved, lambda s: s["instance"].update(hash=other.hash))
    fails(saved, "social cost", other)


def test_a_missing_instance_is_asked_for(saved):
    edit_summary(saved, lambda s: s["instance"].update(source=str(saved / "gone")))
    with pytest.raises(kimpl.InputError, match="--instance"):
        kimpl.verify(saved)


def test_verification_never_loads_the_flow_kernel(saved):
    code = "import sys, kimpl; kimpl.verify(sys.argv[1]); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code, saved], capture_output=True, text=True, check=True)
    assert "kimpl.engine.bounds" in run.stdout.split()
    assert not {"kimpl.engine.kernel", "kimpl.engine.flows"} & set(run.stdout.split())
