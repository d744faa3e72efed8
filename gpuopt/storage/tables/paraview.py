"""schedule.vtu: every block as a box on the map, with its period, for ParaView."""

import numpy as np

from gpuopt.blocks.grid import turned
from gpuopt.formats.vtu import HEXAHEDRON, VERTEX, Mesh, Packed, mesh_of, packed, vtu_file
from gpuopt.plans.plan import Plan
from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem
from gpuopt.storage.tables.stored_table import one_file
from gpuopt.study.cost_lines import own_attributes
from gpuopt.study.grades import grades_of
from gpuopt.study.schema import Spec
from gpuopt.support.arrays import Array, Floats, Ints

# The steps (z, y, x) to a box's corners, in VTK's order.
_BOX = np.array([(z, y, x) for z in (0, 1) for y, x in ((0, 0), (0, 1), (1, 1), (1, 0))])


def schedule_file(problem: Problem, plan: Plan) -> bytes:
    """A block that is never mined has period 0. Amounts are means over the realizations."""
    spec, deposits = problem.spec, problem.deposits
    classes = list(dict.fromkeys(name for deposit in deposits for name in deposit.classes.names))
    whole: dict[str, Array] = {
        "period": (plan.period + 1) % (problem.periods + 1),
        "mine": np.repeat(np.arange(len(deposits)), np.diff(problem.first_block)),
        "block": np.concatenate([each.rows for each in deposits]),
    }
    if spec.has_pushbacks:
        whole["pushback"] = plan.design.pushback
    if len(classes) > 1:
        by_mine = (np.take([*map(classes.index, each.classes.names)], each.classes.of_block) for each in deposits)
        whole["class"] = np.concatenate(list(by_mine))
    by_cell = {name: packed(each.astype(np.int32)) for name, each in whole.items()}
    by_cell["years"] = packed(np.append(problem.calendar.years[1:], np.nan).astype(np.float32)[plan.period])
    by_cell |= problem.shared.once(
        ("amounts in VTK", repr(grades_of(spec))), problem.amounts, lambda: _amounts(problem)
    )
    mesh = problem.shared.once("mesh", [each.geometry for each in deposits], lambda: _mesh(deposits))
    texts = {"mines": list(spec.mines), "periods": ["never", *problem.calendar.names[1:-1]], "classes": classes}
    return vtu_file(mesh, by_cell, texts)


def _amounts(problem: Problem) -> dict[str, Packed]:
    figures = mean_figures(problem.spec, np.hstack([each.mean_amounts for each in problem.deposits]))
    return {name: packed(each.astype(np.float32)) for name, each in figures.items()}


def mean_figures(spec: Spec, amounts: Floats) -> dict[str, Floats]:
    """Each block's amounts and grades, by the names that a viewer shows."""
    totals = {f"total_{name}": each for name, each in zip(own_attributes(spec), amounts, strict=False)}
    return totals | {f"grade_{each.name}": each.of(spec, amounts) + 0 * amounts[0] for each in grades_of(spec)}


def _mesh(deposits: list[Deposit]) -> Mesh:
    points, corners = zip(*map(_boxes, deposits), strict=True)
    first_point = np.cumsum([0, *map(len, points)])
    return mesh_of(
        np.vstack(points),
        np.concatenate([each + int(first) for each, first in zip(corners, first_point, strict=False)]),
        np.concatenate([np.full(len(each.rows), HEXAHEDRON if each.geometry.grid else VERTEX) for each in deposits]),
    )


def _boxes(deposit: Deposit) -> tuple[Floats, Ints]:
    """The corners on the map, and each block's among them. A mine with no grid has its centroids."""
    if not (grid := deposit.geometry.grid):
        return deposit.centroids, np.arange(len(deposit.rows))
    shape = tuple(grid.shape + 1)
    keys = np.ravel_multi_index(tuple(grid.cells.T), shape)[:, None] + np.ravel_multi_index(tuple(_BOX.T), shape)
    is_corner = np.zeros(int(np.prod(shape)), dtype=bool)
    is_corner[keys] = True
    places = np.column_stack(np.unravel_index(np.flatnonzero(is_corner), shape)[::-1])
    return turned(grid.corner + places * grid.size, -grid.rotation), (is_corner.cumsum(dtype=np.int32) - 1)[
        keys
    ].ravel()


TABLE = one_file("schedule.vtu", schedule_file)
