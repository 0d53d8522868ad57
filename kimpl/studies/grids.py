"""The points at which the paper's experiments are run. Chapters share them, and so share the cache."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Grids:
    """Each `levels` is of background traffic. `vehicles` pairs a departure's cost with its capacity."""

    levels: tuple[float, ...]
    theta_levels: tuple[float, ...]
    thetas: tuple[float, ...]
    sca_levels: tuple[float, ...]
    amod_costs: tuple[float, ...]
    transit_levels: tuple[float, ...]
    vehicles: tuple[tuple[float, float], ...]


FULL = Grids(
    levels=tuple(k / 10 for k in range(1, 12)),
    theta_levels=(0.1, 0.5, 1.0),
    thetas=(0.1, 0.2, 0.5, 1, 2, 5, 10),
    sca_levels=(0.1, 0.3, 0.5, 0.7, 0.9, 1.1),
    amod_costs=tuple(k / 10 for k in range(6, 13)),
    transit_levels=(0.3, 0.7, 0.9),
    vehicles=((260, 60), (260, 80), (300, 120), (300, 140), (320, 900), (320, 1400)),
)
QUICK = Grids(
    levels=FULL.sca_levels,
    theta_levels=(0.1, 0.5),
    thetas=(0.2, 0.5, 5),
    sca_levels=(0.1, 1.1),
    amod_costs=(0.6, 1.2),
    transit_levels=(0.3, 0.9),
    vehicles=((260, 80), (320, 900)),
)


def grids(quick: bool) -> Grids:
    """The paper's grids, or a few of their points."""
    return QUICK if quick else FULL
