"""Statistics over scenarios."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuopt.study.schema import RiskAversion
from gpuopt.support.arrays import Floats

EXCEEDANCES = ("P10", "P50", "P90")
CONVENTION = "P10 is exceeded in 10% of scenarios and P90 in 90%, so P10 is the higher."


class Interval(NamedTuple):
    mean: float
    low: float | None  # None with one scenario
    high: float | None


def exceedances(values: Floats) -> Floats:
    """(3, ...): P10, P50 and P90 over the last axis, as in the paper's section 5.2. NaN is left out."""
    if not values.shape[-1]:
        return np.full((3, *values.shape[:-1]), np.nan)
    # NumPy's own would go row by row. NaN sorts last.
    ordered, places = (
        np.sort(values),
        np.multiply.outer([0.9, 0.5, 0.1], ((~np.isnan(values)).sum(axis=-1) - 1).clip(0)),
    )
    low, high = (
        np.take_along_axis(ordered[None], each(places).astype(int)[..., None], -1)[..., 0]
        for each in (np.floor, np.ceil)
    )
    with np.errstate(invalid="ignore"):
        return np.where(low == high, low, low + (high - low) * (places % 1))


def scenario_weights(risk: RiskAversion | None, values: Floats) -> Floats:
    """The weights under which the mean of `values`, (..., S), is the study's objective. They sum to 1, and no such
    weights of the same `risk` give a lower mean."""
    even = np.full(values.shape, 1 / values.shape[-1])
    return even if risk is None else even + risk.weight * (_tail_weights(risk, values) - even)


def downside(risk: RiskAversion, values: Floats) -> float:
    """The mean of the worst of `values`, (S,): their conditional value at risk."""
    return float(_tail_weights(risk, values) @ values)


def risk_adjusted(risk: RiskAversion | None, values: Floats) -> Floats:
    """(S,): each scenario's part in the objective, so that their mean is that, and has its sampling error (Rockafellar
    and Uryasev's form)."""
    if risk is None:
        return values
    edge = values[_tail_weights(risk, values) > 0].max()
    return values + risk.weight * (edge - np.maximum(edge - values, 0) / risk.worst_share - values)


def _tail_weights(risk: RiskAversion, values: Floats) -> Floats:
    """The scenario on the tail's edge counts in part."""
    size = risk.worst_share * values.shape[-1]
    return np.clip(size - values.argsort(axis=-1, kind="stable").argsort(axis=-1), 0, 1) / size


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
