"""What a reader of surfaces gives. readers.py lists them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gpuopt.formats.damage import require_at_most, require_room
from gpuopt.formats.limits import (
    MOST_GRID_CELLS,
    MOST_SURFACE_BYTES,
    TOO_LARGE_CURE,
)
from gpuopt.support.arrays import Array, Floats, Ints

SURFACE_FORMATS = "DXF, OBJ, GeoTIFF or a table of points"
UNNAMED = ""  # the layer of a format that has none


@dataclass(frozen=True)
class Mesh:
    vertices: Floats  # (n, 3)
    triangles: Ints  # (F, 3) places in `vertices`


@dataclass(frozen=True)
class Survey:
    """Points that are yet to be joined, and the break lines between them."""

    points: Floats  # (n, 3)
    segments: Ints = field(default_factory=lambda: np.empty((0, 2), int))  # (m, 2) places in `points`, line by line

    def only(self, is_kept: Array) -> "Survey":
        """With these points, and the segments between them."""
        places = np.cumsum(is_kept) - 1
        return Survey(self.points[is_kept], places[self.segments[is_kept[self.segments].all(axis=1)]])


@dataclass(frozen=True)
class Drawing:
    """By layer. A layer may have both kinds."""

    meshes: dict[str, Mesh] = field(default_factory=dict)
    surveys: dict[str, Survey] = field(default_factory=dict)

    @property
    def layers(self) -> list[str]:
        return list(dict.fromkeys([*self.meshes, *self.surveys]))

    def only(self, layers: Iterable[str]) -> "Drawing":
        """Letter case does not count."""
        kept = set(map(str.casefold, layers))
        meshes = {layer: mesh for layer, mesh in self.meshes.items() if layer.casefold() in kept}
        return Drawing(meshes, {layer: own for layer, own in self.surveys.items() if layer.casefold() in kept})


@dataclass(frozen=True)
class Raster:
    heights: Array  # (rows, columns); NaN where there is none
    first: tuple[float, float]  # x and y of the first cell's centre
    column_step: tuple[float, float]
    row_step: tuple[float, float]


def survey_of_lines(points: Floats, line: Array) -> Survey:
    """A break line runs through each run of points that have one number in `line`."""
    starts = np.flatnonzero(line[1:] == line[:-1])
    return Survey(points, np.column_stack([starts, starts + 1]))


def joined_surveys(surveys: Sequence[Survey]) -> Survey:
    if len(surveys) == 1:
        return surveys[0]
    firsts = np.cumsum([0, *(len(each.points) for each in surveys)])
    segments = [each.segments + first for each, first in zip(surveys, firsts, strict=False)]
    return Survey(np.vstack([each.points for each in surveys]), np.vstack(segments))


def fanned(polygons: Ints) -> Ints:
    """(F, 3): the triangles of polygons that all have the same number of corners."""
    return np.vstack([polygons[:, [0, at, at + 1]] for at in range(1, polygons.shape[1] - 1)])


def require_size(path: Path, most: int = MOST_SURFACE_BYTES, copies: float = 1) -> None:
    """Refuse a file above its format's limit, or one that there is no room to read if that takes so many copies."""
    require_at_most(path, path.stat().st_size / 1e6, most / 1e6, "MB", TOO_LARGE_CURE)
    require_room(path, copies * path.stat().st_size / 2)


def require_cells(path: Path, rows: int, columns: int) -> None:
    if min(rows, columns) < 1:
        raise ValueError(f"its grid has {columns} by {rows} cells")
    require_at_most(path, rows * columns, MOST_GRID_CELLS, "cells", TOO_LARGE_CURE)
    require_room(path, 8 * rows * columns)
