"""From the oracles' arrays to a result's tables, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from kimpl.city.instance import Instance
from kimpl.city.market import Market
from kimpl.city.plans import AmodSolution, Multipliers, Plan, TargetSolution, TransitSolution
from kimpl.errors import InputError
from kimpl.results.amod_certificate import delay_columns, read_delay
from kimpl.results.proofs import proof_table, read_proofs
from kimpl.results.result_files import FLOW_TABLES, Timetable
from kimpl.results.rows import aligned, row_keys
from kimpl.results.types import AmodResponse, Flows, Result, Target, TransitResponse
from kimpl.runtime.control import DEFAULT_TOLERANCE
from kimpl.version import __version__

DELAY_PREFIX = {"amod": "", "contract": "contract_"}  # of the columns that tighten each bound
_FIELDS = {"roads": "flow", "nodes": "potential", "links": "link_price"}  # certificate table: multiplier


def assemble(
    market: Market,
    target: TargetSolution,
    amod: AmodSolution | None,
    transit: TransitSolution | None,
    *,
    backend: str = "native",
    tolerance: float = DEFAULT_TOLERANCE,
    seconds: float = 0.0,
    compromise: bool = False,
    bound: AmodSolution | None = None,
) -> Result:
    """The payment k(z) = Δ^a + Δ^pt, with each gain Δ a best response's profit less that at the target.

    The certificate of `bound`, AMoD's answer to a contract's multipliers, is saved too.
    """
    plan, frequencies, instance = target.plan, target.frequencies, market.instance

    def by_line(values: np.ndarray) -> dict[str, float]:
        return dict(zip(market.network.line_ids, map(float, values), strict=True))

    amod_profit = transit_profit = amod_response = transit_response = payment = None
    if amod and transit:
        amod_profit = market.amod_profit(plan, frequencies)
        transit_profit = market.transit_profit(plan.transit_trips, frequencies)
        amod_response = AmodResponse(
            **flow_tables(market, amod.plan, frequencies),
            profit=amod.profit,
            gain=amod.profit - amod_profit,
            converged=bool(amod.converged),
            relaxation_bound=amod.relaxation_bound,
        )
        transit_response = TransitResponse(
            profit=transit.profit,
            gain=transit.profit - transit_profit,
            exact=bool(transit.exact),
            frequencies=by_line(transit.frequencies),
            relaxed_frequencies=by_line(transit.relaxed_frequencies),
            converged=bool(transit.converged),
            carried=transit.carried,
            denied=transit.denied,
        )
        payment = amod_response.gain + transit_response.gain
    multipliers = {f"cut_{k}": cut for k, cut in enumerate(target.cuts, start=1)}
    delays: dict[tuple[str, str], np.ndarray] = {}
    for name, answer in (("amod", amod), ("contract", bound)):
        if answer and answer.multipliers:
            multipliers[name] = answer.multipliers
            delays |= delay_columns(answer.delay, DELAY_PREFIX[name]) if answer.delay else {}
    certificate = _certificate(instance, multipliers, delays) if multipliers else {}
    if target.proof:
        certificate["boxes"] = proof_table({"target": target.proof} | (transit.proofs if transit else {}))
    return Result(
        target=Target(
            **flow_tables(market, plan, frequencies),
            objective=target.objective,
            social_cost=market.social_cost(plan, frequencies),
            background_cost=market.background_cost,
            amod_profit=amod_profit,
            transit_profit=transit_profit,
            frequencies=by_line(frequencies),
            converged=bool(target.converged),
            compromise=compromise,
        ),
        amod=amod_response,
        transit=transit_response,
        payment=payment,
        parameters=market.parameters,
        instance_name=instance.name,
        instance_hash=instance.hash,
        instance_source=instance.source,
        version=__version__,
        backend=backend,
        tolerance=tolerance,
        seconds=seconds,
        certificate=certificate,
        timetable=Timetable(dict(market.timetable)) if market.timetable else None,
        cost_factor=market.cost_factor,
    )


def flow_tables(market: Market, plan: Plan, frequencies: np.ndarray) -> dict[str, pd.DataFrame]:
    """A plan as the tables `od`, `routes` and `roads`."""
    price = np.nan if plan.log_odds is None else market.prices(plan, frequencies)
    columns: dict[str, dict[str, Any]] = {
        "od": {"amod_trips": market.amod_trips(plan), "transit_trips": plan.transit_trips, "price": price},
        "routes": {"trips": plan.route_trips},
        "roads": {"occupied": market.occupied(plan), "rebalancing": plan.rebalancing},
    }
    return _keyed(market.instance, columns)


def _keyed(instance: Instance, columns: Mapping[str, Mapping[str, Any]]) -> dict[str, pd.DataFrame]:
    """Each table's columns, after the ids of its rows."""
    keys = row_keys(instance)
    return {name: pd.DataFrame({**keys[name], **values}) for name, values in columns.items()}


def aligned_flows(instance: Instance, flows: Flows) -> Flows:
    """The same tables with the instance's rows, in its order."""
    keys = row_keys(instance)
    return Flows(**{name: aligned(name, getattr(flows, name), keys[name]) for name in FLOW_TABLES})


def read_plan(market: Market, flows: Flows, frequencies: np.ndarray) -> Plan:
    """The plan that a result's tables hold. `market` must have the result's parameters.

    The log-odds are those of the saved prices, or None if there are none.
    """
    flows = aligned_flows(market.instance, flows)
    arrays = [
        np.array(x, float)
        for x in (flows.routes["trips"], flows.od["transit_trips"], flows.roads["rebalancing"])
    ]
    plan, price = Plan(*arrays, log_odds=None), flows.od["price"].to_numpy(float)  # type: ignore[misc]
    if np.isnan(price).all():
        return plan
    utility = -market.parameters.value_of_time * market.amod_hours(plan) - price
    return Plan(
        plan.route_trips, plan.transit_trips, plan.rebalancing, utility - market.transit_utility(frequencies)
    )


def read_frequencies(market: Market, by_line: Mapping[str, float]) -> np.ndarray:
    """A result's frequencies as an array in the instance's order."""
    for line in sorted(set(by_line) ^ set(market.network.line_ids)):
        raise InputError(f"Line {line!r} is in only one of the instance and the result's frequencies.")
    return np.array([by_line[line] for line in market.network.line_ids], dtype=float)


def read_multipliers(instance: Instance, certificate: Mapping[str, pd.DataFrame]) -> dict[str, Multipliers]:
    """A result's multipliers by name: `cut_1`, `cut_2`, … for the target, `amod`, and any `contract`."""
    if not certificate.keys() >= _FIELDS.keys():
        return {}
    keys = row_keys(instance)
    tables = {name: aligned(f"certificate/{name}", certificate[name], keys[name]) for name in _FIELDS}
    return {
        str(column): Multipliers(
            **{_FIELDS[name]: np.array(table[column], float) for name, table in tables.items()}
        )
        for column in sorted(tables["nodes"].columns[1:], key=lambda name: (len(name), name))
        if all(column in table for table in tables.values())
    }


def read_solutions(instance: Instance, result: Result) -> tuple[TargetSolution, AmodSolution | None]:
    """A result's target and AMoD response as the oracles gave them."""
    if result.instance_hash != instance.hash:
        raise InputError(
            f"The result is for another instance ({result.instance_name}), or this one has changed."
        )
    market = Market(instance, result.parameters)
    frequencies = read_frequencies(market, result.target.frequencies)
    multipliers = read_multipliers(instance, result.certificate)
    certificate, _ = multipliers.pop("amod", None), multipliers.pop("contract", None)
    plan = read_plan(market, result.target, frequencies)
    cuts, proof = tuple(multipliers.values()), read_proofs(result.certificate).get("target", ())
    target = TargetSolution(plan, frequencies, result.target.objective, result.target.converged, cuts, proof)
    if not result.amod:
        return target, None
    plan = read_plan(market, result.amod, frequencies)
    amod, delay = result.amod, read_delay(instance, result.certificate)
    return target, AmodSolution(
        plan, amod.profit, amod.converged, certificate, delay, amod.relaxation_bound - amod.profit.upper
    )


def _certificate(
    instance: Instance, multipliers: dict[str, Multipliers], delays: dict[tuple[str, str], np.ndarray]
) -> dict[str, pd.DataFrame]:
    columns = {
        name: {column: getattr(values, field) for column, values in multipliers.items()}
        for name, field in _FIELDS.items()
    }
    for (name, column), values in delays.items():
        columns[name][column] = values
    return _keyed(instance, columns)
