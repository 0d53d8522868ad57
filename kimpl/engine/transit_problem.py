"""Transit's choice of frequencies when AMoD's utility is held fixed."""

import numpy as np

from kimpl.city.boarding import board
from kimpl.city.market import Market
from kimpl.engine.search import tables
from kimpl.engine.search.objective import Objective

GAMES = {"denied": tables.DENIED, "carried": tables.CARRIED}


class TransitProblem:
    """What frequencies earn, in each of transit's two games.

    If the market's costs are uncertain, a change from the frequencies `planned` is priced as transit would
    like best: an added departure at the low factor, and a cut one at the high.
    """

    def __init__(self, market: Market, amod_utility: np.ndarray, planned: np.ndarray | None = None) -> None:
        self.market, self.amod_utility, self._planned = market, amod_utility, planned

    def cost(self, frequencies: np.ndarray) -> np.ndarray:
        """What each line costs. The last axis runs over the lines."""
        market, planned = self.market, self._planned
        if market.cost_factor is None or planned is None:
            return market.departure_cost * frequencies
        change = frequencies - planned
        return market.departure_cost * (planned + np.where(change > 0, *market.cost_factor) * change)

    def demand(self, frequencies: np.ndarray) -> np.ndarray:
        """Each pair's logit demand."""
        return self.market.transit_demand(self.amod_utility, frequencies)

    def profit(self, frequencies: np.ndarray) -> float:
        """The profit if all logit demand is carried, whether or not it fits."""
        return float(self.market.rider_value * self.demand(frequencies).sum() - self.cost(frequencies).sum())

    def fits(self, frequencies: np.ndarray) -> bool:
        """Whether logit demand is within every link's capacity."""
        return not self.market.overloaded(self.demand(frequencies), frequencies).any()

    def denied_profit(self, frequencies: np.ndarray) -> float:
        """The most that these frequencies earn if riders may be left behind."""
        riders = board(self.market, self.demand(frequencies), frequencies).riders
        return float(self.market.rider_value * riders.sum() - self.cost(frequencies).sum())

    def objective(self, game: str) -> Objective:
        """The profit in one of `GAMES`, for the frequency search."""
        market, p = self.market, self.market.parameters
        options = market.options(target=False)
        edge = -p.value_of_time * market.network.transit_hours - p.fare - self.amod_utility
        return Objective(market, GAMES[game], options, -self.cost(options.T).T, [edge], [0.0])
