"""Transit's choice of frequencies when AMoD's utility is held fixed."""

import numpy as np

from kimpl.city.market import Market
from kimpl.engine.boarding import board
from kimpl.engine.search import tables
from kimpl.engine.search.objective import Objective

GAMES = {"denied": tables.DENIED, "carried": tables.CARRIED}


class TransitProblem:
    """What frequencies earn, in each of transit's two games."""

    def __init__(self, market: Market, amod_utility: np.ndarray) -> None:
        self.market, self.amod_utility = market, amod_utility

    def demand(self, frequencies: np.ndarray) -> np.ndarray:
        """Each pair's logit demand."""
        return self.market.transit_demand(self.amod_utility, frequencies)

    def profit(self, frequencies: np.ndarray) -> float:
        """The profit if all logit demand is carried, whether or not it fits."""
        return self.market.transit_profit(self.demand(frequencies), frequencies)

    def fits(self, frequencies: np.ndarray) -> bool:
        """Whether logit demand is within every link's capacity."""
        return not self.market.overloaded(self.demand(frequencies), frequencies).any()

    def denied_profit(self, frequencies: np.ndarray) -> float:
        """The most that these frequencies earn if riders may be left behind."""
        riders = board(self.market, self.demand(frequencies), frequencies).riders
        return self.market.transit_profit(riders, frequencies)

    def objective(self, game: str) -> Objective:
        """The profit in one of `GAMES`, for the frequency search."""
        market, p = self.market, self.market.parameters
        options = np.tile(market.levels, (len(market.departure_cost), 1))
        edge = -p.value_of_time * market.network.transit_hours - p.fare - self.amod_utility
        return Objective(
            market, GAMES[game], options, -market.departure_cost[:, None] * options, [edge], [0.0]
        )
