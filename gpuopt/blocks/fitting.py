"""From centroids, as exports round them, to the cells of a grid."""

import numpy as np

from gpuopt.blocks.grid import OFF_GRID, cell_keys, describe, estimate_rotation, turned
from gpuopt.formats.table import Table
from gpuopt.support.arrays import Bools, Floats, Ints
from gpuopt.support.errors import GpuoptError, OffGridError
from gpuopt.support.warnings import listed, warn

MAX_CELLS = 500_000_000
_MOST_SLACK = 0.2  # of a block
_MOST_STRAYS = 50
_FARTHEST = 1e12  # a coordinate beyond it is a stray all the same, and could overflow
_IDLE_CELLS = 10_000_000  # that a stray row may add to the grid

Size = tuple[float, float, float]


def grid_steps(points: Floats, size: Size) -> Floats:
    """Each point's position in blocks. It is a whole number for the points that lie on the grid."""
    points = points.clip(-_FARTHEST, _FARTHEST, order="F")  # NumPy reduces a narrow array far faster by column
    steps = (points - points.min(axis=0)) / size
    # Most blocks agree on the grid's origin, so the one that does not gets the blame.
    sample = steps[:: max(1, len(steps) // 10_000)]
    origin = np.angle(np.exp(2j * np.pi * sample).sum(axis=0)) / (2 * np.pi)
    return steps - (origin + np.median(sample - origin - (sample - origin).round(), axis=0))


def rounding(centroids: Floats) -> Floats:
    """(2, 3): along each axis, the step of the last decimal that was written, and that of single precision."""
    sample = centroids[:: max(1, len(centroids) // 10_000)].clip(-_FARTHEST, _FARTHEST)
    decimal = np.zeros(3)
    for step in (0.0001, 0.001, 0.01, 0.1, 1):
        decimal[(np.abs(sample - (sample / step).round() * step) < 1e-6).all(axis=0)] = step
    return np.array([decimal, np.ldexp(1.0, np.frexp(np.median(np.abs(sample), axis=0) * 1.01)[1] - 24)])


def slack(centroids: Floats, size: Size, is_aligned: bool) -> Floats:
    """How far, in blocks, rounding may have moved a centroid off the grid along each axis. On a grid that `is_aligned`
    with the map, a step that divides the block's size moves all alike."""
    steps = rounding(centroids)
    if is_aligned:
        times = size / np.maximum(steps, 1e-9)
        error = np.where(np.abs(times - times.round()) < 1e-6, 0, steps).sum(axis=0)
    else:
        x, y, z = steps.sum(axis=0)
        error = np.array([np.hypot(x, y), np.hypot(x, y), z])
    return np.clip(error / size, OFF_GRID, _MOST_SLACK)


def few_of(rows: int) -> int:
    """The most rows that can be strays. If more are amiss, the grid is the likelier fault."""
    return min(max(rows // 100, 1), _MOST_STRAYS) * (rows >= 10)


def far_rows(steps: Floats, times: float = 1) -> Bools:
    """The few rows that lie far from the rest, as a mistyped coordinate puts them; or so many `times` as far."""
    is_far, few = np.zeros(len(steps), dtype=bool), few_of(len(steps))
    for axis in steps.T:
        low, high = np.partition(axis, (few, -1 - few))[[few, -1 - few]]
        reach = times * max((high - low) / 2, 5)
        is_far |= (axis < low - reach) | (axis > high + reach)
    return is_far


def fit_cells(table: Table, centroids: Floats, size: Size, rotation: float) -> tuple[Ints, Floats]:
    """Each row's cell (z, y, x), and the centre of the cell (0, 0, 0) along the grid's axes."""
    points = turned(centroids, rotation)
    steps = grid_steps(points, size)
    off_grid = np.abs(steps - steps.round()) > slack(centroids, size, not rotation)
    if off_grid.any():
        row, axis = np.argwhere(off_grid)[0]
        found = estimate_rotation(centroids)
        is_turned = abs((found - rotation + 45) % 90 - 45) > 1e-3
        cure = (
            f"Its rows run at 'rotation: {found}'"
            if is_turned
            else "Check block_size, or give sub_block_size or ignore_rows"
        )
        fault = f"the block at {describe(centroids[row])} is off the grid of {size[axis]:g} along {'xyz'[axis]}"
        raise OffGridError(str(table.error(row, f"{fault} ({off_grid.any(axis=1).sum()} in all)")), f"{cure}.")
    cells = _as_cells(table, centroids, steps.round())
    _refuse_gaps(table, cells, size)
    table.refuse_repeats(cell_keys(cells), "block")
    return cells, np.median(points[:10_000] - cells[:10_000, ::-1] * size, axis=0)


def parent_steps(centroids: Floats, sizes: Floats, size: Size, rotation: float) -> tuple[Floats, Floats, Bools]:
    """Each sub-block's parent in whole steps (x, y, z) from a corner, that corner in blocks, and along which axes the
    sub-block sticks out of it."""
    points, loose = turned(centroids, rotation), slack(centroids, size, is_aligned=False)
    loose = np.maximum(np.minimum(loose, (sizes / size).min(axis=0) / 3), OFF_GRID)
    lows, highs = (points - sizes / 2) / size, (points + sizes / 2) / size
    corner = np.array([_parents_face(lows[:, axis], highs[:, axis], loose[axis]) for axis in range(3)])
    steps = np.floor(lows - corner + loose)
    return steps, corner, highs - corner - steps > 1 + loose


def _parents_face(lows: Floats, highs: Floats, loose: float) -> float:
    """A place where parents meet, along one axis."""
    if (is_full := np.abs(highs - lows - 1) < OFF_GRID).any():  # a sub-block that fills its parent shows it
        return float(lows[is_full].min())
    every = max(1, len(lows) // 5000)
    faces = np.append(lows.min(), np.unique(lows[::every])[:100])[:, None]
    crossing = highs[::every] - faces - np.floor(lows[::every] - faces + loose) > 1 + loose
    return float(faces[crossing.sum(axis=1).argmin(), 0])


def fit_parents(table: Table, centroids: Floats, sizes: Floats, size: Size, rotation: float) -> tuple[Ints, Floats]:
    """The cell (z, y, x) of each sub-block's parent, and the centre of the cell (0, 0, 0) along the grid's axes."""
    table.refuse(sizes.min(axis=1) <= 0, "a sub-block's size is not positive. Correct it.")
    steps, corner, sticks_out = parent_steps(centroids, sizes, size, rotation)
    if sticks_out.any():
        row, axis = np.argwhere(sticks_out)[0]
        lengths = listed(np.unique(sizes[:, axis]).tolist())
        raise table.error(
            row,
            f"this sub-block does not lie within one parent of {size[axis]:g} along {'xyz'[axis]}, where the rows "
            f"measure {lengths}. Give a block_size that holds a whole number of each, and check the rotation.",
        )
    first = (corner + steps.min(axis=0) + 0.5) * size
    whole = _as_cells(table, centroids, steps)
    parent = np.unique(cell_keys(whole), return_inverse=True)[1]
    overfull = np.bincount(parent, (sizes / size).prod(axis=1)) > 1 + OFF_GRID
    table.refuse(overfull[parent], "the sub-blocks of this parent overlap or repeat. Keep each once.")
    return whole, first


def _as_cells(table: Table, centroids: Floats, steps: Floats) -> Ints:
    steps = steps - steps.min(axis=0)
    extent = steps.max(axis=0) + 1
    if (is_far := far_rows(steps)).any():
        row = int(is_far.argmax())
        fault = table.error(
            row,
            f"the block at {describe(centroids[row])} lies far from the rest ({is_far.sum()} in all). "
            f"Correct its coordinates, or leave it out with 'ignore_rows: [{table.row_number(row)}]'.",
        )
        if extent.prod() > max(10 * (np.ptp(steps[~is_far], axis=0) + 1).prod(), _IDLE_CELLS):
            raise fault
        warn(str(fault))
    if extent.prod() > MAX_CELLS:
        raise GpuoptError(
            f"{table.path}: the blocks span {' x '.join(f'{n:.0f}' for n in extent)} cells, above the limit of "
            f"{MAX_CELLS:,}. Check block_size, and look for a stray coordinate."
        )
    return steps.astype(np.int64)[:, ::-1]


def _refuse_gaps(table: Table, cells: Ints, size: Size) -> None:
    """Refuse a block size that divides the true one. It fits too, but would leave air between all the blocks."""
    for axis, length, indices in zip("xyz", size, cells.T[::-1], strict=True):
        used = np.flatnonzero(np.bincount(indices)) if indices.max() < len(indices) else np.unique(indices)
        if len(used) > 3 and (step := np.gcd.reduce(used)) > 1:
            fault = f"the blocks are {step * length:g} apart along {axis}, but block_size says {length:g}"
            raise OffGridError(f"{table.path}: {fault}", "Correct block_size.")
