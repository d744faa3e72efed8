"""The ground that a plan's first periods leave: the cells that are mined, and the pushbacks of the rest."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.blocks.geometry import GONE
from gpuopt.blocks.grid import OFF_GRID, Grid, describe, nearest_within, turned
from gpuopt.blocks.ground.topography import ground_over
from gpuopt.blocks.phases import HIGHEST_NUMBER, OUTSIDE, outside_last
from gpuopt.blocks.places import read_places
from gpuopt.blocks.squares import volume_of
from gpuopt.loading.study import Study
from gpuopt.problem.deposit import Deposit
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.study.schema import Mine, Topography
from gpuopt.support.arrays import Bools, Floats, Ints
from gpuopt.support.errors import GpuoptError, OffGridError
from gpuopt.support.warnings import warn

_MOST_RAISED = 0.1  # of the ground that a survey covers; so much may be dumps and fill


def mined_table(study: Study, deposit: Deposit, is_mined: Bools) -> Any:
    """The centres of the cells of these blocks, and of those that the study lists as mined. None if there are none."""
    mine, geometry = study.spec.mines[deposit.name], deposit.geometry
    points = geometry.centroids[np.append(is_mined, False)[geometry.block_of_row]]
    if mine.mined:
        points = np.vstack([read_places(study.path(mine.mined), [], study.spec.mines, deposit.name)[1], points])
    if mine.block_size:
        corner, size = np.array(deposit.grid.corner), np.array(mine.block_size)
        cells = np.unique(np.floor((turned(points, mine.rotation) - corner) / size), axis=0)
        points = turned(corner + (cells + 0.5) * size, -mine.rotation).round(4)
    return _table(deposit.name, points) if len(points) else None


def design_table(deposit: Deposit, design: PushbackDesign, newer: Deposit | None) -> Any:
    """The whole design, with its mined part, by the rows of the deposit or of a newer model. A block that only the
    newer one has joins the first pushback that needs it. None if the design is empty."""
    (grid, whole), geometry = design.with_worked(deposit), (newer or deposit).geometry
    pushback = _at(grid, whole.pushback, geometry.centroids, OUTSIDE)
    if newer:
        needed = outside_last(pushback[newer.rows])
        newer.precedence.slopes_alone.advance_to_fit(needed, HIGHEST_NUMBER + 1)
        needed[needed > HIGHEST_NUMBER] = OUTSIDE
        pushback = np.where(geometry.block_of_row == GONE, pushback, needed[geometry.block_of_row])
    rows = np.flatnonzero((pushback != OUTSIDE) & ((geometry.block_of_row != GONE) | geometry.is_worked))
    return _table(deposit.name, geometry.centroids[rows], pushback=pushback[rows]) if len(rows) else None


def earlier_blocks(deposit: Deposit, later: Deposit, mine: Mine, is_same_file: bool) -> Ints:
    """For each block of the later deposit, that of the earlier one in its place; -1 if there is none."""
    if is_same_file:
        return deposit.geometry.block_of_row[later.rows]
    if mine.block_size:
        return _at(deposit.grid, np.arange(len(deposit.rows)), later.centroids, -1)
    return nearest_within(deposit.centroids, later.centroids, mine, OFF_GRID)


def require_same_grid(deposit: Deposit, read_newer: Callable[[], Deposit], mine: Mine, path: Path) -> None:
    """Refuse a newer model whose cells are not the earlier one's."""
    cure = "Export it on the grid that the plan was made on, or write a new study with the pit as its 'topography'."
    try:
        newer = read_newer()
    except OffGridError as error:
        raise GpuoptError(f"{error.fault}, so it is on another grid. {cure}") from None
    if mine.block_size:
        steps = np.subtract(newer.grid.corner, deposit.grid.corner) / mine.block_size
        if (np.abs(steps - steps.round()) > 2 * OFF_GRID).any():
            offset = describe(((steps - steps.round()) * mine.block_size).round(3))
            raise GpuoptError(f"{path}: it is on another grid, whose cells are off the plan's by {offset}. {cure}")
        for axis, name in enumerate("zyx"):
            old, new = (np.gcd.reduce(np.diff(np.unique(each.grid.cells[:, axis]))) for each in (deposit, newer))
            if new > old > 0:
                raise GpuoptError(f"{path}: it is on another grid, with {new / old:g} times the step in {name}. {cure}")
    if (earlier_blocks(deposit, newer, mine, is_same_file=False) < 0).all():
        raise GpuoptError(f"{path}: it is on another grid, and has no block where the plan's model has one. {cure}")


def require_not_above(study: Study, deposit: Deposit, survey: Topography) -> None:
    """Refuse a surface that lies more than a bench above the ground on which the plan began. Over a little of the
    ground that has never been mined, that is only a warning."""
    mine, path = study.spec.mines[deposit.name], Path(survey.file)
    if not mine.block_size or mine.precedence:
        raise GpuoptError(
            f"{path}: mines.{deposit.name} has no 'slope' on a grid, which a surface needs. Drop surface=."
        )
    centres, last, is_worked = _ground_by_column(study, deposit)
    rise = ground_over(path, survey, centres, mine.block_size) - last
    if not (is_above := rise > 1.001 * deposit.grid.size[2]).any():
        return
    is_refilled = is_above & is_worked
    worst = np.where(is_refilled if is_refilled.any() else is_above, rise, 0).argmax()
    fault = (
        f"{path}: it lies above the last surface of {deposit.name} in {is_above.sum():,} of the "
        f"{np.isfinite(rise).sum():,} columns of blocks that it covers, "
        f"by {rise[worst]:.4g} at {describe(centres[worst, :2])}"
    )
    if is_refilled.any() or is_above.sum() > _MOST_RAISED * np.isfinite(rise).sum():
        raise GpuoptError(
            f"{fault}. Give the pit as it is now, in the model's elevations. If the last surface was wrong, correct "
            "the study's 'topography' or 'mined' first."
        )
    warn(f"{fault}. That is taken for dumps or fill, and adds no rock.")


def _ground_by_column(study: Study, deposit: Deposit) -> tuple[Floats, Floats, Bools]:
    """Each column's centre, the elevation of its ground, and whether it has been mined."""
    mine, geometry, grid = study.spec.mines[deposit.name], deposit.geometry, deposit.grid
    rows = np.flatnonzero((geometry.block_of_row != GONE) | geometry.is_worked)
    places, column = np.unique(grid.cells_at(geometry.centroids[rows])[:, 1:], axis=0, return_inverse=True)
    centres = turned(grid.corner + (np.pad(places[:, ::-1], ((0, 0), (0, 1))) + 0.5) * grid.size, -grid.rotation)
    height = np.broadcast_to(geometry.height, len(geometry.centroids))[rows]
    floor, is_rock = geometry.centroids[rows, 2] - height / 2, geometry.block_of_row[rows] != GONE
    tops = floor + height * (1 if geometry.rock_share is None else geometry.rock_share[rows])
    ground, column = np.full(len(places), np.inf), column.ravel()
    np.minimum.at(ground, column, floor)
    np.maximum.at(ground, column[is_rock], tops[is_rock])
    is_worked = np.bincount(column, geometry.is_worked[rows]) > 0
    if given := mine.topography:  # it may lie above the model's top
        natural = ground_over(study.path(given.file), given, centres, mine.block_size or grid.size)
        ground = np.where(is_worked, ground, np.fmax(ground, natural))
    return centres, ground, is_worked


def _at(grid: Grid, values: Ints, points: Floats, otherwise: int) -> Ints:
    """The values of the grid's blocks at these points."""
    cells = grid.cells_at(points)
    is_inside = ((cells >= 0) & (cells < grid.shape)).all(axis=1)
    return np.where(is_inside, volume_of(grid, values, otherwise)[tuple(cells.T * is_inside)], otherwise)


def _table(mine: str, points: Floats, **columns: Ints) -> Any:
    return pa.table({"mine": pa.repeat(mine, len(points)), **dict(zip("xyz", points.T, strict=True)), **columns})
