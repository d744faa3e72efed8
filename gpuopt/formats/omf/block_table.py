"""A block model of an OMF file as a table: its centroids, its sizes if they differ, and its attributes."""

import math
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.formats.damage import reading_as, require_at_most, require_room
from gpuopt.formats.limits import (
    MOST_BINARY_ROWS,
    TOO_MANY_ROWS_CURE,
)
from gpuopt.formats.omf.cell_order import ORDERS, by_level, likely_order
from gpuopt.formats.omf.elements import BlockModel, Project
from gpuopt.formats.omf.project import is_omf, read_project
from gpuopt.formats.table_file import BlockGrid, CellOrder, Request, TableFormat
from gpuopt.support.arrays import Floats
from gpuopt.support.errors import GpuoptError, suggest
from gpuopt.support.warnings import listed, warn

_CENTROID, _SIZE = ["x", "y", "z"], ["dx", "dy", "dz"]
_WITNESSES = 3  # attributes that are asked for the order of the cells
_SKEW = 1e-4  # that rounding may leave in an axis


class _OmfBlocks:
    """The rows of a full grid run along x, then y, then z."""

    dialect = None

    def __init__(self, request: Request) -> None:
        self._path = path = request.path
        with reading_as("OMF", path):
            self._model = model = _chosen(read_project(path), request)
            require_at_most(path, model.cells, MOST_BINARY_ROWS, "cells", TOO_MANY_ROWS_CURE)
            if not all(each.ndim == 1 and len(each) and 0 < each.min() <= each.max() < 1e9 for each in model.widths):
                raise ValueError("the size of a block is not positive")
            require_room(path, 24 * model.cells)
            rotation, self._shape = _rotation(path, model), tuple(map(len, model.widths))
            self._parts = parts = model.sub_blocks and model.sub_blocks()
            self._rows = len(parts.parent) if parts else model.cells
            settled = self._settled_order(request.cell_order)
            self._order: CellOrder = model.order or settled or ORDERS[0]
            is_even = all(np.allclose(each, each[0]) for each in model.widths)
            is_divided = parts is not None and bool((parts.high - parts.low != 1).any())
        x, y, z = (float(each[0]) for each in model.widths)
        levels = self._shape[2] if parts is None and model.axes[2, 2] > 0 else None
        self.block_grid = BlockGrid((x, y, z) if is_even else None, rotation, levels, settled)
        self._geometry = _CENTROID + _SIZE * (is_divided or not is_even)
        self.header = self._geometry + [name for name in model.attributes if name.casefold() not in self._geometry]

    def read(self, positions: list[int]) -> Any:
        require_room(self._path, 8 * self._rows * len(positions))
        names = [self.header[at] for at in positions]
        with reading_as("OMF", self._path):
            # The attributes come first, since they show whether the grid is as large as it claims.
            columns = {name: self._attribute(name) for name in names if name not in self._geometry}
            return pa.table({name: columns[name] if name in columns else self._placed(name) for name in names})

    def _settled_order(self, given: CellOrder | None) -> CellOrder | None:
        if order := self._model.order:
            if given not in (None, order):
                raise GpuoptError(f"{self._path}: its cells are {order}, as the file says. Drop the key 'cell_order'.")
            return None
        if not (found := given or likely_order(islice(self._numeric_columns(), _WITNESSES), self._shape)):
            warn(
                f"{self._path}: OMF 1 does not say in which order its cells come, and this model's values do not show "
                f"it, so z is taken to run fastest. Check a section, and add 'cell_order: {ORDERS[0]}' to the "
                f"mine, or {ORDERS[1]}."
            )
        return found

    def _numeric_columns(self) -> Iterator[Floats]:
        for name in self._model.attributes:
            column = self._whole(name, self._rows)
            numbers = column.indices.cast(pa.float64()) if pa.types.is_dictionary(column.type) else column
            values = numbers.to_numpy(zero_copy_only=False) + pa.types.is_dictionary(column.type)
            if (values != values[0]).any():
                yield values

    def _whole(self, name: str, count: int) -> Any:
        if len(column := self._model.attributes[name].read(count)) != count:
            raise ValueError(f"'{name}' has {len(column):,} values for {count:,} blocks")
        return column

    def _attribute(self, name: str) -> Any:
        if self._parts and self._model.attributes[name].is_of_parents:
            return self._of_parents(name, self._parts.parent)
        column = self._whole(name, self._rows)
        if self._order == "x_fastest":
            return column
        return column.take(by_level(np.arange(self._rows, dtype=np.int32), self._shape, self._order).ravel())

    def _of_parents(self, name: str, parent: Any) -> Any:
        """There is a value for every cell, or for each that has blocks."""
        column = self._model.attributes[name].read(self._model.cells)
        if len(column) != self._model.cells:
            filled, parent = np.unique(parent, return_inverse=True)
            column = self._whole(name, len(filled))
        return column.take(parent)

    def _placed(self, name: str) -> Floats:
        """A coordinate of the centroids, or a size."""
        model, along = self._model, self._geometry.index(name) % 3
        found = np.full(self._rows if self._parts else self._shape[::-1], model.corner[along] * (name in _CENTROID))
        for axis, widths in enumerate(model.widths):
            if self._parts:
                cell = self._parts.parent // math.prod(self._shape[:axis]) % self._shape[axis]
                low, high = self._parts.low[:, axis], self._parts.high[:, axis]
            else:
                cell, low, high = np.arange(len(widths)).reshape(-1, *[1] * axis), np.zeros(1), np.ones(1)
            if name in _CENTROID:
                found += (widths.cumsum()[cell] - widths[cell] * (1 - (low + high) / 2)) * model.axes[axis, along]
            elif axis == along:
                found += widths[cell] * (high - low)
        return found.ravel()


def _chosen(project: Project, request: Request) -> BlockModel:
    """The one that is named, or else the one that has most of the wanted columns."""
    models, path = project.block_models, request.path
    if not models:
        others = f", only {listed(name for name, _ in project.shapes)}" * bool(project.shapes)
        raise GpuoptError(f"{path}: it holds no block model{others}. Export the model too.")
    if not (models := [each for each in models if request.sheet in (None, each.name)]):
        cure = suggest(request.sheet, [each.name for each in project.block_models])
        raise GpuoptError(f"{path}: there is no block model '{request.sheet}'. {cure}")
    wanted = {name.casefold() for name in request.wanted}
    fits = [len(wanted.intersection(map(str.casefold, each.attributes))) for each in models]
    best = [each for each, fit in zip(models, fits, strict=True) if fit == max(fits)]
    if len(best) > 1:
        names = listed(each.name for each in best)
        raise GpuoptError(f"{path}: it holds several block models: {names}. Name one with the key 'sheet'.")
    return best[0]


def _rotation(path: Path, model: BlockModel) -> float:
    """The azimuth of the second axis. The third may point down, and the first either way."""
    if not np.allclose(model.axes @ model.axes.T, np.eye(3), atol=_SKEW):
        raise ValueError("its axes are not at right angles")
    if np.abs(model.axes[2, :2]).max() > _SKEW:
        raise GpuoptError(
            f"{path}: the model '{model.name}' has a dip or a plunge, and benches must be level. Regularize it to a "
            "grid that is only turned about the vertical."
        )
    return round(math.degrees(math.atan2(*model.axes[1, :2])), 8) + 0.0


OMF = TableFormat(is_omf, _OmfBlocks, has_sheets=True)
