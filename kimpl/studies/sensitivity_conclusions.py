"""The paper's conclusions, put to each variation of a sensitivity study."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from kimpl.studies import paper
from kimpl.studies.payments import CLEAR, mechanisms, shape
from kimpl.studies.sensitivity import SHARPER, Sensitivity

HOLDS, FAILS, OPEN = "holds", "fails", "open"  # open: the payment's intervals do not settle it
KEY = ["assumption", "setting"]

_SUBWAY_GAP = paper.exactness_table().query(f"vehicle_capacity >= {paper.SUBWAY_CAPACITY}")["paper_gap"].max()


class Case(NamedTuple):
    """One variation's rows of a `Sensitivity`. The curve is in order of background level."""

    curve: pd.DataFrame
    here: pd.Series
    sharper: pd.Series


class Conclusion(NamedTuple):
    """`check` says in words what `verdict` computes."""

    name: str
    check: str
    verdict: Callable[[Case], str]


def u_shape(curve: pd.DataFrame) -> str:
    """By the scorecard's test. It is open if the curve may have a dip, but none clear enough to count."""
    name = shape(curve).name
    if name in ("U-shaped", "humped", "uneven"):
        return _verdict(name == "U-shaped")
    ends, inner = curve.iloc[[0, -1]], curve.iloc[1:-1]
    return FAILS if inner["payment_lower"].min() >= ends["payment_upper"].min() else OPEN


def _verdict(true: object) -> str:
    return HOLDS if true else FAILS


def _mechanism(name: str) -> Callable[[Case], str]:
    return lambda case: _verdict(mechanisms(case.curve)[name])


def _amod_is_tight(case: Case) -> str:
    bound = case.curve["amod_relaxation_bound"]
    return _verdict((bound - case.curve["amod_profit_lower"] <= paper.SCA_GAP_LIMIT * bound.abs()).all())


def _transit_is_tight(case: Case) -> str:
    earned, bound = case.curve["transit_profit_lower"], case.curve["transit_profit_upper"]
    return _verdict((case.curve["exact"] | (bound - earned <= _SUBWAY_GAP * bound.abs())).all())


def _dearer_when_sharper(case: Case) -> str:
    here, sharper = case.here, case.sharper
    if (
        sharper["negative_prices"] <= here["negative_prices"]
        or sharper["payment_upper"] <= here["payment_lower"]
    ):
        return FAILS
    return HOLDS if sharper["payment_lower"] > here["payment_upper"] else OPEN


CONCLUSIONS = (
    Conclusion(
        "The payment is U-shaped",
        f"Both ends are proven over {CLEAR:.0%} above its lowest point, with no other clear turn.",
        lambda case: u_shape(case.curve),
    ),
    Conclusion(
        "AMoD overcharges on empty roads",
        "At the lowest BL, its mean price is higher in its best response than at the target.",
        _mechanism("market power"),
    ),
    Conclusion(
        "AMoD overfills busy roads",
        "At the highest BL, it carries more riders in its best response than at the target.",
        _mechanism("ignored congestion"),
    ),
    Conclusion(
        "Transit runs too much on empty roads",
        "At the lowest BL, its best response has more departures and shorter waits than the target.",
        _mechanism("too much service"),
    ),
    Conclusion(
        "Transit runs too little on busy roads",
        "At the highest BL, its best response has fewer departures and longer waits than the target.",
        _mechanism("too little service"),
    ),
    Conclusion(
        "A large θ is hard to implement",
        f"With θ {SHARPER} times as large, more pairs have negative prices and the payment is higher.",
        _dearer_when_sharper,
    ),
    Conclusion(
        "AMoD's relaxation is tight",
        f"At every BL, its best plan earns within {paper.SCA_GAP_LIMIT:.0%} of the relaxation's bound.",
        _amod_is_tight,
    ),
    Conclusion(
        "Transit's relaxation is tight",
        f"At every BL, its relaxation is exact or within {_SUBWAY_GAP:.1%} of its best plan.",
        _transit_is_tight,
    ),
    Conclusion(
        "The joint response is costly",
        "At every BL, its social cost is above the target's.",
        lambda case: _verdict((case.curve["joint_excess"] > 0).all()),
    ),
    Conclusion(
        f"The timetable costs over {paper.STATIC_EXCESS:.0%} more",
        f"At both ends, the static schedule costs over {paper.STATIC_EXCESS:.0%} more than the target.",
        lambda case: _verdict((case.curve["static_excess"].iloc[[0, -1]] > paper.STATIC_EXCESS).all()),
    ),
)


def cases(study: Sensitivity) -> dict[tuple, Case]:
    """Each variation's rows by its assumption and setting, base first."""
    here, sharper = study.here.set_index(KEY), study.sharper.set_index(KEY)
    return {
        key: Case(curve.sort_values("background_level"), here.loc[key], sharper.loc[key])
        for key, curve in study.curves.groupby(KEY, sort=False)
    }


def verdicts(study: Sensitivity) -> pd.DataFrame:
    """A row for each variation, and a column for each conclusion: holds, fails or open."""
    return pd.DataFrame(
        dict(zip(KEY, key, strict=True)) | {item.name: item.verdict(case) for item in CONCLUSIONS}
        for key, case in cases(study).items()
    )


def shapes(study: Sensitivity) -> pd.DataFrame:
    """A row for each variation: its payment at the base's level, and the ends and bottom of its curve.

    `change` compares upper ends with the base's. The bottom is the level with the lowest upper end. The
    intervals cannot rule out any level from `bottom_from` to `bottom_to`.
    """
    rows, base = [], study.here["payment_upper"].iloc[0]
    for key, (curve, here, _) in cases(study).items():
        upper = curve.set_index("background_level")["payment_upper"]
        possible = curve.loc[curve["payment_lower"] <= upper.min(), "background_level"]
        rows.append(
            dict(zip(KEY, key, strict=True))
            | here[["payment_lower", "payment_upper", "amod_gain_upper", "social_cost"]].to_dict()
            | {
                "change": here["payment_upper"] / base - 1,
                "first": upper.iloc[0],
                "least": upper.min(),
                "last": upper.iloc[-1],
                "bottom": upper.idxmin(),
                "bottom_from": possible.min(),
                "bottom_to": possible.max(),
                "shape": shape(curve).name,
            }
        )
    return pd.DataFrame(rows)
