"""From the rows of a block file to the blocks that are planned: merged, filled and in the order of their cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuopt.blocks.fitting import fit_cells, fit_parents
from gpuopt.blocks.grid import Grid, cell_keys, describe, turned
from gpuopt.blocks.ground.topography import ground_over, rock_shares
from gpuopt.blocks.places import read_mined
from gpuopt.blocks.slopes import flattest
from gpuopt.blocks.sources import Records
from gpuopt.blocks.timing import already_mined
from gpuopt.blocks.zones import slope_column
from gpuopt.loading.study import Study
from gpuopt.study.schema import Mine, Topography
from gpuopt.support.arrays import Bools, Floats, Ints
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import warn

MAX_BLOCKS = 20_000_000
GONE = -1


class Surface(NamedTuple):
    """A topography or a survey, as it was understood."""

    path: Path
    elevation: Floats  # (rows, columns) of the grid; NaN where there is none
    floor: Floats  # the same of the rows that it was laid over
    top: Floats


@dataclass(frozen=True)
class Geometry:
    """How a file's rows make up blocks. Rows count from 0 as in the file, and those of filled cells follow."""

    centroids: Floats  # (rows, 3) in the user's coordinates
    block_of_row: Ints  # GONE where the row is mined already, above the topography, or ignored
    rows: Ints  # (N,) each block's first row
    grid: Grid | None
    is_worked: Bools  # by row: whether `mined` or a survey has taken any of it
    volume: Floats | float = 1  # of each row's block or sub-block
    rock_share: Floats | None = None  # of each row, below the topography
    height: Floats | float = 0  # of each row's block or sub-block
    surfaces: Sequence[Surface] = ()

    @cached_property
    def is_merged(self) -> bool:
        return len(self.rows) < int((self.block_of_row != GONE).sum())

    @property
    def block_of_rock(self) -> Ints:
        """`block_of_row`, without the empty block of a mine that is worked out."""
        return self.block_of_row if self.rock_share is None else np.where(self.rock_share > 0, self.block_of_row, GONE)

    def total(self, values: Floats) -> Floats:
        """Values by row, summed by block."""
        if not self.is_merged:
            return values[self.rows]
        return np.asarray(np.bincount(self.block_of_row - GONE, values)[1:], dtype=np.float64)


def geometry_columns(mine: Mine) -> list[str]:
    """The columns of the block file that are neither coordinates nor fields."""
    phase = mine.pushbacks.column if mine.pushbacks and not mine.pushbacks.blocks else None
    columns = (
        mine.earliest,
        mine.latest,
        slope_column(mine.slope),
        phase,
        mine.resource_class.column if mine.resource_class else None,
    )
    return [*(mine.sub_block_size or ()), *filter(None, [*columns, mine.id])]


def read_geometry(study: Study, name: str, mine: Mine, records: Records) -> tuple[Geometry, Floats]:
    """The mine's geometry, and for each row of the file the centre of the grid cell that it lies in."""
    table, centroids = records.table, records.centroids
    is_gone = already_mined(study.spec, mine, table)
    if is_gone.all() or (mine.precedence and is_gone.any()):
        fault = "cannot go with 'precedence'" if mine.precedence else "every block is"
        cure = "Leave the cell blank for a block with no latest period."
        table.refuse(is_gone, f"0 in '{mine.latest}' means mined already, which {fault}. {cure}")
    if mine.block_size is None:
        is_worked = _listed_as_mined(study, name, centroids)
        is_gone, share = _with_one_left(is_worked, None, is_worked)
        block_of_row = np.where(is_gone, GONE, np.cumsum(~is_gone) - 1)
        return Geometry(centroids, block_of_row, np.flatnonzero(~is_gone), None, is_worked, rock_share=share), centroids
    if max(mine.ignore_rows, default=0) > table.rows or len(set(mine.ignore_rows)) == table.rows:
        raise GpuoptError(f"{table.path}: there are {table.rows:,} rows. Check ignore_rows.")
    used = np.delete(np.arange(table.rows), np.array(mine.ignore_rows, dtype=int) - 1)
    part, cells = table.select(used), np.empty((table.rows, 3), dtype=np.int64)
    sizes = np.array([mine.block_size])  # one row for all, unless each has its own
    if mine.sub_block_size:
        sizes = np.tile(sizes, (table.rows, 1))
        sizes[used] = np.column_stack([part.numbers(column) for column in mine.sub_block_size])
        fitted, first = fit_parents(part, centroids[used], sizes[used], mine.block_size, mine.rotation)
    else:
        fitted, first = fit_cells(part, centroids[used], mine.block_size, mine.rotation)
    cells[:], cells[used] = fitted[0], fitted  # an ignored row must not stretch the grid
    is_gone[np.array(mine.ignore_rows, dtype=int) - 1] = True

    def centres(cells: Ints) -> Floats:
        return turned(first + cells[:, ::-1] * np.array(mine.block_size), -mine.rotation)

    parents, holes = centres(cells), _holes(mine, cells, first[2])
    if mine.fill:
        cells, centroids = np.vstack([cells, holes]), np.vstack([centroids, centres(holes)])
        sizes = np.vstack([sizes, np.tile(mine.block_size, (len(holes), 1))]) if mine.sub_block_size else sizes
    elif len(holes):
        warn(
            f"{table.path}: {len(holes):,} cells that lie beneath blocks and above others have no row, as at "
            f"{describe(centres(holes[:1])[0])}. They count as air, which is free to strip. If they are waste, add "
            "'fill: {fields: {...}}' to the mine."
        )
    is_gone, share = np.pad(is_gone, (0, len(cells) - table.rows)), None
    heights = np.broadcast_to(sizes[:, 2], len(cells))

    block_size, surfaces = mine.block_size, list[Surface]()

    def share_below(given: Topography, is_survey: bool) -> Floats:
        share, rows, path = np.zeros(len(cells)), centroids[~is_gone], study.path(given.file)
        ground = ground_over(path, given, rows, block_size)
        share[~is_gone] = rock_shares(path, ground, rows, heights[~is_gone], is_survey)
        own, half = cells[~is_gone] // mine.reblock[::-1], heights[~is_gone] / 2
        floor, top = -_by_column(half - rows[:, 2], own), _by_column(rows[:, 2] + half, own)
        surfaces.append(Surface(path, _by_column(ground, own), floor, top))
        return share

    if mine.topography:
        is_gone = (share := share_below(mine.topography, is_survey=False)) == 0
    is_worked = ~is_gone & _listed_as_mined(study, name, centres(cells))
    is_emptied = is_worked.copy()
    for survey in mine.surveys:
        before, surveyed = ~is_gone if share is None else share, share_below(survey, is_survey=True)
        share, is_worked = np.minimum(before, surveyed), is_worked | (surveyed < before)
        is_emptied |= share == 0
    is_gone, share = _with_one_left(is_gone | is_emptied, share, is_worked)
    cells = cells // mine.reblock[::-1]
    kept, block_of_row = np.flatnonzero(~is_gone), np.full(len(cells), GONE)
    _, first_kept, block_of_row[kept] = np.unique(cell_keys(cells)[kept], return_index=True, return_inverse=True)
    rows = kept[first_kept]
    if len(rows) > MAX_BLOCKS:
        raise GpuoptError(f"{table.path}: {len(rows):,} blocks, above the limit of {MAX_BLOCKS:,}. Use 'reblock'.")
    x, y, z = np.multiply(mine.block_size, mine.reblock).tolist()
    west, south, floor = (first - np.divide(mine.block_size, 2)).tolist()
    grid = Grid(
        cells[rows], (x, y, z), mine.rotation, (west, south, floor), tuple(cells[~is_gone | is_worked].max(axis=0) + 1)
    )
    volume = sizes.prod(axis=1) if mine.sub_block_size else math.prod(mine.block_size)
    return Geometry(centroids, block_of_row, rows, grid, is_worked, volume, share, heights, surfaces), parents


def _by_column(values: Floats, cells: Ints) -> Floats:
    """(rows, columns): the highest of the values in each column of cells."""
    np.fmax.at(found := np.full([axis.max() + 1 for axis in cells.T[1:]], np.nan), tuple(cells.T[1:]), values)
    return found


def _listed_as_mined(study: Study, name: str, centres: Floats) -> Bools:
    path = study.spec.mines[name].mined
    return read_mined(study.path(path), study.spec.mines, name, centres) if path else np.zeros(len(centres), dtype=bool)


def _with_one_left(is_gone: Bools, share: Floats | None, is_worked: Bools) -> tuple[Bools, Floats | None]:
    """A mine that is worked out keeps one empty block, since it may still have a closure to pay."""
    if not is_gone.all():
        return is_gone, share
    return np.arange(len(is_gone)) != is_worked.argmax(), np.zeros(len(is_gone))


def _holes(mine: Mine, cells: Ints, lowest: float) -> Ints:
    """The empty cells that some block's slope takes in, and that lie beneath a block or the level to fill up to."""
    if mine.precedence or mine.block_size is None:
        return cells[:0]
    dx, dy, dz = mine.block_size
    up_to = math.floor((mine.fill.up_to - lowest) / dz + 1e-6) if mine.fill and mine.fill.up_to is not None else -1
    levels, *plan = (int(axis.max()) + 1 for axis in cells.T)
    is_rock = np.zeros((max(levels, min(up_to + 1, 10 * levels + 100)), *plan), dtype=bool)
    is_rock[tuple(cells.T)] = True
    is_hole = np.logical_or.accumulate(is_rock[::-1])[::-1]
    is_hole[: max(up_to + 1, 0)] = True
    is_hole &= ~is_rock
    if is_hole.any():
        from scipy.ndimage import distance_transform_edt

        beyond = np.full(plan, np.inf)  # how far each cell lies outside the cones of the blocks below
        for rock, hole in zip(is_rock, is_hole, strict=True):
            beyond -= dz / math.tan(math.radians(flattest(mine.slope.walls) if mine.slope else 90))
            hole &= beyond <= 1e-9 * dz
            beyond = np.minimum(beyond, distance_transform_edt(~rock, (dy, dx))) if rock.any() else beyond
    return np.argwhere(is_hole)
