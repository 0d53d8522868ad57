"""The paper's claims as tests, and what each finds on an instance."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from kimpl.city.instance import Instance
from kimpl.city.parameters import ParameterValues
from kimpl.plots.wording import number, percent, span, spread_of
from kimpl.studies import paper
from kimpl.studies.baselines import JOINT, STATIC, Baselines, baseline_costs
from kimpl.studies.city import counts
from kimpl.studies.convergence import Convergence, sca_convergence
from kimpl.studies.exactness import CELL, transit_exactness
from kimpl.studies.grids import Grids
from kimpl.studies.payments import CLEAR, mechanisms, payment_curve, shape
from kimpl.studies.regularisation import falls_with_theta, theta_tradeoff

NEAR = 0.1  # a figure agrees with the paper's if it is within this share of it
FEW = 0.05  # of the pairs


@dataclass(frozen=True, eq=False)
class Evidence:
    """Every experiment of the paper, run on one instance."""

    counts: dict[str, float]
    tradeoff: pd.DataFrame
    sca: Convergence
    cells: pd.DataFrame  # with the paper's beside ours
    baselines: Baselines
    curve: pd.DataFrame


class Finding(NamedTuple):
    """`test` says what counts as agreement, and `found` is our value."""

    key: str
    claim: str
    paper: str
    test: str
    found: str
    agrees: bool


def gather(city: Instance, parameters: ParameterValues, grids: Grids, **how: Any) -> Evidence:
    """Run the experiments, or read them from the cache."""
    return Evidence(
        counts(city),
        theta_tradeoff(city, parameters, grids, **how),
        sca_convergence(city, parameters, grids, **how),
        transit_exactness(city, parameters, grids, **how).merge(paper.exactness_table(), on=CELL),
        baseline_costs(city, parameters, grids, **how),
        payment_curve(city, parameters, grids, **how),
    )


def scorecard(evidence: Evidence) -> pd.DataFrame:
    """A row for each claim: its `topic` and the fields of `Finding`."""
    topics = {
        "data": _data(evidence.counts),
        "target": _target(evidence.tradeoff),
        "amod": _amod(evidence.sca),
        "transit": _transit(evidence.cells),
        "baselines": _baselines(evidence.baselines),
        "payment": _payment(evidence.curve),
    }
    rows = [{"topic": topic, **found._asdict()} for topic, findings in topics.items() for found in findings]
    return pd.DataFrame(rows).astype({"agrees": bool}).set_index("key")


def _data(ours: dict[str, float]) -> Iterator[Finding]:
    for name, theirs in paper.COUNTS.items():
        rounded = name in paper.ROUNDED_COUNTS
        yield Finding(
            name,
            name.capitalize(),
            "about " * rounded + number(theirs),
            f"within {NEAR:.0%}" if rounded else "equal",
            number(ours[name]),
            _near(ours[name], theirs) if rounded else ours[name] == theirs,
        )


def _target(tradeoff: pd.DataFrame) -> Iterator[Finding]:
    thetas = tradeoff["theta"]
    first, chosen, last = (tradeoff[thetas == theta] for theta in (thetas.min(), paper.THETA, thetas.max()))
    for column, how in (("loss", "social cost"), ("printed_loss", "as printed")):
        ends = f"{percent(first[column].max())} down to {percent(last[column].min())}"
        falls = falls_with_theta(tradeoff, column)
        yield Finding(
            f"{column}_falls",
            f"The loss falls as θ grows ({how})",
            "at every BL",
            "it never rises",
            ends if falls else "it rises somewhere",
            falls,
        )
        yield Finding(
            f"{column}_small",
            f"θ = {paper.THETA} keeps most of the optimum ({how})",
            "no figure",
            "a loss under 50% at each BL",
            spread_of(chosen[column], percent),
            chosen[column].max() < 0.5,
        )
    few, many = (table["negative_share"].max() for table in (chosen, last))
    yield Finding(
        "prices_moderate",
        f"θ = {paper.THETA} avoids negative prices",
        "no figure",
        f"at most {FEW:.0%} of pairs at each BL",
        f"up to {percent(few)} of pairs",
        few <= FEW,
    )
    yield Finding(
        "prices_negative",
        "A large θ makes prices negative",
        "no figure",
        f"over {FEW:.0%} of pairs at some BL, and more than at θ = {paper.THETA}",
        f"up to {percent(many)} at θ = {thetas.max():g}",
        many > max(FEW, few),
    )
    times = pd.Series(last["payment_lower"].to_numpy()) / chosen["payment_upper"].to_numpy()
    yield Finding(
        "payment_inflates",
        "A large θ raises the payment",
        "no figure",
        f"proven above that at θ = {paper.THETA}, at each BL",
        f"{span(number(times.min(), 1), number(times.max(), 1))} times",
        (times > 1).all(),
    )


def _amod(sca: Convergence) -> Iterator[Finding]:
    levels, worst = sca.by_level.merge(paper.sca_table()), sca.runs["gap"].max()
    limit = f"under {paper.SCA_GAP_LIMIT:.0%}"
    yield Finding(
        "gap_small",
        "SCA's final gap is small",
        limit,
        "in every run",
        f"at most {percent(worst)}",
        worst < paper.SCA_GAP_LIMIT,
    )
    theirs, ours = (" to ".join(map(percent, levels[name].iloc[[0, -1]])) for name in ("paper_gap", "gap"))
    grows = levels["gap"].iloc[-1] > levels["gap"].iloc[0] + 1e-4
    yield Finding(
        "gap_grows", "The gap grows with BL", theirs, "larger at the last BL than the first", ours, grows
    )
    inside = (levels["gap"] - levels["paper_gap"]).abs() <= levels["paper_gap_deviation"]
    found = f"{inside.sum()} of {len(inside)} match"
    yield Finding(
        "gap_values", "The gaps of Table 1", theirs, "each within the paper's ± 0.3", found, inside.all()
    )


def _transit(cells: pd.DataFrame) -> Iterator[Finding]:
    subway = cells["vehicle_capacity"] >= paper.SUBWAY_CAPACITY
    light = cells["background_level"] == cells["background_level"].min()
    for key, claim, chosen in (
        ("subway_light", "Exactness with subway trains, in light traffic", subway & light),
        ("subway_heavy", "Exactness with subway trains, in heavier traffic", subway & ~light),
        ("small_vehicles", "Exactness with small vehicles", ~subway),
    ):
        part = cells[chosen]
        theirs, ours = (f"exact in {part[name].sum()} of {len(part)}" for name in ("paper_exact", "exact"))
        yield Finding(
            key, claim, theirs, "the same cells", ours, (part["exact"] == part["paper_exact"]).all()
        )
    part = cells[subway]
    yield Finding(
        "subway_tight",
        "With subway trains the gap is tight",
        f"at most {percent(part['paper_gap'].max())}",
        "no larger",
        f"at most {percent(part['repaired_gap'].max())}",
        part["repaired_gap"].max() <= part["paper_gap"].max(),
    )
    part = cells[cells["departure_cost"] == cells["departure_cost"].min()]
    yield Finding(
        "small_gaps",
        "With the smallest vehicles the repair's gap is large",
        spread_of(part["paper_gap"], percent),
        f"each within {NEAR:.0%} of the paper's",
        spread_of(part["repaired_gap"], percent),
        _near(part["repaired_gap"], part["paper_gap"]).all(),
    )


def _baselines(baselines: Baselines) -> Iterator[Finding]:
    for column, how in (("excess", "social cost"), ("printed_excess", "as printed")):
        joint, static = (baselines.of(name)[column] for name in (JOINT, STATIC))
        yield Finding(
            f"joint_{column}",
            f"The joint response costs more ({how})",
            f"up to {paper.JOINT_EXCESS:.0%}",
            f"a peak within {NEAR:.0%} of that",
            f"up to {percent(joint.max())}",
            _near(joint.max(), paper.JOINT_EXCESS),
        )
        yield Finding(
            f"static_{column}",
            f"The static schedule costs more ({how})",
            f"over {paper.STATIC_EXCESS:.0%}",
            "at every BL",
            spread_of(static, percent),
            static.min() > paper.STATIC_EXCESS,
        )


def _payment(curve: pd.DataFrame) -> Iterator[Finding]:
    form, causes, (light, heavy) = shape(curve), mechanisms(curve), (curve.iloc[k] for k in (0, -1))
    yield Finding(
        "u_shape",
        "The payment is U-shaped in BL",
        "U-shaped",
        f"both ends proven over {CLEAR:.0%} above the lowest point",
        f"{form.name}: ends {percent(form.fall, 0, sign=True)} and {percent(form.rise, 0, sign=True)}"
        if form.name == "U-shaped"
        else f"{form.name}, least at BL {form.bottom:g}",
        form.name == "U-shaped",
    )
    for key, claim, row, measure, noun in (
        ("market power", "Light traffic: AMoD charges more", light, "mean_price", "price"),
        ("ignored congestion", "Heavy traffic: AMoD carries more", heavy, "amod_share", "trips"),
        ("too much service", "Light traffic: transit runs more", light, "departures", "departures"),
        ("too little service", "Heavy traffic: transit runs less", heavy, "departures", "departures"),
    ):
        ratio = row[f"{measure}_ratio"]
        found = f"{noun} × {number(ratio, 2)}" if pd.notna(ratio) else f"the target's {noun} ≤ 0"
        side = "below" if key == "too little service" else "above"
        test = f"at BL {row['background_level']:g}" + ", and waits move the other way" * (
            noun == "departures"
        )
        yield Finding(key, claim, f"{side} the target", test, found, causes[key])


def _near(ours: Any, theirs: Any) -> Any:
    return abs(ours - theirs) <= NEAR * abs(theirs)
