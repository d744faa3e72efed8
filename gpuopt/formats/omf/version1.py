"""OMF 1: a header, arrays packed with zlib, and at the end a JSON index of objects by their ids."""

import struct
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.formats.limits import MOST_POINTS
from gpuopt.formats.omf.cell_order import STATED_ORDER
from gpuopt.formats.omf.elements import (
    Attribute,
    BlockModel,
    Project,
    Shape,
    inflated,
    named_codes,
    parsed_index,
    texts,
    vector,
)
from gpuopt.formats.table_file import CellOrder
from gpuopt.support.arrays import Array
from gpuopt.support.errors import GpuoptError

SIGNATURE = b"\x84\x83\x82\x81"
HEADER = struct.Struct("<4s32s16sQ")  # the signature, the version, the project's id and where the index begins
_CORNERS = {"triangles": 3, "segments": 2}


class Version1:
    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            start = HEADER.unpack(file.read(HEADER.size))[3]
            if (size := path.stat().st_size - start) <= 0:
                raise ValueError("it is cut short")
            file.seek(start)
            self._objects = parsed_index(path, size, file.read)

    def project(self) -> Project:
        root = next(each for each in self._objects.values() if each["__class__"] == "Project")
        found = Project()
        for element in map(self._objects.__getitem__, root["elements"]):
            geometry, name = self._objects[element["geometry"]], str(element.get("name", ""))
            origin = vector(root.get("origin")) + vector(geometry.get("origin"))
            if element["__class__"] != "VolumeElement":
                found.shapes.append((name, partial(self._shape, name, geometry, origin)))
                continue
            data = [self._objects[each] for each in element.get("data", ())]
            attributes = {
                str(each["name"]): Attribute(partial(self._column, each))
                for each in data
                if each["location"] == "cells" and each["__class__"] in ("ScalarData", "MappedData", "StringData")
            }
            axes = np.array([vector(geometry[f"axis_{axis}"]) for axis in "uvw"])
            widths = [np.array(geometry[f"tensor_{axis}"], np.float64) for axis in "uvw"]
            order: CellOrder | None = "z_fastest" if element.get("description") == STATED_ORDER else None
            found.block_models.append(BlockModel(name, origin, axes, widths, attributes, order))
        return found

    def _array(self, identifier: str, most: int) -> Array:
        place = self._objects[identifier]["array"]
        if place["dtype"] not in ("<f8", "<i8") or not 0 < place["length"] < self._path.stat().st_size:
            raise ValueError("an array is of an unknown type or length")
        with self._path.open("rb") as file:
            file.seek(place["start"])
            return np.frombuffer(inflated(file.read(place["length"]), 8 * most), place["dtype"])

    def _column(self, data: dict[str, Any], rows: int) -> Any:
        if data["__class__"] == "StringData":
            return texts(self._objects[data["array"]]["array"])
        values = self._array(data["array"], rows)
        legends = (self._objects[self._objects[each]["values"]] for each in data.get("legends", ()))
        by_kind = {each["__class__"]: each for each in reversed(list(legends))}
        if "StringArray" in by_kind:
            return named_codes(values, by_kind["StringArray"]["array"])
        return pa.array(values, mask=values < 0 if data["__class__"] == "MappedData" else None)

    def _shape(self, name: str, geometry: dict[str, Any], origin: Array) -> Shape:
        if "vertices" not in geometry:
            raise GpuoptError(
                f"{self._path}: '{name}' is a gridded surface, whose order of cells OMF 1 leaves open. Export it as a "
                "mesh, or name another layer."
            )
        vertices = origin + self._array(geometry["vertices"], 3 * MOST_POINTS).reshape(-1, 3)
        for key, count in _CORNERS.items():
            if key in geometry:
                return Shape(vertices, self._array(geometry[key], 3 * MOST_POINTS).reshape(-1, count).astype(np.int64))
        return Shape(vertices, None)
