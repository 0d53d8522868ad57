"""A fixed timetable and uncertain costs, against enumeration and Clarabel."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from cities import corridor_case
from independent import City, optimum

import kimpl
from kimpl.city.market import Market
from kimpl.results.assembly import read_solutions
from kimpl.verification import VerificationError

RANGES = {"amod_cost_per_km": (0.3, 1.1), "rider_benefit": (0, 2), "departure_cost_factor": (0.6, 1.5)}


def utility(instance, result):
    target, _ = read_solutions(instance, result)
    return Market(instance, result.parameters).amod_utility(
        target.plan, target.frequencies
    ), target.frequencies


@pytest.mark.parametrize(("seed", "waiting"), [(0, "line"), (2, "any"), (4, "line")])
def test_a_timetable_off_the_levels_matches_enumeration(seed, waiting, tmp_path):
    instance, parameters = corridor_case(seed)
    (tmp_path / "plan.csv").write_text("Line;Frequency\n0;4,5\nshadow 0;0,25\n")
    result = kimpl.solve(instance, parameters, waiting=waiting, timetable=tmp_path / "plan.csv")
    city, error = City(instance, result.parameters.to_dict()), 2e-5 * result.target.social_cost
    levels = list(result.parameters.frequencies)
    best = min(optimum(city.target(np.array([4.5, s, 0.25]))) for s in levels)
    assert result.target.objective.upper == pytest.approx(best, abs=error)
    assert result.target.objective.lower <= best + error / 20
    held, choices = utility(instance, result)[0], itertools.product([*levels, 4.5], levels, [*levels, 0.25])
    ends = np.max([city.transit_profits(held, np.array(s, float)) for s in choices], axis=0)
    assert (result.transit.profit.lower, result.transit.profit.upper) == pytest.approx(ends, abs=error)
    free = kimpl.solve(instance, parameters, waiting=waiting).target.social_cost
    assert result.timetable.cost_given_up == pytest.approx(result.target.social_cost - free)
    saved = kimpl.load_result(result.save(tmp_path / "result"))
    assert (saved.summary, saved.summary["format"]) == (result.summary, 2)
    assert kimpl.verify(saved, instance).passed
    with pytest.raises(VerificationError, match="allowed"):
        kimpl.verify(replace(saved, timetable=None), instance)


def test_the_schedule_is_kept_on_every_line():
    instance, parameters = corridor_case(1)
    result = kimpl.solve(instance, parameters, timetable="scheduled")
    assert list(result.target.frequencies.values()) == instance.lines["scheduled_frequency"].tolist()
    assert "given up against the free target" in " ".join(repr(result).split())
    assert kimpl.verify(result, instance).passed


@pytest.mark.parametrize("seed", [0, 2, pytest.param(1, marks=pytest.mark.slow)])
def test_uncertain_costs_match_enumeration_of_every_corner(seed):
    instance, parameters = corridor_case(seed)
    result = kimpl.solve(instance, parameters, uncertain=RANGES, bpr_alpha=0)  # so AMoD's problem is convex
    held, planned = utility(instance, result)
    riders, km = result.target.od["transit_trips"].sum(), instance.roads["length_km"]
    driven, fleet, lines = km @ result.target.roads[["occupied", "rebalancing"]].sum(axis=1), [], []
    for cost in (0.3, 0.7, 1.1):
        city = City(instance, result.parameters.to_dict() | {"amod_cost_per_km": cost})
        best = city.amod_relaxation(planned).solve(solver="SCS", eps=1e-7)  # Clarabel is inaccurate here
        fleet.append(best - (result.target.amod_profit - (cost - 0.6) * driven))
    for benefit in (0, 2):
        city = City(instance, result.parameters.to_dict() | {"rider_benefit": benefit})
        at_target = (city.p.fare + benefit) * riders - city.per_departure @ planned
        for s in city.timetables():
            factors = np.array(list(itertools.product((0.6, 1.5), repeat=len(s))))
            saved = ((1 - factors) @ (city.per_departure * (s - planned))).max()
            lines.append(np.array(city.transit_profits(held, s)) + saved - at_target)
    truth = max(fleet) + np.max(lines, axis=0)
    assert (result.payment.lower, result.payment.upper) == pytest.approx(
        truth, abs=3e-5 * result.target.social_cost
    )
    assert result.uncertain.worst["amod_cost_per_km"] == (0.3, 0.7, 1.1)[np.argmax(fleet)]
    known = kimpl.solve(instance, parameters, bpr_alpha=0).payment
    assert result.uncertain.premium == pytest.approx(result.payment.upper - known.upper)
    proven = kimpl.verify(result, instance).payment
    assert (proven.lower, proven.upper) == pytest.approx((result.payment.lower, result.payment.upper))


@pytest.mark.parametrize(
    ("place", "edit", "claim"),
    [
        (".", lambda s: s["payment"].update(upper=s["uncertain"]["known_payment"]["upper"]), "the largest"),
        (".", lambda s: s["uncertain"]["ranges"].update(rider_benefit=[0, 9]), "ends of the ranges"),
        (".", lambda s: s["corners"].remove("high"), "ends of the ranges"),
        (".", lambda s: s.pop("uncertain"), "False claim"),
        ("low", lambda s: s.pop("cost_factor"), "ends of the ranges"),
        ("high", lambda s: s["transit"]["profit"].update(upper=0.0), "at high costs"),
    ],
)
def test_a_changed_claim_about_uncertain_costs_fails(place, edit, claim, tmp_path):
    instance, parameters = corridor_case(0)
    folder = kimpl.solve(instance, parameters, uncertain=RANGES, timetable={"0": 5}).save(tmp_path / "result")
    assert kimpl.verify(folder, instance).passed
    summary = json.loads((folder / place / "summary.json").read_text())
    edit(summary)
    (folder / place / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(VerificationError, match=claim):
        kimpl.verify(folder, instance)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"timetable": {"shadow": 2}}, "no line 'shadow'"),
        ({"timetable": {"0": 0}}, "above 0"),
        ({"timetable": {"0": 2, 0: 3}}, "twice"),
        ({"timetable": {}}, "names no line"),
        ({"timetable": "schedule"}, "neither"),
        ({"timetable": "scheduled", "backend": "scip"}, "native"),
        ({"uncertain": {"amod_cost_per_km": (0.9, 0.3)}}, "backwards"),
        ({"uncertain": {"departure_cost_factor": (1.1, 1.3)}}, "leaves out its nominal value, 1"),
        ({"uncertain": {"rider_benefit": [1]}}, "LOW,HIGH"),
        ({"uncertain": {"fare": (1, 4)}}, "cannot be uncertain"),
        ({"uncertain": {"rider_benefit": (0, 1)}, "theta": "inf"}, "no payment"),
    ],
)
def test_bad_plans_and_ranges_are_refused(options, cause):
    with pytest.raises(kimpl.InputError, match=cause):
        kimpl.solve(corridor_case(0)[0], **options)


def test_a_road_s_own_background_traffic_counts_as_that_much_of_the_level():
    instance, parameters = corridor_case(0)
    doubled = instance.replace(roads=instance.roads.assign(background=2.0))
    ours, plain = (
        kimpl.solve(city, parameters, background_level=level)
        for city, level in ((doubled, 0.4), (instance, 0.8))
    )
    assert (ours.target.social_cost, ours.payment.upper) == pytest.approx(
        (plain.target.social_cost, plain.payment.upper)
    )
    uneven = instance.replace(
        roads=instance.roads.assign(background=np.arange(len(instance.roads)) % 3 * 0.9)
    )
    result = kimpl.solve(uneven, parameters)
    city = City(uneven, result.parameters.to_dict())
    best = min(optimum(city.target(s)) for s in city.timetables())
    assert result.target.objective.upper == pytest.approx(best, abs=2e-5 * result.target.social_cost)
    assert kimpl.verify(result, uneven).passed
