"""A value for each parcel whose sum is never below a curve's value for their blend. docs/bound.md has the proof."""

from dataclasses import dataclass

import numpy as np

from gpuopt.arrays import Floats

_SMOOTHINGS = (1e-2, 2e-3, 4e-4)  # of the largest of the planes, as shares of a parcel's mean amount
_STEPS = 60  # at each
_CHUNK_VALUES = 1 << 18


@dataclass(frozen=True)
class Cells:
    """K boxes that together hold every blend's M ratios, and the most that the curve is in each."""

    low: Floats  # (K, M)
    high: Floats  # (K, M)
    most: Floats  # (K,)


def fit_planes(cells: Cells, features: Floats, weights: Floats) -> Floats:
    """(K, 1 + 2M): a plane for each cell, which lies above the curve within it. Their tilts make the largest of them
    low on a sample of parcels.

    `features`, (1 + 2M, n), are the amount that the curve multiplies, each ratio's numerator, and each denominator.
    """
    from scipy.optimize import Bounds, minimize

    amount, (numerators, denominators) = features[0], np.split(features[1:], 2)
    weights, size = weights / weights.sum(), float(weights @ amount / weights.sum()) * np.abs(cells.most).max() or 1
    centre = numerators @ weights / np.maximum(denominators @ weights, 1e-300)
    spread = np.abs(numerators - centre[:, None] * denominators) @ weights
    unit = 0.1 * size / np.where(spread > 0, spread, np.inf)  # of a tilt

    def planes_at(tilts: Floats) -> Floats:
        above_low, below_high = tilts.reshape(2, *cells.low.shape) * unit
        return np.column_stack([cells.most, above_low - below_high, below_high * cells.high - above_low * cells.low])

    def smooth_sum(tilts: Floats, smoothing: float) -> tuple[float, Floats]:
        values = planes_at(tilts) @ features / size
        top = values.max(axis=0)
        odds = np.exp(np.maximum((values - top) / smoothing, -30).astype(np.float32))
        total = odds.sum(axis=0, dtype=np.float64)
        by_numerator, by_denominator = np.split(odds @ (features[1:] * weights / total).T * np.tile(unit, 2), 2, axis=1)
        slopes = [by_numerator - cells.low * by_denominator, cells.high * by_denominator - by_numerator]
        scale = len(cells.most)  # a cell holds few of the parcels
        return scale * float(weights @ (top + smoothing * np.log(total))), scale * np.ravel(slopes) / size

    tilts = np.zeros(2 * cells.low.size)
    for smoothing in _SMOOTHINGS:
        options = {"maxiter": _STEPS, "maxfun": 2 * _STEPS, "ftol": 0}
        tilts = minimize(smooth_sum, tilts, (smoothing,), "L-BFGS-B", True, bounds=Bounds(0), options=options).x
    return planes_at(np.maximum(tilts, 0))


def highest_plane(planes: Floats, features: Floats) -> Floats:
    """(n,): each parcel's value."""
    size = max(_CHUNK_VALUES // len(planes), 1)
    chunks = [(planes @ features[:, at : at + size]).max(axis=0) for at in range(0, features.shape[1], size)]
    return np.concatenate([np.zeros(0), *chunks])
