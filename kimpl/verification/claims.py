"""The list of claims that a verification has checked."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from rich import box
from rich.table import Table
from rich.text import Text

from kimpl.city.market import ROUND_OFF
from kimpl.errors import KimplError


class Claim(NamedTuple):
    """What the result says, how that was checked, and what is wrong if it does not hold."""

    claim: str
    method: str
    holds: bool
    fault: str


class Verification:
    """Claims in the order checked."""

    def __init__(self) -> None:
        self._claims: list[Claim] = []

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

    def add_amount(self, claim: str, method: str, stated: float | None, found: float, scale: float) -> None:
        """Record that a stated sum of money is the one found, to the round-off in sums of size `scale`."""
        holds = stated is not None and abs(stated - found) <= ROUND_OFF * (abs(scale) + abs(found))
        self.add(claim, method, holds, f"the result says {stated}, but it is {found}")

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

    def __rich__(self) -> Table:
        table = Table("", "Claim", "How it was checked", box=box.SIMPLE_HEAD, pad_edge=False)
        for claim in self._claims:
            mark = Text("ok", "green") if claim.holds else Text("FALSE", "bold red")
            table.add_row(mark, Text(claim.claim), Text(claim.method))
        return table

    def __repr__(self) -> str:
        return "\n".join(f"{'ok   ' if c.holds else 'FALSE'} {c.claim} ({c.method})" for c in self._claims)

    def _repr_html_(self) -> str:
        return self.table.to_html(index=False)


class VerificationError(KimplError):
    """A result makes a false claim. `verification` lists all that were checked."""

    def __init__(self, verification: Verification) -> None:
        false = verification.table.query("not holds")
        super().__init__("\n".join(f"False claim: {row.claim}: {row.fault}." for row in false.itertuples()))
        self.verification = verification
