"""Adding up trips by pair of zones, and by the reason for leaving any out."""

from collections import Counter

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kimpl.errors import InputError
from kimpl.preparation import limits
from kimpl.preparation.demand.places import MISSING, OUTSIDE, UNKNOWN, Codes, Places
from kimpl.preparation.demand.windows import Coverage
from kimpl.preparation.geometry import Floats

REASONS = {
    MISSING: "no origin or destination",
    UNKNOWN: "a zone that is not in the zone file",
    OUTSIDE: "an end outside the study's zones",
}


class Tally:
    """The running totals of one or more demand files, and what there is to say of them."""

    def __init__(self, places: Places) -> None:
        self.places, self.section = places, places.section
        self.hours = self.section.divisor
        self.spans: list[tuple[float, float]] = []  # the hours of the day that files say they cover
        self.coverage = Coverage(self.section, self.leave_out)
        self.summary: list[str] = []
        self.notes: list[str] = []
        self.cautions: list[str] = []
        self.counted: Counter[str] = Counter()  # rows and cells, by what was done with them
        self.left_out: dict[str, float] = {}
        self.wanted = {name: set(values) for name, values in self.section.where.items()}  # and not yet met
        self.held: dict[str, set[str]] = {name: set() for name in self.section.where}
        self.trips = np.zeros((len(places.zones.frame),) * 2)

    def add(self, origin: Codes, destination: Codes, trips: Floats) -> None:
        """Count trips. One that is left out counts under the first reason that applies."""
        if len(trips) and not 0 <= trips.min() <= trips.max() < 1e15:
            raise InputError(
                f"The demand holds {max(trips.min(), trips.max(), key=abs):g}, which is no count."
            )
        worst = np.minimum(origin, destination)
        for code, reason in REASONS.items():
            self.leave_out(reason, trips[worst == code])
        self.leave_out("the same zone at both ends", trips[(worst >= 0) & (origin == destination)])
        kept = np.flatnonzero((worst >= 0) & (origin != destination))
        kept = kept[np.argsort(trips[kept], kind="stable")]  # so that row order does not alter the rounding
        np.add.at(self.trips, (origin[kept], destination[kept]), trips[kept])

    def add_matrix(self, down: Codes, across: Codes, trips: Floats, *, is_turned: bool) -> None:
        """Count a matrix whose rows are origins or, if it is turned, destinations."""
        rows, columns = np.nonzero(trips)
        origin, destination = (across[columns], down[rows]) if is_turned else (down[rows], across[columns])
        self.add(origin, destination, trips[rows, columns])

    def leave_out(self, reason: str, trips: NDArray[np.float64]) -> None:
        """Record trips that are not counted."""
        if total := float(np.sort(trips).sum()):
            self.left_out[reason] = self.left_out.get(reason, 0) + total

    def pairs(self) -> pd.DataFrame:
        """The trips an hour of each pair that has any."""
        limits.check_pairs(int(np.count_nonzero(self.trips)))
        origin, destination = np.nonzero(self.trips)
        ids = self.places.zones.frame["zone"].array
        trips = self.trips[origin, destination] * self.section.scale / self.hours
        return pd.DataFrame({"origin": ids[origin], "destination": ids[destination], "trips": trips})

    def totals(self) -> str:
        """The trips and the largest flow, by which a person can tell one reading from another."""
        if not (total := self.trips.sum()):
            return "no trips between the study's zones"
        hourly = total * self.section.scale / self.hours
        start, end = self.places.zones.frame["name"].iloc[list(divmod(self.trips.argmax(), len(self.trips)))]
        rate = "" if hourly == total else f" ({amount(hourly)} an hour)"
        return (
            f"{amount(total)} trips{rate}; the largest flow is {amount(self.trips.max())}, {start} to {end}"
        )


def amount(trips: float) -> str:
    """A number of trips, for a sentence."""
    return f"{trips:,.2f}".rstrip("0").rstrip(".")
