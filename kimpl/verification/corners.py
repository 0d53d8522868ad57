"""Claims about a payment for uncertain costs, which rest on the results at the corners."""

from collections.abc import Callable

from kimpl.city.instance import Instance
from kimpl.city.plans import Interval
from kimpl.errors import InputError
from kimpl.results import Flows, Result
from kimpl.results.assembly import aligned_flows
from kimpl.results.worst_case import FACTOR, corner_parameters, read_ranges, worst_case
from kimpl.verification.claims import Verification


def check_corners(
    claims: Verification, city: Instance, result: Result, check: Callable[[Result, Instance], Verification]
) -> None:
    """`check` each corner, and that the result is their worst case."""
    assert result.uncertain
    corners, fault = result.corners, ""

    def same(first: Flows | None, second: Flows | None) -> bool:
        if not (first and second):
            return False
        tables = [vars(aligned_flows(city, flows)).values() for flows in (first, second)]
        return all(
            a.reset_index(drop=True).equals(b.reset_index(drop=True)) for a, b in zip(*tables, strict=True)
        )

    try:
        ranges = read_ranges(result.uncertain.ranges, result.parameters)
        wanted = {
            name: (values, ranges.get(FACTOR))
            for name, values in corner_parameters(result.parameters, ranges).items()
        }
        if {name: (end.parameters, end.cost_factor) for name, end in corners.items()} != wanted | {
            "known": (result.parameters, None)
        }:
            fault = "their costs are not the ends of the ranges"
        for name, end in corners.items():
            fixed = [part.timetable and part.timetable.fixed for part in (end, result)]
            if (
                end.uncertain
                or end.contract
                or fixed[0] != fixed[1]
                or end.target.frequencies != result.target.frequencies
                or not same(end.target, result.target)
            ):
                fault = f"{name} is for another target"
    except InputError as error:
        fault = str(error).rstrip(".")
    claims.add("The corners are those of the ranges, for one target", "compared them", not fault, fault)
    if fault:
        return
    checked = {name: check(end, city) for name, end in corners.items()}
    for name, part in checked.items():
        faults = "; ".join(f"{row.claim}: {row.fault}" for row in part.table.query("not holds").itertuples())
        claims.add(
            f"The result at {name} costs", f"checked its {len(part.table)} claims", part.passed, faults
        )
    if not claims.passed:
        return
    found = worst_case(ranges, corners)
    holds = all(
        result.summary[part] == found.summary[part]
        for part in ("target", "amod", "transit", "payment", "uncertain", "tolerance")
    )
    claims.add(
        "The gains and the payment are the largest at the corners",
        "took the largest",
        holds and same(result.amod, found.amod),
        f"the corners give other figures or another plan, with a payment of {found.payment}",
    )
    claims.result, claims.gap = result, checked.pop("known").gap
    claims.gains = [
        Interval(max(gain.lower for gain in gains), max(gain.upper for gain in gains))
        for gains in zip(*(part.gains for part in checked.values()), strict=True)
    ]
