"""Multipliers whose scale defeats plain floating point."""

import numpy as np


def spoilt(values, rng):
    """The values with all, some or one of them shifted, scaled or replaced by something extreme."""
    size = rng.choice([2.0**54, 2.0**40, -(2.0**54), 1e9, 1e17, 1e100, 1e308, 1e-300, 5e-324, np.inf, np.nan])
    chosen = rng.random(values.shape) < rng.choice([1, 0.3, 1.5 / values.size])
    with np.errstate(all="ignore"):
        return np.where(chosen, [values + size, values * size, size][rng.integers(3)], values)
