"""Rechecking a result without trusting the solver that made it."""

import numpy as np

from kimpl.city.instance import Instance, InstanceLike, load_instance
from kimpl.city.market import Market
from kimpl.errors import InputError
from kimpl.results import Result, load_result
from kimpl.runtime.files import PathLike
from kimpl.runtime.resources import bundled_instances
from kimpl.verification.bounds import check_bounds
from kimpl.verification.claims import Verification, VerificationError
from kimpl.verification.contracts import check_contract
from kimpl.verification.corners import check_corners
from kimpl.verification.plans import check_plans

__all__ = ["Verification", "VerificationError", "verify"]


def verify(result: Result | PathLike, instance: InstanceLike | None = None) -> Verification:
    """Recheck every claim of a result, and return the list of them. A false one raises `VerificationError`.

    Without `instance`, the one that the result names is loaded.
    """
    result = load_result(result)
    city = recorded_instance(result) if instance is None else load_instance(instance)
    with np.errstate(all="ignore"):  # a number that overflows fails its claim
        claims = _check(result, city)
    if not claims.passed:
        raise VerificationError(claims)
    return claims


def _check(result: Result, city: Instance) -> Verification:
    fixed = result.timetable.fixed if result.timetable else None
    market = Market(city, result.parameters, timetable=fixed, cost_factor=result.cost_factor)
    claims = Verification(market)
    claims.add(
        "The instance is the one that was solved",
        "hashed its tables",
        city.hash == result.instance_hash,
        f"the result is for {result.instance_name} ({result.instance_hash[:12]}), "
        f"not {city.name} ({city.hash[:12]})",
    )
    if any(part.contract for part in (result, *result.corners.values())):
        known = not (result.uncertain or result.cost_factor)
        claims.add("The contract is for known costs", "read the summary", known, "it has ranges of costs")
    if not claims.passed:
        return claims
    if result.uncertain:
        check_corners(claims, city, result, _check)
    elif (checked := check_plans(claims, market, result)) and claims.passed:
        check_bounds(claims, market, result, checked)  # they mean nothing if the target is not sound
        if result.contract and claims.passed:
            check_contract(claims, market, result, checked)
    return claims


def recorded_instance(result: Result) -> Instance:
    """The instance at the recorded place if it is still there, or else a bundled one with the same hash."""
    cause = "it was built in memory"
    if result.instance_source:
        try:
            return load_instance(result.instance_source)
        except InputError as error:
            cause = str(error).rstrip(".")
    for folder in bundled_instances().values():
        if (city := load_instance(folder)).hash == result.instance_hash:
            return city
    raise InputError(
        f"Cannot load the result's instance, {result.instance_name}: {cause}. Name it with --instance."
    )
