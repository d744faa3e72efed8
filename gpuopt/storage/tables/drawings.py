"""The pushbacks and the periods as DXF drawings, in the user's coordinates: surfaces and bench outlines."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuopt.blocks.grid import Grid, turned
from gpuopt.blocks.squares import volume_of
from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import Problem
from gpuopt.storage.tables.stored_table import StoredTable
from gpuopt.storage.tables.surfaces import columns_of, tops_after
from gpuopt.support.arrays import Bools, Floats, Ints

_RIM = 2  # columns around the pit that a surface takes in
_COLOURS = (5, 3, 30, 6, 4, 1, 2, 200)  # AutoCAD's numbers


def drawings(problem: Problem, plan: Plan) -> Iterator[tuple[str, str]]:
    """The name and the text of each drawing of each mine with pushbacks."""
    for _, deposit, blocks in problem.mines_with_pushbacks():
        numbers, rank = plan.design[blocks].ranked()
        if len(numbers):
            sheet = _Sheet(deposit.grid, rank < len(numbers))
            yield f"pushbacks/{deposit.name}_pushbacks.dxf", sheet.drawing("PUSHBACK", numbers, rank)
            periods = np.arange(1, problem.periods + 1)
            yield f"pushbacks/{deposit.name}_periods.dxf", sheet.drawing("PERIOD", periods, plan.period[blocks])


class _Sheet:
    """The part of one mine's grid that is drawn. All its surfaces have the same triangles in plan."""

    def __init__(self, grid: Grid, is_in_pit: Bools) -> None:
        self._grid, pit = grid, grid.cells[is_in_pit, 1:]
        places = grid.cells[columns_of(grid)[0], 1:]
        self._is_drawn = ((places >= pit.min(axis=0) - _RIM) & (places <= pit.max(axis=0) + _RIM)).all(axis=1)
        corners = places[self._is_drawn, None] + [(0, 0), (0, 1), (1, 1), (1, 0)]
        self._places, vertex = np.unique(corners.reshape(-1, 2), axis=0, return_inverse=True)
        self._vertex = vertex.reshape(-1, 4)
        self._faces: Any = self._vertex[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3).tolist()

    def drawing(self, kind: str, numbers: Ints, step: Ints) -> str:
        """The ground before the first step and after each, and each step's benches. `step` is each block's place among
        `numbers`, or their count if it stays."""
        from ezdxf.filemanagement import new

        document, steps = new("R2010", units=0), volume_of(self._grid, step.astype(np.int16), -1)
        space, digits = document.modelspace(), len(str(numbers[-1]))
        for done, tops in reversed(list(tops_after(self._grid, step, len(numbers)))):
            name, colour = f"{kind}_{numbers[done - 1] if done else 0:0{digits}}", _COLOURS[done % len(_COLOURS)]
            document.layers.add(f"{name}_SURFACE", color=colour)
            with space.add_mesh({"layer": f"{name}_SURFACE"}).edit_data() as mesh:
                mesh.vertices, mesh.faces = self._vertices(tops).tolist(), self._faces
            if done:
                document.layers.add(f"{name}_BENCHES", color=colour)
            for level in np.unique(self._grid.cells[step == done - 1, 0]):
                for outline in _outlines(steps[level] == done - 1):
                    points = self._on_the_map(outline, np.full(len(outline), level))
                    settings = {"layer": f"{name}_BENCHES", "elevation": points[0, 2]}
                    space.add_lwpolyline(points[:, :2].tolist(), close=True, dxfattribs=settings)
        document.write(text := io.StringIO())
        return text.getvalue()

    def _vertices(self, tops: Ints) -> Floats:
        """Each corner is at the mean height of its columns, weighted by the triangles that meet there, so that the
        volume under the surface is exactly the blocks'."""
        triangles = np.broadcast_to([2, 1, 2, 1], self._vertex.shape)
        sums = (
            np.bincount(self._vertex.ravel(), w.ravel()) for w in (triangles * tops[self._is_drawn, None], triangles)
        )
        return self._on_the_map(self._places, np.divide(*sums))

    def _on_the_map(self, places: Any, levels: Any) -> Floats:
        grid = self._grid
        return turned(np.column_stack([places[:, ::-1], levels]) * grid.size + grid.corner, -grid.rotation).round(3)


def _outlines(is_inside: Bools) -> Iterator[Ints]:
    """The closed lines around these cells of a bench, as the corners (y, x) at which they turn."""
    from contourpy import contour_generator

    # Each cell is sampled just inside its corners, so the contours follow the cells' edges.
    samples = np.pad(is_inside, 1).repeat(2, axis=0).repeat(2, axis=1)
    y, x = ((np.arange(count) + 1) // 2 - 1 + np.resize([0.01, -0.01], count) for count in samples.shape)
    for line in contour_generator(x, y, samples.astype(float)).lines(0.5):
        corners = np.asarray(line).round().astype(int)[:, ::-1]
        corners = corners[(corners != np.roll(corners, 1, axis=0)).any(axis=1)]
        heading = corners - np.roll(corners, 1, axis=0)
        yield corners[(heading != np.roll(heading, -1, axis=0)).any(axis=1)]


TABLE = StoredTable(
    ("pushbacks/*_pushbacks.dxf", "pushbacks/*_periods.dxf"), lambda run: drawings(run.problem, run.plan)
)
