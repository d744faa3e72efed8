"""OMF 2 as the library omf-rust writes it: a zip of index.json.gz and a Parquet file for each array."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gpuopt.formats.damage import require_at_most, require_room
from gpuopt.formats.limits import MOST_BINARY_ROWS, MOST_POINTS, TOO_LARGE_CURE
from gpuopt.formats.omf.elements import (
    MOST_INDEX_BYTES,
    Attribute,
    BlockModel,
    Project,
    Shape,
    SubBlocks,
    even_widths,
    grid_shape,
    inflated,
    named_codes,
    parsed_index,
    vector,
)
from gpuopt.support.arrays import Array, Floats

INDEX = "index.json.gz"
_COLUMN_KINDS = ("Number", "Category", "Text", "Boolean")
_GZIP_WINDOW = 16 + zlib.MAX_WBITS


class Version2:
    def __init__(self, path: Path) -> None:
        self._path = path

    def project(self) -> Project:
        index = inflated(self._bytes(INDEX), MOST_INDEX_BYTES // 10, _GZIP_WINDOW)
        root, found = parsed_index(self._path, len(index), lambda: index), Project()
        for element in _elements(root):
            name, origin = str(element.get("name", "")), vector(root.get("origin"))
            if element["geometry"]["type"] == "BlockModel":
                found.block_models.append(self._block_model(name, element, origin))
            else:
                found.shapes.append((name, partial(self._shape, element["geometry"], origin)))
        return found

    def _bytes(self, name: str) -> bytes:
        """The members are packed already, so the zip cannot make them much smaller."""
        with zipfile.ZipFile(self._path) as archive, archive.open(name) as member:
            if (size := archive.getinfo(name).file_size) > 100 * self._path.stat().st_size:
                raise ValueError("an array is larger than its file")
            require_room(self._path, size)
            return member.read(size + 1)

    def _table(self, array: dict[str, Any], most: int) -> Any:
        file = pq.ParquetFile(pa.BufferReader(self._bytes(array["filename"])))
        if not file.metadata.num_rows == array["item_count"] <= most:
            raise ValueError("an array is not of the length that its model needs")
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        require_room(self._path, max(sum(each.total_byte_size for each in groups), 8 * file.metadata.num_rows))
        return file.read(use_threads=False)

    def _array(self, array: dict[str, Any], most: int) -> Array:
        """(items, columns)"""
        return np.column_stack([column.to_numpy() for column in self._table(array, most).columns])

    def _widths(self, grid: dict[str, Any], axes: str) -> list[Floats]:
        if grid["type"] == "Regular":
            return even_widths(self._path, grid["size"], grid["count"])
        return [self._array(grid[axis], MOST_POINTS).ravel().astype(np.float64) for axis in axes]

    def _block_model(self, name: str, element: dict[str, Any], origin: Floats) -> BlockModel:
        geometry, attributes = element["geometry"], {}
        for each in element.get("attributes", ()):
            if each["location"] in ("Primitives", "Subblocks") and each["data"]["type"] in _COLUMN_KINDS:
                read = partial(self._column, each["data"])
                attributes[str(each["name"])] = Attribute(read, is_of_parents=each["location"] == "Primitives")
        widths, (corner, axes) = self._widths(geometry["grid"], "uvw"), _orientation(geometry, "uvw")
        parts = geometry.get("subblocks") and partial(self._sub_blocks, geometry["subblocks"], list(map(len, widths)))
        return BlockModel(name, origin + corner, np.array(axes), widths, attributes, sub_blocks=parts)

    def _column(self, data: dict[str, Any], rows: int) -> Any:
        values = self._table(data["values"], rows).column(0).combine_chunks()
        if data["type"] == "Category":
            return named_codes(values.cast(pa.int64()).fill_null(-1).to_numpy(), data["names"])
        return values.cast(pa.string()) if pa.types.is_temporal(values.type) else values

    def _sub_blocks(self, described: dict[str, Any], shape: list[int]) -> SubBlocks:
        """Each has its parent's indices and two corners: in steps of a regular division, or as shares."""
        columns = self._array(described["subblocks"], MOST_BINARY_ROWS).reshape(-1, 3, 3)
        parent = np.ravel_multi_index(tuple(columns[:, 0].astype(np.int64).T), shape, order="F")
        parts = described["count"] if described["type"] == "Regular" else 1
        return SubBlocks(parent, columns[:, 1] / parts, columns[:, 2] / parts)

    def _shape(self, geometry: dict[str, Any], origin: Floats) -> Shape:
        if geometry["type"] == "GridSurface":
            widths, (corner, axes) = self._widths(geometry["grid"], "uv"), _orientation(geometry, "uv")
            require_at_most(self._path, math.prod(map(len, widths)), MOST_POINTS / 2, "cells", TOO_LARGE_CURE)
            offsets = partial(self._array, geometry["heights"]) if geometry.get("heights") else np.zeros
            return grid_shape(origin + corner, axes, widths, offsets)
        vertices = origin + vector(geometry.get("origin")) + self._array(geometry["vertices"], MOST_POINTS)
        corners = geometry.get("triangles") or geometry.get("segments")
        return Shape(vertices, corners and self._array(corners, MOST_POINTS).astype(np.int64))


def _orientation(geometry: dict[str, Any], axes: str) -> tuple[Floats, list[Floats]]:
    given = geometry["orient"]
    return vector(given.get("origin")), [vector(given.get(a, usual)) for a, usual in zip(axes, np.eye(3), strict=False)]


def _elements(holder: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for element in holder.get("elements", ()):
        yield from _elements(element["geometry"]) if element["geometry"]["type"] == "Composite" else [element]
