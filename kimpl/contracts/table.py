"""Contracts side by side, as a table and in words."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from kimpl.city.instance import Instance
from kimpl.city.market import Market
from kimpl.city.terms import CHARGES, TERMS, totals
from kimpl.results import Result
from kimpl.results.assembly import read_frequencies, read_plan

_LEVELS = dict(zip(TERMS, ("most_fleet_km", "least_trips", "most_empty_km"), strict=True))
_LEVELS |= dict.fromkeys(CHARGES, "charge")


@dataclass(frozen=True, eq=False, repr=False)
class Contracts:
    """The answer of `kimpl.contract`: a row of `table`, and one of `results`, for each value of `terms`."""

    table: pd.DataFrame
    results: dict[str, Result]

    @classmethod
    def of(cls, city: Instance, results: Mapping[str, Result]) -> "Contracts":
        """Tabulate results, among which are `none` and `full`."""
        none, full = (results[name].target.social_cost for name in ("none", "full"))
        avoidable = none - full if none - full > results["full"].tolerance * full else math.nan
        table = pd.DataFrame({"terms": name} | _row(city, result) for name, result in results.items())
        table.insert(2, "recovered", (none - table["social_cost"]) / avoidable)
        return cls(table, dict(results))

    def __repr__(self) -> str:
        rows, lines = self.table.set_index("terms"), []
        for name, row in rows.iterrows():
            contract = self.results[name].contract
            lines.append(
                {
                    "Terms": name,
                    "Levels": ", ".join(map(_level, contract.levels.values())) if contract else "",
                    "Social cost": f"{row.social_cost:,.0f}",
                    "Recovered": "-" if math.isnan(row.recovered) else f"{row.recovered:z.0%}",
                    "Payment": f"{row.payment_lower:z,.0f} to {row.payment_upper:z,.0f}",
                }
            )
        notes = [
            "AMoD's plans, and levels that were searched, are local optima. AMoD's payment is proven, and "
            "transit's is proven against AMoD's plan."
        ]
        if rows["recovered"].isna().all():
            notes.append("The full offer does not lower the social cost here, so no share is recovered.")
        for picked, words, column in (
            (rows["revenue"] > 0, "A charge pays AMoD nothing, and raises", "revenue"),
            (rows["overloaded_links"] > 0, "Transit links that the plan overloads", "overloaded_links"),
        ):
            if picked.any():
                notes.append(
                    f"{words}: {'; '.join(f'{k} {v:,.0f}' for k, v in rows[column][picked].items())}."
                )
        if rows["overloaded_links"].any():
            notes[-1] += (
                f" Up to {rows['left_behind'].max():,.0f} riders an hour do not fit. Social cost counts "
                "them as carried, which flatters those rows."
            )
        if self.results["full"].parameters.boarding == "either" and rows["overloaded_links"].any():
            notes.append(
                "Transit's upper end lets it leave more riders behind. To price one game, use "
                "--set boarding=carried or --set boarding=denied."
            )
        if early := list(rows.index[~rows["converged"]]):
            notes.append(f"Stopped early, with valid but wider intervals: {', '.join(early)}.")
        title = f"{self.results['full'].instance_name}: contracts, in dollars, km and trips an hour"
        return "\n".join(
            [title, pd.DataFrame(lines).to_string(index=False), *(textwrap.fill(n, 80) for n in notes)]
        )


def _level(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.2f}"


def _row(city: Instance, result: Result) -> dict[str, Any]:
    assert result.payment and result.amod and result.transit
    contract, market = result.contract, Market(city, result.parameters)
    plan = read_plan(market, result.target, read_frequencies(market, result.target.frequencies))
    intervals = {
        "payment": result.payment,
        "amod_loss": contract.loss if contract else result.amod.gain,
        "transit_gain": result.transit.gain,
    }
    return {
        "social_cost": result.target.social_cost,
        **{f"{name}_{end}": getattr(x, end) for name, x in intervals.items() for end in ("lower", "upper")},
        "revenue": contract.revenue if contract else 0.0,
        **dict.fromkeys(_LEVELS.values(), math.nan),
        **({_LEVELS[name]: level for name, level in contract.levels.items()} if contract else {}),
        **dict(zip(TERMS, totals(market, plan), strict=True)),
        "overloaded_links": len(contract.overloaded) if contract else 0,
        "left_behind": contract.left_behind if contract else 0.0,
        "converged": result.converged,
    }
