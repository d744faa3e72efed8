"""The pushbacks and the periods as DXF drawings, in the user's coordinates: surfaces, solids, ramps and strings."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuopt.blocks.grid import Grid
from gpuopt.blocks.squares import volume_of
from gpuopt.formats.dxf_writer import Drawing
from gpuopt.plans.plan import Plan
from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.bench_strings import bench_strings
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.solids import skin_of
from gpuopt.storage.tables.stored_table import StoredTable
from gpuopt.storage.tables.surfaces import columns_of, tops_after
from gpuopt.support.arrays import Bools, Floats, Ints

_RIM = 2  # columns around the pit that a surface takes in


def drawings(problem: Problem, plan: Plan) -> Iterator[tuple[str, str]]:
    """The name and the text of each drawing of each mine with pushbacks."""
    for _, deposit, blocks in problem.mines_with_pushbacks():
        design, stem = plan.design[blocks], f"pushbacks/{deposit.name}"
        numbers, rank = design.ranked()
        if len(numbers):
            sheet = _Sheet(deposit.grid, rank < len(numbers))
            yield f"{stem}_pushbacks.dxf", sheet.drawing("PUSHBACK", numbers, rank)
            yield f"{stem}_periods.dxf", sheet.drawing("PERIOD", np.arange(1, problem.periods + 1), plan.period[blocks])
            yield f"{stem}_solids.dxf", _solids(deposit.grid, numbers, rank)
            if design.ramps:
                yield f"{stem}_ramps.dxf", _ramps(design, deposit.ramp.width)
            if deposit.constraints.face_angle:
                yield f"{stem}_strings.dxf", _toes_and_crests(deposit, design)


def _layer(kind: str, number: int, last: int) -> str:
    return f"{kind}_{number:0{len(str(last))}}"


def _solids(grid: Grid, numbers: Ints, rank: Ints) -> str:
    drawing = Drawing()
    for place, number in enumerate(numbers):
        vertices, triangles = skin_of(volume_of(grid, rank == place, False))
        layer = drawing.add_layer(f"{_layer('PUSHBACK', number, numbers[-1])}_SOLID", place + 1)
        drawing.add_triangles(layer, grid.on_the_map(vertices * grid.size), triangles)
    return drawing.text()


def _ramps(design: PushbackDesign, width: float) -> str:
    drawing, numbers = Drawing(), design.ranked()[0]
    for line in (each for each in design.ramps if len(each.points) > 1):
        name = f"{_layer('PUSHBACK', line.pushback, numbers[-1])}_RAMP_{line.number}"
        colour, ahead = int(np.searchsorted(numbers, line.pushback)) + 1, np.gradient(line.points[:, :2], axis=0)
        heading = np.arctan2(ahead[:, 1], ahead[:, 0])
        aside = width / 2 * np.column_stack([-np.sin(heading), np.cos(heading), 0 * heading])
        drawing.add_string(drawing.add_layer(name, colour), line.points)
        edges = drawing.add_layer(f"{name}_EDGES", colour)
        for side in (1, -1):
            drawing.add_string(edges, (line.points + side * aside).round(3))
    return drawing.text()


def _toes_and_crests(deposit: Deposit, design: PushbackDesign) -> str:
    """Of the whole pit after each pushback, with that pushback's ramps."""
    drawing, grid, (numbers, rank) = Drawing(), deposit.grid, design.ranked()
    for place, number in enumerate(numbers):
        roads = [grid.on_the_grid(each.points) for each in design.ramps if each.pushback == number]
        name = _layer("PUSHBACK", number, numbers[-1])
        layers = [drawing.add_layer(f"{name}_{kind}", place + 1) for kind in ("TOES", "CRESTS")]
        for strings in bench_strings(deposit, rank <= place, roads):
            for layer, lines in zip(layers, strings, strict=True):
                for line in lines:
                    drawing.add_string(layer, grid.on_the_map(line).round(3))
    return drawing.text()


class _Sheet:
    """The part of one mine's grid that is drawn. All its surfaces have the same triangles in plan."""

    def __init__(self, grid: Grid, is_in_pit: Bools) -> None:
        self._grid, pit = grid, grid.cells[is_in_pit, 1:]
        places = grid.cells[columns_of(grid)[0], 1:]
        self._is_drawn = ((places >= pit.min(axis=0) - _RIM) & (places <= pit.max(axis=0) + _RIM)).all(axis=1)
        corners = places[self._is_drawn, None] + [(0, 0), (0, 1), (1, 1), (1, 0)]
        self._places, vertex = np.unique(corners.reshape(-1, 2), axis=0, return_inverse=True)
        self._vertex = vertex.reshape(-1, 4)
        self._faces = self._vertex[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)

    def drawing(self, kind: str, numbers: Ints, step: Ints) -> str:
        """The ground before the first step and after each, and each step's benches. `step` is each block's place among
        `numbers`, or their count if it stays."""
        drawing, steps = Drawing(), volume_of(self._grid, step.astype(np.int16), -1)
        for done, tops in reversed(list(tops_after(self._grid, step, len(numbers)))):
            name = _layer(kind, numbers[done - 1] if done else 0, numbers[-1])
            drawing.add_triangles(drawing.add_layer(f"{name}_SURFACE", done), self._vertices(tops), self._faces)
            if done:
                drawing.add_layer(f"{name}_BENCHES", done)
            for level in np.unique(self._grid.cells[step == done - 1, 0]):
                for outline in _outlines(steps[level] == done - 1):
                    drawing.add_outline(f"{name}_BENCHES", self._on_the_map(outline, np.full(len(outline), level)))
        return drawing.text()

    def _vertices(self, tops: Ints) -> Floats:
        """Each corner is at the mean height of its columns, weighted by the triangles that meet there, so that the
        volume under the surface is exactly the blocks'."""
        triangles = np.broadcast_to([2, 1, 2, 1], self._vertex.shape)
        sums = (
            np.bincount(self._vertex.ravel(), w.ravel()) for w in (triangles * tops[self._is_drawn, None], triangles)
        )
        return self._on_the_map(self._places, np.divide(*sums))

    def _on_the_map(self, places: Any, levels: Any) -> Floats:
        return self._grid.on_the_map(np.column_stack([places[:, ::-1], levels]) * self._grid.size)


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
    tuple(f"pushbacks/*_{kind}.dxf" for kind in ("pushbacks", "periods", "solids", "ramps", "strings")),
    lambda run: drawings(run.problem, run.plan),
)
