"""A value for each block-scenario whose sum is never below a curve's value for their blend.
docs/explanation/envelopes.md has the proof.

A block-scenario's features are the amount that the curve multiplies, then the numerators of its M ratios, then their
denominators. A blend's value is below the plane of any cell that holds its ratios, however that plane is tilted.
"""

import numpy as np

from gpuopt.support.arrays import Floats

_SMOOTHINGS = (1e-2, 2e-3, 4e-4)  # of the highest plane, as shares of a block-scenario's mean value
_STEPS = 150  # at each
_HALVINGS = 9  # of the sample, into groups of like block-scenarios
_CHUNK_VALUES = 1 << 17


def fit_tilts(centres: Floats, heights: Floats, features: Floats, weights: Floats) -> Floats:
    """(K, M): tilts for the planes through K points of the curve, which make the highest of them low on a sample of
    block-scenarios, (1 + 2M, n)."""
    from scipy.optimize import minimize

    features, weights = _grouped(features, weights / weights.sum())
    numerators, denominators = np.split(features[1:], 2)
    size = float(weights @ features[0] * np.abs(heights).max()) or 1
    offsets = numerators[:, None] - centres.T[..., None] * denominators[:, None]  # (M, K, n)
    spread = np.abs(offsets).min(axis=1).max(axis=1, initial=0) + (np.abs(offsets) @ weights).min(axis=1)
    unit = size / np.where(spread > 0, spread, np.inf)
    level, offsets = np.outer(heights, features[0]) / size, offsets * unit[:, None, None] / size

    def smooth_sum(tilts: Floats, smoothing: float) -> tuple[float, Floats]:
        values = level + np.einsum("mk,mkn->kn", tilts.reshape(centres.T.shape), offsets)
        top = values.max(axis=0)
        odds = np.exp(np.maximum((values - top) / smoothing, -30).astype(np.float32))
        total = odds.sum(axis=0, dtype=np.float64)
        slopes = np.einsum("kn,mkn->mk", odds * (weights / total), offsets)
        return float(weights @ (top + smoothing * np.log(total))), slopes.ravel()

    tilts = np.zeros(centres.size)
    for smoothing in _SMOOTHINGS:
        options = {"maxiter": _STEPS, "maxfun": 2 * _STEPS, "ftol": 0, "gtol": 0}
        tilts = minimize(smooth_sum, tilts, (smoothing,), "L-BFGS-B", True, options=options).x
    return tilts.reshape(centres.T.shape).T * unit


def planes_above(low: Floats, high: Floats, most: Floats, tilts: Floats) -> Floats:
    """(K, 1 + 2M): for cells with these ends, (K, M), in which the curve is `most` at most. Each plane pivots on the
    edge from which it rises into its cell."""
    return np.column_stack([most, tilts, -tilts * np.where(tilts > 0, low, high)])


def highest_plane(planes: Floats, features: Floats) -> Floats:
    """(n,): each block-scenario's value."""
    size = max(_CHUNK_VALUES // len(planes), 1)
    chunks = [(planes @ features[:, at : at + size]).max(axis=0) for at in range(0, features.shape[1], size)]
    return np.concatenate([np.zeros(0), *chunks])


def _grouped(features: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The means and the weights of groups of like block-scenarios. Each is halved at the mean of what differs most in
    it."""
    scaled = features / np.maximum(np.abs(features) @ weights, 1e-300)[:, None]
    shapes = scaled / np.maximum(np.abs(scaled).sum(axis=0), 1e-300)  # a block-scenario's size makes no difference
    group = np.zeros(len(weights), dtype=int)

    def means(values: Floats) -> Floats:
        return np.array([np.bincount(group, weights * each) for each in values]) / np.bincount(group, weights)

    for _ in range(_HALVINGS):
        offsets = shapes - means(shapes)[:, group]
        widest = means(offsets**2).argmax(axis=0)[group]
        group = np.unique(2 * group + (offsets[widest, np.arange(len(group))] > 0), return_inverse=True)[1]
    return means(features), np.bincount(group, weights).astype(np.float64)
