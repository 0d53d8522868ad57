"""Known answers, from enumeration with Clarabel (the town) and from an earlier solver (Manhattan)."""

import json

import pytest

import kimpl
from kimpl.city.market import Market
from kimpl.oracles.sca import sca
from kimpl.results.assembly import read_solutions


@pytest.mark.parametrize(("name", "known_to"), [("town", 0.01), ("manhattan", 1.0)])
def test_every_reference_case(shared, name, known_to):
    instance = kimpl.load_instance(shared / "reference" / name)
    cases = [
        json.loads(line)
        for line in (shared / "reference" / f"{name}.expected.jsonl").read_text().splitlines()
    ]
    assert cases
    for case in cases:
        result, within = kimpl.solve(instance, case["parameters"]), 1e-4 * case["social_cost"]
        target, amod, transit = result.target, result.amod, result.transit
        assert result.converged
        assert target.frequencies == case["target_frequencies"]
        found = {
            "target_objective": target.objective.upper,
            "social_cost": target.social_cost,
            "target_amod_profit": target.amod_profit,
            "target_transit_profit": target.transit_profit,
            "transit_all_carried_profit": transit.profit.lower,
            "transit_denied_boarding_profit": transit.profit.upper,
        }
        assert found == pytest.approx({key: case[key] for key in found}, abs=within)
        assert target.objective.lower <= case["target_objective"] + known_to
        assert amod.profit.lower >= case["amod_best_known_profit"] - within
        assert amod.relaxation_bound == pytest.approx(case["amod_relaxation_bound"], abs=within)
        assert case["amod_best_known_profit"] - known_to <= amod.profit.upper <= amod.relaxation_bound
        assert kimpl.verify(result, instance).passed
        start, _ = read_solutions(instance, result)
        run = sca(Market(instance, result.parameters), start.frequencies, start.plan, amod.profit.upper)
        assert run.profit >= 0.999 * case["amod_best_known_profit"]
