"""`verify` passes every honest result, and no edit makes it pass an interval that misses the truth."""

import contextlib
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cities import corridor_case, with_twin_zone
from independent import City

import kimpl
from kimpl.city.market import Market
from kimpl.city.plans import Interval
from kimpl.results.assembly import assemble, read_solutions
from kimpl.synthetic import grid_city
from kimpl.verification import VerificationError


def wild_case(seed):
    """A small city, and every parameter drawn from a range of several powers of ten."""
    rng = np.random.default_rng(seed)

    def size(low, high, zero=0.0):
        return 0.0 if rng.random() < zero else float(np.exp(rng.uniform(np.log(low), np.log(high))))

    city = corridor_case(seed)[0] if seed % 2 else grid_city(seed, zones=int(rng.integers(2, 6)), lines=2)
    return with_twin_zone(city) if seed % 6 == 0 else city, {
        "background_level": size(0.05, 8, 0.1),
        "theta": "inf" if seed % 11 == 10 else size(0.02, 50),
        "amod_cost_per_km": size(0.01, 20, 0.1),
        "departure_cost": size(0.5, 5000, 0.1),
        "vehicle_capacity": size(1, 2000),
        "fare": size(0.1, 50, 0.1),
        "frequencies": [size(0.3, 60) for _ in range(rng.integers(1, 5))],
        "value_of_time": size(0.5, 200),
        "road_value_of_time": size(0.5, 200, 0.1),
        "rider_benefit": size(0.1, 20, 0.5),
        "bpr_alpha": size(0.01, 5, 0.1),
        "bpr_beta": size(1, 12),
        "pickup_wait_min": size(1, 60, 0.5),
        "demand_scale": size(0.001, 20),
        "boarding": str(rng.choice(["either", "carried", "denied"])),
        "waiting": str(rng.choice(["line", "any"])),
    }


@pytest.mark.parametrize("seed", [pytest.param(k, marks=[pytest.mark.slow] * (k >= 8)) for k in range(40)])
def test_every_honest_result_passes(seed, tmp_path):
    city, parameters = wild_case(seed)
    options = [{}, {}, {"tolerance": 1e-2}, {}, {"time_limit": 0}][seed % 5]
    result = kimpl.solve(city, parameters, **options)
    checked = kimpl.verify(result.save(tmp_path), city)
    assert checked.gap == pytest.approx(result.target.objective.width, rel=1e-6, abs=checked.margin)
    if result.payment:
        assert checked.payment.lower == pytest.approx(result.payment.lower, rel=1e-9, abs=3 * checked.margin)
        assert (
            checked.payment.upper
            <= result.payment.upper + 1e-9 * abs(result.payment.upper) + 3 * checked.margin
        )


def test_prices_of_minus_a_hundred_billion_pass(tmp_path):
    city = grid_city(3, zones=4, lines=2)
    result = kimpl.solve(city, background_level=10, bpr_beta=11, vehicle_capacity=5, frequencies=[2, 6])
    assert result.target.od["price"].min() < -1e10
    assert kimpl.verify(result.save(tmp_path), city).passed


@pytest.fixture(scope="module")
def town():
    """A city, its result, and the true payment, found without our bounds."""
    city, parameters = corridor_case(1)
    result = kimpl.solve(city, parameters, boarding="denied", bpr_alpha=0)
    target, _ = read_solutions(city, result)
    utility = Market(city, result.parameters).amod_utility(target.plan, target.frequencies)
    plain = City(city, result.parameters.to_dict())
    lines = max(plain.transit_profits(utility, s)[1] for s in plain.timetables())
    fleet = plain.amod_relaxation(target.frequencies).solve(
        solver="SCS", eps=1e-8
    )  # exact, with no congestion
    return city, result, fleet + lines - result.target.amod_profit - result.target.transit_profit


def claiming(result, who, lower=0.0, upper=0.0):
    """The result with one operator's interval moved, and every sum moved to match."""
    part, change = getattr(result, who), Interval(lower, upper)
    fields = {"profit": part.profit + change, "gain": part.gain + change}
    fields |= (
        {"relaxation_bound": part.relaxation_bound + upper}
        if who == "amod"
        else {"carried": None, "denied": None}
    )
    return replace(result, payment=result.payment + change, **{who: replace(part, **fields)})


def mutate(result, rng):
    """One edit of the kind that might buy a false claim."""
    size = rng.choice([0, -1, 1e-300, 1e-9, 0.5, 2, 1e9, 2.0**54, 1e300])
    certificate, kind = {name: table.copy() for name, table in result.certificate.items()}, rng.integers(7)

    def changed(values):
        some = rng.random(len(values)) < rng.choice([0.1, 1])
        with np.errstate(over="ignore"):
            return np.where(some, values * size if rng.random() < 0.5 else values + size, values)

    if kind == 0 and certificate.keys() >= {"roads", "nodes", "links"}:
        table = certificate[rng.choice(["roads", "nodes", "links"])]
        column = rng.choice(table.select_dtypes("number").columns)
        table[column] = changed(table[column].to_numpy())
    elif kind == 1 and "boxes" in certificate:
        table = certificate["boxes"]
        row = rng.choice(table.index)
        words = table.at[row, "values"].split()
        if table.at[row, "field"] == "alive":
            words = [word.replace("y", "n", int(rng.integers(2))) for word in words]
        else:
            words = [f"{x:.17g}" for x in changed(np.array(words, float))]
        table.at[row, "values"] = " ".join(words)
    elif kind == 2 and "boxes" in certificate:
        table = certificate["boxes"]
        certificate["boxes"] = table[table["box"].astype(int) < 1 + rng.integers(3)]
    elif kind == 3:
        return replace(
            result, backend="scip", tolerance=0.1, certificate={} if rng.random() < 0.1 else certificate
        )
    elif kind == 4:
        name, column = [("od", "price"), ("routes", "trips"), ("roads", "rebalancing")][rng.integers(3)]
        table = getattr(result.amod, name)
        return replace(
            result,
            amod=replace(result.amod, **{name: table.assign(**{column: changed(table[column].to_numpy())})}),
        )
    elif kind == 5:
        return replace(result, transit=replace(result.transit, converged=False, exact=False))
    else:
        return replace(result, target=replace(result.target, converged=False, compromise=True))
    return replace(result, certificate=certificate)


@pytest.mark.parametrize("seed", range(6))
def test_no_mutation_passes_with_an_interval_that_misses_the_truth(town, seed):
    (city, honest, truth), rng, passed = town, np.random.default_rng(seed), 0
    for attempt in range(25):
        result, lie = honest, rng.choice([0.05, 3, 300]) * (attempt % 5 > 0)
        for _ in range(rng.integers(1, 4)):
            result = mutate(result, rng)
        who = str(rng.choice(["amod", "transit"]))
        result = claiming(result, who, *[(-lie, -lie), (0, -lie), (lie, lie), (lie, 1e18)][rng.integers(4)])
        with contextlib.suppress(VerificationError):
            proven = kimpl.verify(result, city).payment
            passed += 1
            assert result.payment.lower - 1e-3 <= truth <= result.payment.upper + 1e-3
            assert proven.lower - 1e-3 <= truth <= proven.upper + 1e-3
    assert 0 < passed < 25


@pytest.fixture(scope="module")
def jammed():
    city = grid_city(5, size=4, zones=6, lines=3)
    return city, kimpl.solve(city, background_level=0.9)


def test_potentials_whose_differences_round_away_prove_nothing_false(jammed):
    city, result = jammed
    nodes = result.certificate["nodes"]
    moved = nodes.assign(**{name: nodes[name] + 2.0**54 for name in nodes.columns[1:] if "cut" not in name})
    edited = claiming(
        replace(result, certificate=result.certificate | {"nodes": moved}),
        "amod",
        0,
        -0.9 * result.amod.gain.width,
    )
    with pytest.raises(VerificationError, match="AMoD: no plan earns more"):
        kimpl.verify(edited, city)


def test_a_loose_tolerance_and_no_certificate_excuse_nothing(jammed):
    city, result = jammed
    bare = replace(result, backend="scip", tolerance=0.1, certificate={})
    with pytest.raises(VerificationError, match="AMoD: no plan earns more"):
        kimpl.verify(claiming(bare, "amod", 0, -result.amod.gain.upper), city)


def test_a_sliver_of_a_rider_cannot_pay_a_fortune(jammed):
    city, result = jammed
    market, (_, amod) = Market(city, result.parameters), read_solutions(city, result)
    plan, od = amod.plan, result.amod.od
    for riders in (1e-10, 1e-295):
        share = riders / od["amod_trips"].sum()
        tables = {
            "od": od.assign(
                amod_trips=od["amod_trips"] * share,
                transit_trips=market.trips - od["amod_trips"] * share,
                price=1e5 / riders,
            ),
            "routes": result.amod.routes.assign(trips=plan.route_trips * share),
            "roads": result.amod.roads.assign(
                occupied=market.occupied(plan) * share, rebalancing=plan.rebalancing * share
            ),
        }
        rise = 1e5 - result.amod.profit.lower
        with pytest.raises(VerificationError, match=r"passengers choose|lower end"):
            kimpl.verify(
                claiming(replace(result, amod=replace(result.amod, **tables)), "amod", rise, rise), city
            )


def test_a_poor_target_is_reported_with_its_gap_and_tolerance(jammed):
    city, best = jammed
    poor = kimpl.solve(city, background_level=0.9, timetable=dict.fromkeys("012", 5))
    market, (target, _) = Market(city, poor.parameters), read_solutions(city, poor)
    optimum, _ = read_solutions(city, best)
    gap = Interval(optimum.objective.lower, target.objective.upper)
    passed_off = replace(optimum, plan=target.plan, frequencies=target.frequencies, objective=gap)
    unpriced = assemble(market, passed_off, None, None)
    boxes = [
        table[table["search"].eq("target") == own]
        for table, own in ((unpriced.certificate["boxes"], True), (poor.certificate["boxes"], False))
    ]
    certificate = {
        name: table.join(poor.certificate[name].filter(regex="amod|delay|floor"))
        for name, table in unpriced.certificate.items()
    }
    edited = replace(
        poor,
        timetable=None,
        target=replace(poor.target, objective=gap),
        certificate=certificate | {"boxes": pd.concat(boxes)},
    )
    share = gap.width / poor.target.social_cost
    assert 0.01 < share < 0.1
    with pytest.raises(VerificationError, match="within the stated tolerance"):
        kimpl.verify(edited, city)
    text = repr(kimpl.verify(replace(edited, tolerance=0.1), city))
    assert f"{100 * share:.2f}% of its social cost" in text
    assert "a tolerance of 0.1" in text
    assert "Caution: this target is not proven to be the social optimum" in text


def test_upper_ends_that_were_raised_are_reported_beside_the_proven_ones(jammed):
    city, result = jammed
    assert "Caution" not in repr(kimpl.verify(result, city))
    checked = kimpl.verify(claiming(claiming(result, "amod", 0, 1e6), "transit", 0, 1e6), city)
    assert checked.payment.upper == pytest.approx(result.payment.upper, rel=1e-3)
    assert "Caution: the claimed upper end is $2,000,00" in repr(checked)


def test_the_order_of_the_cuts_does_not_matter(tmp_path):
    city, result = "manhattan", kimpl.solve()
    summary = json.loads((result.save(tmp_path) / "summary.json").read_text())
    assert "cut_2" in summary["certificate"]["nodes"]
    summary["certificate"] = {name: columns[::-1] for name, columns in summary["certificate"].items()}
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    assert kimpl.verify(tmp_path, city).passed
