"""The list of claims that a verification has checked."""

from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd
from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from kimpl.city.market import Market
from kimpl.city.plans import Interval
from kimpl.errors import KimplError
from kimpl.results import Result
from kimpl.runtime.control import DEFAULT_TOLERANCE

_MARGIN = 2e-8  # of what the city would pay if all trips went by transit


class Claim(NamedTuple):
    """What the result says, how that was checked, and what is wrong if it does not hold."""

    claim: str
    method: str
    holds: bool
    fault: str


class Verification:
    """Claims in the order checked, and what the checker proved itself.

    `gap` is how far the target can be from the best, in dollars.
    """

    def __init__(self, market: Market | None = None) -> None:
        self._claims: list[Claim] = []
        self.result: Result | None = None
        self.gains: list[Interval] = []
        self.gap: float | None = None
        self.scale = self.margin = 0.0
        if market:  # the city and the parameters set the margins, and nothing that the result claims does
            most = np.full(len(market.departure_cost), market.levels[-1])
            self.scale = float(
                market.departure_cost.sum() * market.levels[0] - market.trips @ market.transit_utility(most)
            )
            self.margin = _MARGIN * self.scale + 2.0**-46 * market.background_cost

    @property
    def payment(self) -> Interval | None:
        """The interval that the checker proved: the sum of both operators' `gains`."""
        return self.gains[0] + self.gains[1] if self.gains else None

    @property
    def passed(self) -> bool:
        """Whether every claim holds."""
        return all(claim.holds for claim in self._claims)

    @property
    def table(self) -> pd.DataFrame:
        """A row a claim: `claim`, `method`, `holds` and `fault`."""
        return pd.DataFrame(self._claims)

    def add(self, claim: str, method: str, holds: bool | np.bool_, fault: str) -> None:
        """Record a claim. `fault` is kept only if it fails."""
        self._claims.append(Claim(claim, method, bool(holds), "" if holds else fault))

    def margin_at(self, found: float) -> float:
        """How far a claim may be from a sum that the checker found, for round-off alone."""
        return self.margin + 2.0**-40 * abs(found) if np.isfinite(found) else 0.0

    def add_amount(self, claim: str, method: str, stated: float | None, found: float) -> None:
        """Record that a stated sum of money is the one found."""
        holds = stated is not None and abs(stated - found) <= self.margin_at(found)
        self.add(claim, method, holds, f"the result says {stated}, but it is {found}")

    def add_bound(self, claim: str, method: str, stated: float, proven: float, *, upper: bool = True) -> None:
        """Record that a stated bound is no tighter than the one proven."""
        margin = self.margin + _MARGIN * abs(proven)  # a weak certificate widens this less than the bound
        holds = np.isfinite(proven) and (proven - stated if upper else stated - proven) <= margin
        self.add(claim, method, holds, f"the result says {stated}, but only {proven} is proven")

    def add_rows(
        self, claim: str, method: str, keys: pd.DataFrame, holds: np.ndarray, **shown: np.ndarray
    ) -> None:
        """Record a claim about each row of a table. The fault names the first row that fails."""
        bad, fault = np.flatnonzero(~holds), ""
        if len(bad):
            place = ", ".join(f"{name} {value}" for name, value in keys.iloc[bad[0]].items())
            values = ", ".join(
                f"{name.replace('_', ' ')} {column[bad[0]]:.10g}" for name, column in shown.items()
            )
            fault = f"{place}: {values}" + (f" (and {len(bad) - 1:,} more)" if len(bad) > 1 else "")
        self.add(claim, method, not len(bad), fault)

    @property
    def findings(self) -> list[str]:
        """What was proven beside what is claimed, and whatever is true but looser than it may look."""
        if not self.result or self.gap is None:
            return []
        target, stated, found = self.result.target, self.result.payment, []
        share = self.gap / target.social_cost if target.social_cost else np.inf
        percent = f"{100 * share:,.2f}%" if share >= 1e-4 else "under 0.01%"
        if stated and self.payment:
            ends = [f"${x.lower:z,.2f} to ${x.upper:z,.2f}" for x in (self.payment, stated)]
            found.append(f"The payment is proven to be {ends[0]} an hour. The result claims {ends[1]}.")
            spare = stated.upper - self.payment.upper
            if spare > DEFAULT_TOLERANCE * self.scale + 1e-3 * self.payment.upper:
                found.append(f"Caution: the claimed upper end is ${spare:,.2f} more than is proven enough.")
        found.append(
            f"The target's gap is proven to be at most ${self.gap:z,.2f} an hour, {percent} of its "
            f"social cost. The result claims ${target.objective.width:z,.2f}, with a tolerance of "
            f"{self.result.tolerance:g}."
        )
        if contract := self.result.contract:
            terms = " + ".join(contract.levels) or "none"
            found.append(
                f"This prices a contract (terms: {terms}). Its plan is AMoD's, not the social optimum."
            )
        elif self.gap > DEFAULT_TOLERANCE * target.social_cost + 2 * self.margin:
            what = "is a compromise, and not" if target.compromise else "is not proven to be"
            found.append(f"Caution: this target {what} the social optimum, to the default tolerance.")
        if self.result.timetable:
            found.append(
                "The gap is among targets that keep the given timetable. The cost given up is not checked."
            )
        return found

    def __rich__(self) -> Group:
        table = Table("", "Claim", "How it was checked", box=box.SIMPLE_HEAD, pad_edge=False)
        for claim in self._claims:
            mark = Text("ok", "green") if claim.holds else Text("FALSE", "bold red")
            table.add_row(mark, Text(claim.claim), Text(claim.method))
        return Group(table, *map(Text, self.findings))

    def __repr__(self) -> str:
        rows = [f"{'ok   ' if c.holds else 'FALSE'} {c.claim} ({c.method})" for c in self._claims]
        return "\n".join([*rows, *self.findings])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.findings).replace("$", "<span>$</span>")
        return f'{self.table.to_html(index=False)}<div class="tex2jax_ignore mathjax_ignore">{notes}</div>'


class VerificationError(KimplError):
    """A result makes a false claim. `verification` lists all that were checked."""

    def __init__(self, verification: Verification) -> None:
        false = verification.table.query("not holds")
        super().__init__("\n".join(f"False claim: {row.claim}: {row.fault}." for row in false.itertuples()))
        self.verification = verification
