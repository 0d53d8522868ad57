"""An offer's terms as tables. A column `unpaid_...` is what an operator would do if it alone left them."""

import math

import pandas as pd

from kimpl.city.market import Market
from kimpl.city.network import PAIR
from kimpl.results import Result
from kimpl.results.assembly import aligned_flows, read_frequencies, read_plan

Schedules = dict[str, pd.DataFrame]


def schedules(market: Market, result: Result) -> Schedules:
    """The workbook's sheets, by name. Rows are in the instance's order, and all flows are per hour."""
    assert result.amod and result.transit
    city, frequencies = market.instance, read_frequencies(market, result.target.frequencies)
    target, unpaid = aligned_flows(city, result.target), aligned_flows(city, result.amod)
    od, zones = target.od, city.zones.set_index("zone")
    hours = market.amod_hours(read_plan(market, target, frequencies))
    gains = result.contract.loss if result.contract else result.amod.gain, result.transit.gain
    terms = [
        (name, "at least" if name == "trips" else "at most", level)
        for name, level in (result.contract.levels if result.contract else {}).items()
    ]
    leaving = od[["amod_trips", "transit_trips"]].assign(unpaid_amod_trips=unpaid.od["amod_trips"])
    return {
        "Payments": pd.DataFrame(
            {
                "operator": ["AMoD", "Transit"],
                "payment": [math.ceil(100 * gain.upper) / 100 for gain in gains],  # up, so still enough
                "gain_lower": [gain.lower for gain in gains],
                "gain_upper": [gain.upper for gain in gains],
                "profit_before_payment": [result.target.amod_profit, result.target.transit_profit],
            }
        ),
        **({"Terms": pd.DataFrame(terms, columns=["total", "limit", "level"])} if terms else {}),
        "Prices": od[PAIR].assign(
            **{f"{end}_name": od[end].map(zones["name"]) for end in PAIR},
            price=od["price"],
            travel_min=60 * hours,
            full_cost=od["price"] + market.parameters.value_of_time * hours,
            amod_trips=od["amod_trips"],
            transit_trips=od["transit_trips"],
        ),
        "Frequencies": city.lines[["line", "scheduled_frequency"]].assign(
            frequency=frequencies, unpaid_frequency=read_frequencies(market, result.transit.frequencies)
        ),
        "Routes": city.routes.assign(trips=target.routes["trips"]).loc[lambda routes: routes["trips"] > 0],
        "Roads": city.roads[["road", "from_node", "to_node", "length_km"]].assign(
            occupied=target.roads["occupied"],
            empty=target.roads["rebalancing"],
            unpaid_occupied=unpaid.roads["occupied"],
            unpaid_empty=unpaid.roads["rebalancing"],
        ),
        "Zones": zones.join(
            leaving.groupby(od["origin"]).sum().reindex(zones.index, fill_value=0)
        ).reset_index(),
    }
