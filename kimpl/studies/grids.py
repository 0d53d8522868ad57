"""The points at which the paper's experiments are run. Chapters share them, and so share the cache."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Grids:
    """The paper's, by default. Each `levels` is of background traffic. A vehicle is a cost and a capacity."""

    levels: Sequence[float] = tuple(k / 10 for k in range(1, 12))
    theta_levels: Sequence[float] = (0.1, 0.5, 1.0)
    thetas: Sequence[float] = (0.1, 0.2, 0.5, 1, 2, 5, 10)
    sca_levels: Sequence[float] = (0.1, 0.3, 0.5, 0.7, 0.9, 1.1)
    amod_costs: Sequence[float] = tuple(k / 10 for k in range(6, 13))
    transit_levels: Sequence[float] = (0.3, 0.7, 0.9)
    vehicles: Sequence[Sequence[float]] = (
        (260, 60),
        (260, 80),
        (300, 120),
        (300, 140),
        (320, 900),
        (320, 1400),
    )

    def __post_init__(self) -> None:
        """Points may be given in any order, and twice."""
        for name, points in vars(self).items():
            distinct = {tuple(point) if name == "vehicles" else point for point in points}
            object.__setattr__(self, name, tuple(sorted(distinct)))


FULL = Grids()
# In a bus city one solve takes half a minute, so these share their points wherever they can.
QUICK = Grids(
    levels=(0.1, 0.5, 1.1),
    theta_levels=(0.5,),
    thetas=(0.2, 0.5, 5),
    sca_levels=(0.1, 1.1),
    amod_costs=(0.6,),
    transit_levels=(0.9,),
    vehicles=((260, 80), (320, 900)),
)


def grids(quick: bool) -> Grids:
    """The paper's grids, or a few of their points."""
    return QUICK if quick else FULL
