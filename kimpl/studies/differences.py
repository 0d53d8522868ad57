"""An experiment: the paper's Table 2, Figure 5 and payment, with four departures from our model.

Each is a point in which the authors' public code differs from it. None is a parameter of kimpl.

- "wait": AMoD's responses leave out the pickup wait that the target has.
- "time": transit's response values AMoD's travel time at `road_value_of_time`.
- "lines": a link's places are not pooled over its lines, in the target or in transit's response.
- "rounding": the target's trips are rounded to 0.01, and raised to `FLOOR`, before prices are recovered.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from kimpl.city.instance import Instance
from kimpl.city.market import Market
from kimpl.city.network import LINK
from kimpl.city.parameters import Parameters, ParameterValues, combine
from kimpl.city.plans import Plan
from kimpl.errors import InputError, suggest
from kimpl.results import Result
from kimpl.results.assembly import read_solutions
from kimpl.runtime.control import Control
from kimpl.studies.baselines import scheduled_frequencies
from kimpl.studies.exactness import CELL
from kimpl.sweeps import solve_points, study_points

DIFFERENCES = ("wait", "time", "lines", "rounding")
FLOOR = 1e-6  # trips an hour: the least that the authors' programs leave to either mode


def with_differences(
    city: Instance,
    points: Sequence[ParameterValues],
    cases: Mapping[str, Sequence[str]],
    *,
    baselines: bool,
    **how: Any,
) -> pd.DataFrame:
    """A row for each named case, which lists its differences, at each point. See `measure`."""
    for name in {name for names in cases.values() for name in names} - set(DIFFERENCES):
        raise InputError(f"Unknown difference {name!r}. {suggest(name, DIFFERENCES)}")
    rows = []
    for apart in sorted({"lines" in names for names in cases.values()}):
        chosen = {case: list(names) for case, names in cases.items() if ("lines" in names) == apart}
        place = line_by_line(city) if apart else city
        options = {"cases": chosen, "baselines": baselines}
        # No other study solves the city line by line, and Table 2 needs only its targets.
        starts = points if apart and not baselines else solve_points(place, points, **how)
        for each in study_points(measure, place, starts, options, **how):
            rows += each
    return pd.DataFrame(sorted(rows, key=lambda row: list(cases).index(row["case"])))


def line_by_line(city: Instance) -> Instance:
    """The city with a station of its own for each line at each stop, so that no two lines share a link."""
    number = {line: f"{k}:" for k, line in enumerate(city.lines["line"])}
    links, legs = (
        table.assign(**{end: table["line"].map(number) + table[end] for end in LINK})
        for table in (city.links, city.legs)
    )
    calls = city.links.melt("line", LINK, value_name="station")[["line", "station"]].drop_duplicates()
    stations = calls.merge(city.stations, on="station")
    stations["station"] = stations.pop("line").map(number) + stations["station"]
    return city.replace(stations=stations, links=links, legs=legs)


def measure(
    city: Instance, point: Parameters | Result, cases: Mapping[str, Sequence[str]], baselines: bool
) -> list[dict[str, Any]]:
    """Transit's relaxation and the paper's repair in each case. With `baselines`, also Figure 5's losses.

    `fits` is the paper's condition for exactness. `floored` counts the pairs whose logit leaves AMoD under
    `FLOOR`. The gains are upper ends, over each operator's profit at the target, at the recovered prices.
    """
    from kimpl.oracles.amod import amod_response  # so that reading the cache does not load the solver
    from kimpl.oracles.target import solve_target
    from kimpl.oracles.transit import TRANSIT_SHARE, TransitProblem, repair, transit_response

    if isinstance(point, Result):
        market = Market(city, combine(point.parameters, {"boarding": "denied"}))
        (target, amod), control, solved = (
            read_solutions(city, point),
            Control(point.tolerance),
            point.converged,
        )
    else:
        market, amod, control = Market(city, combine(point, {"boarding": "denied"})), None, Control()
        target = solve_target(market)
        solved = target.converged
    p, wanted, schedule = market.parameters, target.frequencies, scheduled_frequencies(market)
    cost = market.social_cost(target.plan, wanted)
    transit_replies, amod_replies, rows = {}, {}, []
    for case, names in cases.items():
        priced = _rounded(market, target.plan) if "rounding" in names else target.plan
        utility = market.amod_utility(priced, wanted)
        if "time" in names:
            utility = utility - (p.road_value_of_time - p.value_of_time) * market.amod_hours(target.plan)
        if utility.tobytes() not in transit_replies:
            accuracy = TRANSIT_SHARE * control.tolerance * cost
            transit_replies[utility.tobytes()] = transit_response(market, utility, wanted, accuracy)
        transit, problem = transit_replies[utility.tobytes()], TransitProblem(market, utility)
        relaxed, bound = transit.relaxed_frequencies, transit.profit.upper
        repaired = repair(market, utility, relaxed, wanted)
        left_to_amod = market.trips * expit(utility - market.transit_utility(relaxed))
        row = {"case": case, **{name: getattr(p, name) for name in CELL}} | {
            "fits": problem.fits(relaxed),
            "floored": int((left_to_amod < FLOOR).sum()),
            "repaired_gap": (bound - repaired.profit) / abs(bound)
            if problem.fits(repaired.frequencies)
            else np.nan,
            "converged": solved and transit.converged,
        }
        if baselines:
            wait = 0.0 if "wait" in names else p.pickup_wait_min
            if wait not in amod_replies:
                seen, own = Market(city, combine(p, {"pickup_wait_min": wait})), wait == p.pickup_wait_min
                amod_replies[wait] = (
                    amod if own and amod else amod_response(seen, wanted, target.plan, control),
                    amod_response(seen, schedule, target.plan, control, tighten=False),
                )
            reply, against_schedule = amod_replies[wait]
            row |= {
                "joint_excess": market.social_cost(reply.plan, repaired.frequencies) / cost - 1,
                "static_excess": market.social_cost(against_schedule.plan, schedule) / cost - 1,
                "amod_gain": reply.profit.upper - market.amod_profit(priced, wanted),
                "transit_gain": bound - market.transit_profit(target.plan.transit_trips, wanted),
            }
        rows.append(row)
    return rows


def _rounded(market: Market, plan: Plan) -> Plan:
    """The same flows, priced as if the split were the rounded one."""
    amod, transit = (np.maximum(x.round(2), FLOOR) for x in (market.amod_trips(plan), plan.transit_trips))
    return replace(plan, log_odds=np.log(amod / transit))
