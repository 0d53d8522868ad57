"""A frontier as tables, and in words for the terminal and for notebooks."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import pandas as pd
from rich import box
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from kimpl.frontiers.search import Point
from kimpl.results import Result

_HEADER = ("Social cost ($/h)", "Change", "Pay ($/h)", "Change", "Least needed ($/h)", "AMoD share")
_PROVEN = (
    "Each target is feasible, and its payment's interval is proven. The targets come from a local search, "
    "so better ones may exist."
)


@dataclass(frozen=True, eq=False, repr=False)
class Frontier:
    """The answer of `kimpl.frontier`.

    `table` runs from the paper's target down to the cheapest one found. `dominating` has the other targets
    found, which beat the paper's on both social cost and payment. Both have the same columns, and their
    `point` is a position in `results`.
    """

    table: pd.DataFrame
    dominating: pd.DataFrame
    results: tuple[Result, ...]

    @classmethod
    def of(cls, paper: Result, points: Sequence[Point]) -> "Frontier":
        """Tabulate the `paper`'s target and `points`, which are paid less, the dearest first."""
        every = [Point(paper, float("nan")), *points]
        rows = pd.DataFrame({"point": k} | _row(point, paper) for k, point in enumerate(every))
        dominates = (rows["extra_cost_percent"] <= 0) & ~rows["point"].isin([0, len(points)])
        table, dominating = (rows[chosen].reset_index(drop=True) for chosen in (~dominates, dominates))
        return cls(table, dominating, tuple(point.result for point in every))

    def __rich__(self) -> Group:
        title, rows, notes = self._words()
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
        for name in _HEADER:
            table.add_column(name, justify="right")
        for row in rows:
            table.add_row(*row)
        return Group(Text(title, style="bold"), table, *map(Text, notes))

    def __repr__(self) -> str:
        stream = io.StringIO()
        Console(file=stream, width=100, color_system=None, force_jupyter=False).print(self)
        return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())

    def _repr_html_(self) -> str:
        title, rows, notes = self._words()
        table = pd.DataFrame(rows, columns=list(_HEADER)).to_html(index=False, border=0)
        small = "".join(f"<p><small>{escape(note)}</small></p>" for note in notes)
        page = f"<p><strong>{escape(title)}</strong></p>{table}{small}".replace("$", "<span>$</span>")
        return f'<div class="tex2jax_ignore mathjax_ignore">{page}</div>'  # dollar signs are not maths

    def _words(self) -> tuple[str, list[list[str]], list[str]]:
        paper = self.table["payment_upper"].iloc[0]
        rows = [
            [
                f"{row['social_cost']:,.0f}",
                f"{row['extra_cost_percent']:+z.2f}%" if row["point"] else "",
                f"{row['payment_upper']:z,.0f}",
                f"{row['payment_upper'] / paper - 1:+z.0%}" if row["point"] else "",
                f"{row['payment_lower']:z,.0f} to {row['payment_upper']:z,.0f}"
                + "*" * (not row["converged"]),
                f"{row['amod_share']:.0%}",
            ]
            for _, row in self.table.iterrows()
        ]
        notes = ["The first row is the paper's target.", _PROVEN]
        if not self.table["converged"].all():
            notes.append("* Its search stopped early, so the interval is valid but wider.")
        if len(self.results) == 1:
            notes[0] += " No target was found that is paid less."
        if len(self.dominating):
            least = self.dominating["payment_upper"].min()
            notes[0] += f" With no more social cost than that, a target was found that is paid ${least:,.0f}."
        return f"{self.results[0].instance_name}: social cost against the payment", rows, notes


def extra_cost_percent(social_cost: float, paper: Result) -> float:
    """How much more a social cost is than that of the paper's target."""
    return 100 * (social_cost / paper.target.social_cost - 1)


def _row(point: Point, paper: Result) -> dict[str, float]:
    result, target = point.result, point.result.target
    assert result.payment and result.amod and result.transit
    intervals = {
        "payment": result.payment,
        "amod_gain": result.amod.gain,
        "transit_gain": result.transit.gain,
    }
    return {
        "social_cost": target.social_cost,
        "extra_cost_percent": extra_cost_percent(target.social_cost, paper),
        **{f"{name}_{end}": getattr(x, end) for name, x in intervals.items() for end in ("lower", "upper")},
        "amod_share": target.amod_share,
        "mean_price": target.mean_price,
        "departures": sum(target.frequencies.values()),
        "weight": point.weight,
        "converged": result.converged,
    }
