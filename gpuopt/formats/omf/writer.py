"""Writing OMF 1, which is the version that mine planning programs import."""

import json
import uuid
import zlib
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from gpuopt.formats.omf.cell_order import STATED_ORDER
from gpuopt.formats.omf.version1 import HEADER, SIGNATURE
from gpuopt.support.arrays import Array, Floats

_VERSION = b"OMF-v0.9.0"
_GREY = [150, 150, 150]


class Packed(NamedTuple):
    """An array as the file holds it. Compressing takes most of the time, so several files may share one."""

    dtype: str
    data: bytes


class Named(NamedTuple):
    """Places in a list of names, with -1 for none."""

    codes: Packed
    names: list[str]


def packed(values: Array) -> Packed:
    dtype = "<f8" if values.dtype.kind == "f" else "<i8"
    return Packed(dtype, zlib.compress(np.ascontiguousarray(values, dtype).data, 1))


class OmfWriter:
    def __init__(self) -> None:
        self._objects: dict[str, Any] = {}
        self._elements: list[str] = []
        self._arrays, self._end = list[bytes](), HEADER.size
        self._date = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")

    def add_block_model(
        self, name: str, corner: Floats, axes: Floats, widths: list[Floats], cells: Mapping[str, Packed | Named]
    ) -> None:
        """The cells' values run along z fastest, then y, then x."""
        grid = {f"axis_{axis}": own.tolist() for axis, own in zip("uvw", axes, strict=True)}
        grid |= {f"tensor_{axis}": own.tolist() for axis, own in zip("uvw", widths, strict=True)}
        geometry = self._add("VolumeGridGeometry", origin=corner.tolist(), **grid)
        data = [self._data(*each) for each in cells.items()]
        self._add_element("VolumeElement", name, STATED_ORDER, geometry=geometry, data=data, subtype="volume")

    def add_surface(self, name: str, vertices: Packed, triangles: Packed) -> None:
        arrays = {"vertices": self._array("Vector3Array", vertices), "triangles": self._array("Int3Array", triangles)}
        geometry = self._add("SurfaceGeometry", origin=[0.0] * 3, **arrays)
        self._add_element("SurfaceElement", name, "", geometry=geometry, data=[], textures=[], subtype="surface")

    def file(self, name: str) -> bytes:
        texts = dict.fromkeys(("description", "author", "revision", "units"), "")
        project = self._add("Project", name=name, elements=self._elements, origin=[0.0] * 3, **texts)
        header = HEADER.pack(SIGNATURE, _VERSION, uuid.UUID(project).bytes, self._end)
        return b"".join([header, *self._arrays, json.dumps(self._objects).encode()])

    def _add(self, kind: str, **keys: Any) -> str:
        identifier = str(uuid.uuid4())
        self._objects[identifier] = {"date_created": self._date, "date_modified": self._date, **keys, "__class__": kind}
        return identifier

    def _add_element(self, kind: str, name: str, description: str, **keys: Any) -> None:
        self._elements.append(self._add(kind, name=name, description=description, color=_GREY, **keys))

    def _array(self, kind: str, values: Packed) -> str:
        place = {"start": self._end, "dtype": values.dtype, "length": len(values.data)}
        self._arrays.append(values.data)
        self._end += len(values.data)
        return self._add(kind, array=place)

    def _data(self, name: str, values: Packed | Named) -> str:
        keys = {"name": name, "description": "", "location": "cells"}
        if isinstance(values, Packed):
            return self._add("ScalarData", array=self._array("ScalarArray", values), **keys)
        legend = self._add("Legend", name=name, description="", values=self._add("StringArray", array=values.names))
        return self._add("MappedData", array=self._array("ScalarArray", values.codes), legends=[legend], **keys)
