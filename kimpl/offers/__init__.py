"""A verified result as an offer to hand over: a page, a workbook, and layers for a GIS."""

import math
from pathlib import Path

from kimpl.city.instance import InstanceLike, load_instance
from kimpl.city.market import Market
from kimpl.city.terms import CHARGES
from kimpl.errors import InputError
from kimpl.offers import exports
from kimpl.offers.page import page
from kimpl.offers.schedules import schedules
from kimpl.results import Result, load_result
from kimpl.runtime.files import PathLike, check_destination, publish
from kimpl.runtime.status import status_line
from kimpl.verification import recorded_instance, verify

_FILES = ("offer.html", "offer.xlsx", "roads.geojson", "zones.geojson")


def offer(
    result: Result | PathLike, instance: InstanceLike | None = None, *, out: PathLike, progress: bool = False
) -> Path:
    """Verify a result, write its offer in the folder `out`, and return the path of `offer.html`.

    `instance` is as for `kimpl.verify`. A false claim raises `VerificationError`, and nothing is written.
    """
    result = load_result(result)
    if math.isinf(result.parameters.theta):
        raise InputError(
            "This result has theta = inf, so it has no prices and no payment to offer. "
            "Solve again with a finite theta."
        )
    if result.contract and result.contract.levels.keys() <= CHARGES.keys():
        raise InputError(
            "This result is for a charge, or for no offer, so it has no terms for AMoD to accept. "
            "Use a contract on totals, such as fleet_km, or the full offer."
        )
    if result.cost_factor:
        raise InputError("This is one corner of a result for uncertain costs. Use the folder that holds it.")
    check_destination(out, "offer", _FILES)
    city = recorded_instance(result) if instance is None else load_instance(instance)
    with status_line(progress) as report:
        report("Verifying the result")
        proven = verify(result, city)
        report("Writing the offer")
        market = Market(city, result.parameters)
        tables = schedules(market, result)
        contents = (
            page(market, result, proven, tables).encode(),
            exports.workbook(tables),
            exports.geojson(city, tables["Roads"], ["from_node", "to_node"]),
            exports.geojson(city, tables["Zones"], ["node"]),
        )
        with publish(out, "offer") as staging:
            for name, content in zip(_FILES, contents, strict=True):
                (staging / name).write_bytes(content)
    return Path(out) / _FILES[0]
