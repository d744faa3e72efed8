"""The grid that a set of centroids lies on: its rotation, its blocks' size, and any rows that stray from it."""

from dataclasses import dataclass

import numpy as np

from gpuopt.blocks.fitting import MAX_CELLS, Size, far_rows, few_of, grid_steps, parent_steps, rounding, slack
from gpuopt.blocks.grid import estimate_rotation, turned
from gpuopt.support.arrays import Bools, Floats

_MOST_PARTS = 6  # that the least gap between centroids is divided into, in search of a block
_LARGEST_PARENT = 4  # times the largest sub-block


@dataclass(frozen=True)
class Fit:
    size: Size
    rotation: float
    is_stray: Bools
    offset: float  # the mean distance of a centroid from its cell's, in blocks
    contact: Floats  # (3,) the share of the blocks that have a neighbour along each axis; 1 if it has one level
    alone: float  # the share that have none on their bench
    is_told: Bools  # (3,) whether the centroids show the size

    @property
    def is_good(self) -> bool:
        return self.is_stray.sum() <= few_of(len(self.is_stray)) and self.contact.min() > 0.02


def best_fit(centroids: Floats, size: Size | None, rotation: float | None) -> Fit:
    """The likeliest grid, with any size or rotation that is given."""
    plain = _fit(centroids, size, rotation or 0)
    if rotation is not None or (plain.is_good and plain.contact.min() > 0.5 and plain.offset < 1e-6):
        return plain
    angles = _likely_rotations([centroids], is_oblong=size is not None and size[0] != size[1])
    fits = [plain, *(_fit(centroids, size, angle) for angle in angles[1:])]

    def badness(fit: Fit) -> tuple[float, ...]:
        roundness = 1 if fit.rotation % 1 == 0 else 1.5 if round(fit.rotation, 1) == fit.rotation else 2
        return not fit.is_good, fit.is_stray.sum(), -round(fit.contact.min(), 1), (fit.offset + 1e-6) * roundness

    return min(fits, key=badness) if any(fit.is_good for fit in fits) else plain


def best_parents(
    centroids: Floats, sizes: Floats, size: Size | None, rotation: float | None
) -> tuple[Size, float] | None:
    """The smallest parents that hold every sub-block, with their rotation."""
    shapes, shape, counts = np.unique(sizes[:, :2], axis=0, return_inverse=True, return_counts=True)
    alike = [centroids[shape.ravel() == each] for each in {int(counts.argmax()), 0, len(shapes) - 1}]
    found: list[tuple[Size, float]] = []
    for angle in _likely_rotations(alike, is_oblong=True) if rotation is None else [rotation]:
        parent = np.zeros(3)
        for tried in [np.array(size)] if size else np.outer(range(1, _LARGEST_PARENT + 1), sizes.max(axis=0)):
            holds = ~parent_steps(centroids, sizes, _as_size(tried), angle)[2].any(axis=0)
            if (parent := np.where(holds & (parent == 0), tried, parent)).all():
                found.append((_as_size(parent), angle))
                break
        if found and (size or found[-1][0] == _as_size(sizes.max(axis=0))):
            return found[-1]
    return min(found, key=lambda each: float(np.prod(each[0])), default=None)


def _as_size(lengths: Floats) -> Size:
    x, y, z = (float(f"{length:.9g}") for length in lengths)
    return x, y, z


def _likely_rotations(groups: list[Floats], is_oblong: bool) -> list[float]:
    """0, and then the round ones first. Each group is the centroids of blocks of one size."""
    estimates = [estimate_rotation(centroids) for centroids in groups]
    angles = [0.0, *(round(estimate, digits) + 0.0 for digits in (0, 1, 4) for estimate in estimates)]
    return list(dict.fromkeys(round(angle + turn, 4) for angle in angles for turn in (0, 90)[: 1 + is_oblong]))


def _fit(centroids: Floats, size: Size | None, rotation: float) -> Fit:
    points, is_told = turned(centroids, rotation), np.ones(3, dtype=bool)
    if size is None:
        size, is_told = _size_between(points, rounding(centroids), bool(rotation))
    steps = grid_steps(points, size)
    offsets, cells = np.abs(steps - steps.round()), steps.round()
    is_stray = (offsets > slack(centroids, size, not rotation)).any(axis=1) | far_rows(cells, times=2)
    kept = np.flatnonzero(~is_stray)
    cells = np.asfortranarray(cells[kept]) if is_stray.any() else cells
    if not len(kept) or (extent := np.ptp(cells, axis=0) + 1).prod() > MAX_CELLS:
        return Fit(size, rotation, is_stray | True, 1, np.zeros(3), 1, is_told)
    strides = np.cumprod([1, *(extent[:2] + 1)]).astype(np.int64)
    keys, first = np.unique(((cells - cells.min(axis=0)) @ strides).astype(np.int64), return_index=True)
    is_stray[np.delete(kept, first)] = True
    touches = np.array([np.isin([keys + stride, keys - stride], keys).any(axis=0) for stride in strides])
    contact = np.where(extent > 1, touches.mean(axis=1), 1)
    alone = float((~touches[:2].any(axis=0)).mean()) * bool(extent[:2].max() > 1)
    return Fit(size, rotation, is_stray, float(offsets[kept].mean()), contact, alone, is_told)


def _size_between(points: Floats, steps: Floats, is_turned: bool) -> tuple[Size, Bools]:
    """The size that the gaps between the points show, and whether they show it well. `steps` is their `rounding`."""
    noise = _nearest_on_a_bench(points) / 8
    found = [_spacing(axis, least) for axis, least in zip(points.T, (noise, noise, min(noise, 0.02)), strict=True)]
    lengths, is_told = np.zeros(3), np.zeros(3, dtype=bool)
    for axis, (length, count, scatter) in enumerate(found):
        # Centroids that are evenly spaced were not rounded, unless there are too few to show it.
        is_mixed = is_turned and axis < 2  # of the rounding of both map axes
        is_exact = scatter < 1e-6 and not is_mixed and (count > 3 or length % 1 == 0)
        coarseness = steps[0, :2].max() if is_mixed else steps[1, axis] + steps[0, axis] * (scatter > 1e-6)
        error = 0 if is_exact else (coarseness + 2 * scatter) / max(count, 1)
        roundest = (round(length / step) * step for step in (1, 0.5, 0.25, 0.1, 0.01, 0.001))
        likely = [found[1 - axis][0]] * (axis < 2 and found[1 - axis][2] < 1e-6) + list(roundest)
        lengths[axis] = next((each for each in likely if each and abs(each - length) <= error), length)
        is_told[axis] = length > 0 and error < 0.01 * length
    return _as_size(np.where(lengths > 0, lengths, lengths.max() or 1)), is_told


def _nearest_on_a_bench(points: Floats) -> float:
    from scipy.spatial import KDTree

    bench = np.unique(points[points[:, 2] == np.sort(points[:, 2])[len(points) // 2], :2][:20_000], axis=0)
    return float(np.median(KDTree(bench).query(bench, 2)[0][:, 1])) if len(bench) > 1 else 0.1


def _spacing(positions: Floats, noise: float) -> tuple[float, int, float]:
    """The longest step that all the gaps are multiples of, how many of them span the positions, and how far a level
    lies off them. The step is 0 if there is one level."""
    positions = np.sort(positions - positions.min())
    starts = np.flatnonzero(np.diff(positions, prepend=-np.inf) > noise)
    counts = np.diff(starts, append=len(positions))
    levels = (np.add.reduceat(positions, starts) / counts)[5 * counts > np.median(counts)]  # a stray is alone on its
    if len(levels) < 2:
        return 0, 0, 0
    gaps = np.diff(levels)
    least = gaps[gaps < 1.15 * gaps.min()].mean()
    for parts in (*range(1, _MOST_PARTS + 1), 1):
        multiples = gaps / least * parts
        if (np.abs(multiples - multiples.round()) < 0.12 + 0.002 * multiples).all():
            break
    steps = np.cumsum([0, *multiples.round()])
    length, start = np.polyfit(steps, levels, 1)
    return float(f"{length:.9g}"), int(steps[-1]), float(np.abs(levels - start - length * steps).max())
