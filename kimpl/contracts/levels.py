"""The search for each contract's levels: for the charges at which AMoD's pick costs society least.

The levels are then that pick's totals. The search is local, and proves nothing.
"""

from itertools import combinations

import numpy as np
from scipy.optimize import minimize

from kimpl.city.terms import SIGNS, TERMS
from kimpl.contracts.picks import Pick, Picker

_ACCURACY, _SWEEPS = 1e-3, 30  # of each pick on the way
_SCAN, _REACH = (0.6, 1.5, 3.0), 6.0  # a charge is about its unit times e to these powers
_ROUNDS, _MOST_PICKS = 3, 40  # for one contract, and in each
_LONG_WAY = 0.003  # of the social cost
_WORTHWHILE = 10  # tolerances: a term that saves less is left slack
_TRIPS = TERMS.index("trips")


def best_picks(picker: Picker) -> dict[tuple[str, ...], Pick]:
    """The best pick found for each charge and each mix of terms. A mix is never worse than its parts."""
    search, least = _Search(picker), _WORTHWHILE * picker.control.tolerance * picker.scale

    def best(names: tuple[str, ...], signs: np.ndarray, simpler: Pick) -> Pick:
        picker.control.report(f"Searching the levels of {'+'.join(names)}")
        found = simpler
        for _ in range(_ROUNDS if len(names) > 1 else 1):  # the valley bends, so a long way needs a new start
            before, found = found, search.run(signs)
            if found.social_cost > before.social_cost - _LONG_WAY * picker.scale:
                break
        if found.social_cost < simpler.social_cost - least:
            found = picker.respond(found)
        return found if found.social_cost < simpler.social_cost - least else simpler

    mixes: dict[tuple[str, ...], Pick] = {(): picker.free}
    for count in range(1, len(TERMS) + 1):
        for names in combinations(TERMS, count):
            parts = (mixes[fewer] for fewer in combinations(names, count - 1))
            mixes[names] = best(names, SIGNS * np.isin(TERMS, names), min(parts, key=_cost))
    per_trip = best(("charge_per_trip",), np.eye(3)[_TRIPS], picker.free)
    return {("charge_per_km",): mixes["fleet_km",], ("charge_per_trip",): per_trip} | mixes


def _cost(pick: Pick) -> float:
    return pick.social_cost


class _Search:
    """Keeps every pick, so that each search starts from those before it."""

    def __init__(self, picker: Picker) -> None:
        self._picker, self._picks = picker, {(0.0, 0.0, 0.0): picker.free}

    def run(self, signs: np.ndarray) -> Pick:
        """The best pick found whose charges are 0 or have these signs."""
        units, used = self._picker.units, signs != 0
        if alone := used.sum() == 1:
            for power in _SCAN:
                self._at(signs * units * np.sinh(power))
        # A large subsidy alone puts everyone in a car, and nothing nearby is any different.
        start = min((p for p in self._within(signs) if alone or p.charges[SIGNS > 0].any()), key=_cost)
        offset = self._offset(start, used) if used[_TRIPS] and not alone else np.zeros(3)

        def scaling(charges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Good charges lie in a narrow valley, where a subsidy on trips offsets those on kilometres."""
            subsidy = np.eye(3)[_TRIPS] * (offset @ charges)
            return -subsidy, units + 0.2 * subsidy

        def cost(powers: np.ndarray) -> float:
            steps = np.zeros(3)
            steps[used] = np.sinh(powers)
            centre, size = scaling(units * steps)
            return self._at(centre + size * steps).social_cost / self._picker.scale

        centre, size = scaling(start.charges)
        bounds = np.sort(_REACH * np.c_[-1.0 * (offset.any() & (SIGNS < 0)) * signs, signs])[used]
        first = np.arcsinh((start.charges - centre) / size)[used].clip(*bounds.T)
        options = {"initial_tr_radius": 0.5, "final_tr_radius": 0.04, "maxfev": _MOST_PICKS}
        minimize(cost, first, method="COBYQA", bounds=bounds, options=options)
        return min(self._within(signs), key=_cost)

    def _offset(self, start: Pick, used: np.ndarray) -> np.ndarray:
        """The subsidy on trips that keeps their number the same, for each dollar of another charge."""
        steps, lost = 0.3 * (self._picker.units + np.abs(start.charges)), np.zeros(3)
        for k in np.flatnonzero(used):
            moved = self._at(start.charges + steps * np.eye(3)[k])
            lost[k] = max(start.totals[_TRIPS] - moved.totals[_TRIPS], 0) / steps[k]
        return (SIGNS > 0) * lost / lost[_TRIPS] if lost[_TRIPS] > 0 else np.zeros(3)

    def _at(self, charges: np.ndarray) -> Pick:
        if (key := tuple(charges.round(9))) not in self._picks:
            self._picks[key] = self._picker.descend(charges, _ACCURACY, _SWEEPS)
        return self._picks[key]

    def _within(self, signs: np.ndarray) -> list[Pick]:
        return [p for p in self._picks.values() if ((p.charges == 0) | (p.charges * signs > 0)).all()]
