"""Statistics over scenarios."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuopt.arrays import Floats

EXCEEDANCES = ("P10", "P50", "P90")
CONVENTION = "P10 is exceeded in 10% of scenarios and P90 in 90%, so P10 is the higher."


class Interval(NamedTuple):
    mean: float
    low: float | None  # None with one scenario
    high: float | None


def exceedances(values: Floats) -> Floats:
    """(3, ...): P10, P50 and P90 over the last axis, as in the paper's section 5.2. NaN is left out."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nanpercentile(values, [90, 50, 10], axis=-1)


def interval_of_mean(values: Floats, factors: Sequence[Sequence[int]]) -> Interval:
    """The mean with Student's 95% interval. `factors` gives each mine's realization, and the price path, in each
    scenario.

    Scenarios that share a realization are not independent, so each factor adds the variance of its own means.
    """
    from scipy.special import stdtrit

    parts = []
    for factor in factors:
        level = np.unique(factor, return_inverse=True)[1]
        if len(means := np.bincount(level, values) / np.bincount(level)) > 1:
            parts.append((means.var(ddof=1) / len(means), len(means) - 1))
    mean, variance = float(values.mean()), sum(part for part, _ in parts)
    if not variance:
        return Interval(mean, mean, mean) if parts else Interval(mean, None, None)
    freedom = 1 / sum((part / variance) ** 2 / degrees for part, degrees in parts)  # Welch and Satterthwaite
    reach = float(stdtrit(freedom, 0.975) * np.sqrt(variance))
    return Interval(mean, mean - reach, mean + reach)
