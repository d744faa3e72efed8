"""One temperature per neighbourhood from one probability, rho (section 4.1)."""

import numpy as np

from gpuopt.support.arrays import Floats


def temperature_for(losses: Floats, acceptance: float) -> float:
    """The temperature at which these losses are accepted with this mean probability."""
    if not len(losses):
        return 0.0
    # The log of the mean is convex in 1 / temperature, so Newton's method climbs to the root from 0.
    beyond_least, coldness = losses - losses.min(), 0.0
    for _ in range(100):
        weights = np.exp(-coldness * beyond_least)
        excess = np.log(weights.mean() / acceptance) - coldness * losses.min()
        coldness += excess * weights.sum() / (weights @ losses)
        if excess < 1e-6:
            break
    return float(1 / coldness)
