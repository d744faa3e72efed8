"""OMF 2 as the Python library `omf` 2.0.0a0 writes it: a zip of project.json and raw arrays."""

import math
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.formats.damage import require_at_most, require_room
from gpuopt.formats.limits import MOST_BINARY_ROWS, MOST_POINTS, TOO_LARGE_CURE, TOO_MANY_ROWS_CURE
from gpuopt.formats.omf.elements import (
    MOST_INDEX_BYTES,
    Attribute,
    BlockModel,
    Project,
    Shape,
    SubBlocks,
    even_widths,
    grid_shape,
    named_codes,
    parsed_index,
    texts,
    vector,
)
from gpuopt.support.arrays import Array, Floats
from gpuopt.support.errors import GpuoptError

INDEX = "project.json"
_COLUMN_KINDS = ("numeric", "string", "category")
_OCTREE_LEVELS, _LEVEL_BITS = 8, 4


class Version2Draft:
    def __init__(self, path: Path) -> None:
        self._path = path

    def project(self) -> Project:
        root, found = self._json(INDEX), Project()
        for element in _elements(root):
            name, origin = str(element.get("name", "")), vector(root.get("origin"))
            if ".blockmodel." in element["schema"]:
                found.block_models.append(self._block_model(name, element, origin))
            else:
                found.shapes.append((name, partial(self._shape, element, origin + vector(element.get("origin")))))
        return found

    def _bytes(self, name: str, most: int) -> bytes:
        with zipfile.ZipFile(self._path) as archive:
            if (size := archive.getinfo(name).file_size) > most:
                raise ValueError("an array is larger than its model")
            require_room(self._path, size)
            with archive.open(name) as member:
                return member.read(size + 1)

    def _json(self, name: str) -> Any:
        with zipfile.ZipFile(self._path) as archive:
            size = archive.getinfo(name).file_size
        return parsed_index(self._path, size, lambda: self._bytes(name, MOST_INDEX_BYTES))

    def _array(self, array: dict[str, Any], most: int) -> Array:
        kind, data = array["data_type"].removesuffix("Array").lower(), self._bytes(array["array"], 8 * most)
        if kind == "boolean":
            return np.unpackbits(np.frombuffer(data[: most // 8 + 1], np.uint8))[: math.prod(array["shape"])]
        if not kind.startswith(("int", "uint", "float")):
            raise ValueError("an array is of an unknown type")
        return np.frombuffer(data, np.dtype(kind).newbyteorder("<")).reshape(array["shape"])

    def _block_model(self, name: str, element: dict[str, Any], origin: Floats) -> BlockModel:
        if "tensor_u" in element:
            widths = [np.array(element[f"tensor_{axis}"], np.float64) for axis in "uvw"]
        else:
            prefix = "parent_" * ("parent_block_size" in element)
            widths = even_widths(self._path, element[f"{prefix}block_size"], element[f"{prefix}block_count"])
        attributes = {
            str(each["name"]): Attribute(partial(self._column, each), each["location"] == "parent_blocks")
            for each in element.get("attributes", ())
            if each["location"] != "vertices" and each["schema"].endswith(_COLUMN_KINDS)
        }
        axes = np.array([vector(element[f"axis_{axis}"]) for axis in "uvw"])
        parts = partial(self._sub_blocks, element, math.prod(map(len, widths))) if "cbc" in element else None
        return BlockModel(name, origin + vector(element.get("corner")), axes, widths, attributes, sub_blocks=parts)

    def _column(self, attribute: dict[str, Any], rows: int) -> Any:
        if attribute["schema"].endswith("string"):
            return texts(self._json(attribute["array"]["array"]))
        values = self._array(attribute["array"], rows).ravel()
        if not (categories := attribute.get("categories")):
            return pa.array(values)
        codes = np.full(len(values), -1)
        for place, code in enumerate(categories["indices"]):
            codes[values == code] = place
        return named_codes(codes, categories["values"])

    def _sub_blocks(self, element: dict[str, Any], cells: int) -> SubBlocks:
        """Each parent has a count of its blocks, which may be 0."""
        counts = self._array(element["cbc"], cells).reshape(cells).astype(np.int64)
        require_at_most(self._path, rows := int(counts.sum()), MOST_BINARY_ROWS, "blocks", TOO_MANY_ROWS_CURE)
        require_room(self._path, 56 * rows)
        parent = np.repeat(np.arange(cells), counts)
        low, size = np.broadcast_to(0.0, (rows, 3)), np.broadcast_to(1.0, (rows, 3))
        if "sub_block_corners" in element:
            low, size = (self._array(element[f"sub_block_{key}"], 3 * rows) for key in ("corners", "sizes"))
        elif "zoc" in element:  # a Z-order curve: the corner's bits, interleaved, and then the level
            curve = self._array(element["zoc"], rows).astype(np.int64).reshape(rows, 1)
            bits = (((curve >> (_LEVEL_BITS + 3 * bit + np.arange(3))) & 1) << bit for bit in range(_OCTREE_LEVELS))
            low, size = sum(bits, low) / 2**_OCTREE_LEVELS, size / 2.0 ** (curve % 2**_LEVEL_BITS)
        elif "sub_block_count" in element:
            parts, within = element["sub_block_count"], np.arange(rows) - (counts.cumsum() - counts)[parent]
            size = np.where(counts[parent, None] > 1, size / parts, size)
            low = np.column_stack(np.unravel_index(within, parts, order="F")) * size
        elif counts.max() > 1:
            raise GpuoptError(f"{self._path}: its sub-blocks are of an unknown kind. Export the model as CSV.")
        return SubBlocks(parent, low, low + size)

    def _shape(self, element: dict[str, Any], origin: Floats) -> Shape:
        if "vertices" not in element:
            widths = [np.array(element[f"tensor_{axis}"], np.float64) for axis in "uv"]
            require_at_most(self._path, len(widths[0]) * len(widths[1]), MOST_POINTS / 2, "cells", TOO_LARGE_CURE)
            offsets = partial(self._array, element["offset_w"]) if "offset_w" in element else np.zeros
            axes = [vector(element[f"axis_{axis}"]) for axis in "uv"]
            return grid_shape(origin + vector(element.get("corner")), axes, widths, offsets)
        vertices = origin + self._array(element["vertices"], 3 * MOST_POINTS)
        corners = element.get("triangles") or element.get("segments")
        return Shape(vertices, corners and self._array(corners, 3 * MOST_POINTS).astype(np.int64))


def _elements(holder: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for element in holder["elements"]:
        yield from _elements(element) if "elements" in element else [element]
