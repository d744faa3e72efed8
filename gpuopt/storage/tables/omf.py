"""schedule.omf: each mine's blocks with their periods, and its ground after each period, for mine planning programs."""

import logging
from collections.abc import Iterator
from functools import partial

import numpy as np

from gpuopt.blocks.grid import Grid, turned
from gpuopt.formats.omf.writer import Named, OmfWriter, Packed, packed
from gpuopt.plans.plan import Plan
from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem
from gpuopt.storage.tables.paraview import mean_figures
from gpuopt.storage.tables.stored_table import one_file
from gpuopt.storage.tables.surfaces import columns_of, tops_after
from gpuopt.study.grades import grades_of
from gpuopt.support.arrays import Array, Ints

MOST_CELLS = 30_000_000  # of a mine's box, since OMF 1 has a value for each


def schedule_file(problem: Problem, plan: Plan) -> bytes | None:
    """A block that is never mined has period 0, and a cell with no block has no value."""
    writer, has_models = OmfWriter(), False
    for _, deposit, blocks in problem.mines():
        if not (grid := deposit.geometry.grid):
            continue
        if grid.shape.prod() > MOST_CELLS:
            logging.getLogger(__name__).info(
                "%s has over %s cells, so it is not in OMF", deposit.name, f"{MOST_CELLS:,}"
            )
            continue
        cells: dict[str, Packed | Named] = {"period": _in_box(grid, (plan.period[blocks] + 1) % (problem.periods + 1))}
        if deposit.pushbacks:
            cells["pushback"] = _in_box(grid, plan.design.pushback[blocks])
        key = "amounts in OMF", deposit.name, repr(grades_of(problem.spec))
        cells |= problem.shared.once(key, problem.amounts, partial(_fixed_values, problem, deposit))
        widths = [np.full(count, size) for count, size in zip(grid.shape[::-1], grid.size, strict=True)]
        writer.add_block_model(
            deposit.name, grid.on_the_map(np.zeros(3)), turned(np.eye(3), -grid.rotation), widths, cells
        )
        for surface in _surfaces(deposit, plan.period[blocks], problem.periods):
            writer.add_surface(*surface)
        has_models = True
    return writer.file(problem.spec.name or "Mine plan") if has_models else None


def _in_box(grid: Grid, values: Array, empty: float = np.nan) -> Packed:
    box = np.full(grid.shape[::-1], empty)
    box[tuple(grid.cells.T[::-1])] = values
    return packed(box)


def _fixed_values(problem: Problem, deposit: Deposit) -> dict[str, Packed | Named]:
    """Those that no plan changes. Seven digits pack much better than sixteen."""
    grid, figures = deposit.grid, mean_figures(problem.spec, deposit.mean_amounts)
    found: dict[str, Packed | Named] = {name: _in_box(grid, each.astype(np.float32)) for name, each in figures.items()}
    if len(deposit.classes.names) > 1:
        found["class"] = Named(_in_box(grid, deposit.classes.of_block, -1), list(deposit.classes.names))
    return found


def _surfaces(deposit: Deposit, period: Ints, periods: int) -> Iterator[tuple[str, Packed, Packed]]:
    """Through the tops of the columns of blocks, at the start and after each period in which the mine works."""
    grid = deposit.grid
    cells = grid.cells[columns_of(grid)[0]]
    vertex = np.full(grid.shape[1:], -1)
    vertex[cells[:, 1], cells[:, 2]] = np.arange(len(cells))
    corners = np.stack([vertex[:-1, :-1], vertex[:-1, 1:], vertex[1:, 1:], vertex[1:, :-1]], axis=-1)
    triangles = corners[..., [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    if not len(triangles := triangles[triangles.min(axis=1) >= 0]):
        return
    middles, faces = grid.on_the_map((cells[:, ::-1] + 0.5) * grid.size), packed(triangles)
    ends = {0, *(np.unique(period) + 1).tolist()}
    for end, top in reversed([each for each in tops_after(grid, period, periods) if each[0] in ends]):
        vertices = np.column_stack([middles[:, :2], deposit.floor(top)]).round(3)
        yield f"{deposit.name}_{end:0{len(str(periods))}}", packed(vertices), faces


TABLE = one_file("schedule.omf", schedule_file)
