"""The largest payment over ranges of costs, from the results at their corners.

A gain is the largest of functions that are linear in the costs, so it is convex, and largest at a corner.
AMoD's depends on its cost alone, and transit's on its own two. So two corners serve both: all low and all
high. Each line's worst factor follows from whether transit adds or cuts service there, and is in both.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

from kimpl.city.parameters import Parameters, combine
from kimpl.city.plans import Interval
from kimpl.errors import InputError, suggest
from kimpl.results.result_files import Uncertainty
from kimpl.results.types import Result

FACTOR = "departure_cost_factor"
NAMES = ("amod_cost_per_km", "rider_benefit", FACTOR)
Ranges = dict[str, tuple[float, float]]


def read_ranges(uncertain: Any, nominal: Parameters) -> Ranges:
    """Checked ranges by name. Each holds the value for which the target is chosen."""
    if not isinstance(uncertain, Mapping):
        raise InputError(f"uncertain must map names to a low and a high value, but is {uncertain!r}.")
    if math.isinf(nominal.theta):
        raise InputError("With theta = inf there is no payment, and so none for uncertain costs.")
    ranges = {}
    for name, ends in uncertain.items():
        if name not in NAMES:
            raise InputError(f"{name!r} cannot be uncertain. {suggest(str(name), NAMES)}")
        pair = isinstance(ends, Sequence) and len(ends) == 2
        if not (
            pair
            and all(
                isinstance(x, Real) and not isinstance(x, bool) and 0 <= float(x) < math.inf for x in ends
            )
        ):
            raise InputError(
                f"The range of {name} is {ends!r}, but must be LOW,HIGH: two finite numbers, 0 or more."
            )
        (low, high), value = map(float, ends), getattr(nominal, name, 1.0)
        if low > high:
            raise InputError(f"The range of {name} is backwards: {low:g} is above {high:g}.")
        if not low <= value <= high:
            raise InputError(
                f"The range of {name}, {low:g} to {high:g}, leaves out its nominal value, {value:g}."
            )
        ranges[name] = low, high
    return ranges


def corner_parameters(nominal: Parameters, ranges: Ranges) -> dict[str, Parameters]:
    """The parameters of the corners "low" and "high", or of one alone if they are the same."""
    low, high = (
        combine(nominal, {name: ends[k] for name, ends in ranges.items() if name != FACTOR}) for k in (0, 1)
    )
    return {"low": low} if low == high else {"low": low, "high": high}


def worst_case(ranges: Ranges, corners: dict[str, Result]) -> Result:
    """The result "known", with each operator's largest gain. A profit is the nominal one plus that."""
    known, ends = corners["known"], [result for name, result in corners.items() if name != "known"]
    fleets: list[tuple[Any, float, Result]] = [
        (end.amod, end.target.amod_profit or 0.0, end) for end in ends if end.amod
    ]
    lines: list[tuple[Any, float, Result]] = [
        (end.transit, end.target.transit_profit or 0.0, end) for end in ends if end.transit
    ]
    assert known.payment

    def largest(parts: Sequence[tuple[Any, float, Result]], field: str, nominal: float | None) -> Any:
        gains = [getattr(part, field) and getattr(part, field) - held for part, held, _ in parts]
        if not all(gains):
            return None
        return Interval(max(x.lower for x in gains), max(x.upper for x in gains)) + Interval(
            nominal or 0.0, nominal or 0.0
        )

    amod, transit = (max(parts, key=lambda part: part[0].gain.lower)[0] for parts in (fleets, lines))
    paid = [max(parts, key=lambda part: part[0].gain.upper) for parts in (fleets, lines)]
    held = known.target.amod_profit or 0.0
    amod = replace(
        amod,
        gain=largest(fleets, "profit", 0.0),
        profit=largest(fleets, "profit", held),
        relaxation_bound=held + max(part.relaxation_bound - at_target for part, at_target, _ in fleets),
        converged=all(part.converged for part, *_ in fleets),
    )
    transit = replace(
        transit,
        gain=largest(lines, "profit", 0.0),
        **{
            field: largest(lines, field, known.target.transit_profit)
            for field in ("profit", "carried", "denied")
        },
        exact=all(part.exact for part, *_ in lines),
        converged=all(part.converged for part, *_ in lines),
    )
    worst = {name: getattr(end.parameters, name) for name, (*_, end) in zip(NAMES, paid, strict=False)}
    planned, wish = known.target.frequencies, paid[1][0]
    wished = wish.frequencies if known.parameters.boarding == "carried" else wish.relaxed_frequencies
    changed = {line: s < planned[line] for line, s in wished.items() if s != planned[line]}
    factors = {line: ranges[FACTOR][is_cut] for line, is_cut in changed.items() if FACTOR in ranges}
    payment = amod.gain + transit.gain
    uncertainty = Uncertainty(
        ranges=ranges,
        worst={name: value for name, value in worst.items() if name in ranges},
        worst_factors=factors,
        known_payment=known.payment,
        premium=payment.upper - known.payment.upper,
    )
    return replace(
        known,
        amod=amod,
        transit=transit,
        payment=payment,
        certificate={},
        uncertain=uncertainty,
        corners=corners,
    )
