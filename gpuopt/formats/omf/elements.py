"""What an OMF file holds, whatever its version. An array is unpacked only when it is asked for."""

import json
import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gpuopt.formats.damage import require_at_most, require_room
from gpuopt.formats.limits import (
    MOST_BINARY_ROWS,
    TOO_MANY_ROWS_CURE,
)
from gpuopt.formats.table_file import CellOrder
from gpuopt.support.arrays import Array, Floats, Ints

MOST_INDEX_BYTES = 500_000_000  # of the JSON, which in version 1 holds any text of the cells


class Attribute(NamedTuple):
    read: Callable[[int], Any]  # gives an Arrow array, which must have so many values
    is_of_parents: bool = False  # in a model with sub-blocks


class SubBlocks(NamedTuple):
    parent: Ints  # (n,) each one's cell, with x fastest
    low: Floats  # (n, 3) its corners, as shares of the parent
    high: Floats


@dataclass(frozen=True)
class BlockModel:
    name: str
    corner: Floats
    axes: Floats  # (3, 3) a unit vector in each row
    widths: list[Floats]  # of the cells, along each axis
    attributes: dict[str, Attribute]
    order: CellOrder | None = "x_fastest"  # None if the file does not say
    sub_blocks: Callable[[], SubBlocks] | None = None

    @property
    def cells(self) -> int:
        return math.prod(map(len, self.widths))


class Shape(NamedTuple):
    vertices: Floats
    corners: Ints | None  # of triangles or of segments; None for points


@dataclass(frozen=True)
class Project:
    block_models: list[BlockModel] = field(default_factory=list)
    shapes: list[tuple[str, Callable[[], Shape]]] = field(default_factory=list)


def parsed_index(path: Path, size: int, read: Callable[[], bytes]) -> Any:
    require_at_most(path, size / 1e6, MOST_INDEX_BYTES / 1e6, "MB in its index", "Export fewer attributes of text.")
    require_room(path, 4 * size)
    return json.loads(read())


def inflated(packed: bytes, most: int, window: int = zlib.MAX_WBITS) -> bytes:
    """What a damaged or swollen stream would unpack to is never held."""
    stream = zlib.decompressobj(window)
    data = stream.decompress(packed, most + 1)
    if len(data) > most or not stream.eof:
        raise ValueError("an array is larger than its model" if len(data) > most else "an array is cut short")
    return data


def even_widths(path: Path, sizes: list[float], counts: list[int]) -> list[Floats]:
    require_at_most(path, max(math.prod(counts), *counts), MOST_BINARY_ROWS, "cells", TOO_MANY_ROWS_CURE)
    return [np.broadcast_to(float(size), count) for size, count in zip(sizes, counts, strict=True)]


def vector(given: Any) -> Floats:
    return np.array((0, 0, 0) if given is None else given, np.float64).reshape(3)


def named_codes(codes: Array, names: list[Any]) -> Any:
    """A column of text. A negative code has no value."""
    labels = pa.array(list(map(str, names)), pa.string())
    return pa.DictionaryArray.from_arrays(pa.array(codes.astype(np.int32), mask=codes < 0), labels)


def texts(values: list[Any]) -> Any:
    return pa.array(values, pa.string()).dictionary_encode()


def grid_shape(corner: Floats, axes: list[Floats], widths: list[Floats], offsets: Callable[[int], Array]) -> Shape:
    """A surface that is given as heights over a grid, with its first axis fastest."""
    along, across = (np.append(0, np.cumsum(each)) for each in widths)
    heights = offsets(len(along) * len(across)).reshape(len(across), len(along), 1)
    vertices = (
        corner + along[:, None] * axes[0] + across[:, None, None] * axes[1] + heights * np.cross(axes[0], axes[1])
    )
    first = (np.arange(len(across) - 1)[:, None] * len(along) + np.arange(len(along) - 1)).reshape(-1, 1, 1)
    steps = [[0, 1, len(along) + 1], [0, len(along) + 1, len(along)]]
    return Shape(vertices.reshape(-1, 3), (first + steps).reshape(-1, 3))
