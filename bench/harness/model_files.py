"""Synthetic block models in the binary formats that gpuopt reads. None of this shares code with its readers."""

import gzip
import json
import struct
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gpuopt.support.arrays import Array

Columns = Mapping[str, Array]  # each (z, y, x)


def write_datamine(path: Path, stored: Columns, implicit: Mapping[str, float], word: str = "<f4") -> None:
    """A column of bytes is text. `word` is <f8 for extended precision."""
    size, rows = np.dtype(word).itemsize, next(iter(stored.values())).size

    def text(letters: bytes, words: int) -> bytes:
        return b"".join(letters.ljust(4 * words)[4 * at :][:4].ljust(size) for at in range(words))

    def numbers(*values: float) -> bytes:
        return np.array(values, word).tobytes()

    fields, parts = [], list[Array]()
    for name, values in stored.items():
        if values.dtype.kind == "S":
            words = -(-values.itemsize // 4)
            letters = np.char.ljust(values.ravel(), 4 * words).view(np.uint8).reshape(rows, words, 4)
            own = list(np.pad(letters, ((0, 0), (0, 0), (0, size - 4)), constant_values=32).view(word)[..., 0].T)
        else:
            own = [np.nan_to_num(values.ravel(), nan=-1e30).astype(word)]
        for number, part in enumerate(own, 1):
            parts.append(part)
            kind = b"A" if values.dtype.kind == "S" else b"N"
            fields.append(text(name.encode(), 2) + text(kind, 1) + numbers(len(parts), number, 0, 0))
    fields += [text(name.encode(), 2) + text(b"N", 1) + numbers(0, 1, 0, value) for name, value in implicit.items()]
    per_page = 508 // len(parts)
    pages = -(-rows // per_page)
    records = np.zeros((pages * per_page, len(parts)), word)
    for place, part in enumerate(parts):
        records[:rows, place] = part
    data = np.zeros((pages, 512), word)
    data[:, : per_page * len(parts)] = records.reshape(pages, -1)
    head = text(b"MODEL", 22) + numbers(0, 0, 250101, len(fields), pages + 1, rows - (pages - 1) * per_page)
    path.write_bytes((head + b"".join(fields)).ljust(512 * size, b"\0") + data.tobytes())


def axes_at(rotation: float) -> list[list[float]]:
    sine, cosine = np.sin(np.radians(rotation)), np.cos(np.radians(rotation))
    return [[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]]


def _tensor_grid(columns: Columns, size: Sequence[float], rotation: float) -> dict[str, Any]:
    counts = next(iter(columns.values())).shape[::-1]
    widths = {f"tensor_{axis}": [own] * count for axis, own, count in zip("uvw", size, counts, strict=True)}
    return widths | {f"axis_{axis}": own for axis, own in zip("uvw", axes_at(rotation), strict=True)}


def write_omf_1(
    path: Path, columns: Columns, corner: Sequence[float], size: Sequence[float], rotation: float = 0, order: str = "z"
) -> None:
    """`order` is the axis that runs fastest."""
    objects, arrays = dict[str, Any](), bytearray()
    for name, values in columns.items():
        data = zlib.compress((values.T if order == "z" else values).astype("<f8").tobytes(), 1)
        place = {"start": 60 + len(arrays), "dtype": "<f8", "length": len(data)}
        objects[f"{name} array"] = {"__class__": "ScalarArray", "array": place}
        objects[name] = {"__class__": "ScalarData", "name": name, "location": "cells", "array": f"{name} array"}
        arrays += data
    objects["grid"] = {"__class__": "VolumeGridGeometry", "origin": corner, **_tensor_grid(columns, size, rotation)}
    objects["model"] = {"__class__": "VolumeElement", "name": "model", "geometry": "grid", "data": list(columns)}
    objects["project"] = {"__class__": "Project", "elements": ["model"]}
    head = struct.pack("<4s32s16xQ", b"\x84\x83\x82\x81", b"OMF-v0.9.0", 60 + len(arrays))
    path.write_bytes(head + arrays + json.dumps(objects).encode())


def write_omf_2_draft(
    path: Path, columns: Columns, corner: Sequence[float], size: Sequence[float], rotation: float = 0
) -> None:
    attributes = []
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, values in columns.items():
            archive.writestr(name, values.astype("<f8").tobytes())
            array = {"data_type": "Float64Array", "shape": [values.size], "array": name}
            attributes.append(
                {"name": name, "location": "cells", "array": array, "schema": "org.omf.v2.attribute.numeric"}
            )
        model: dict[str, Any] = {
            "name": "model",
            "schema": "org.omf.v2.element.blockmodel.tensorgrid",
            "attributes": attributes,
        }
        model |= {"corner": corner, **_tensor_grid(columns, size, rotation)}
        archive.writestr("project.json", json.dumps({"elements": [model], "version": "2.0"}))


def write_omf_2(
    path: Path,
    columns: Columns,
    corner: Sequence[float],
    size: Sequence[float],
    rotation: float = 0,
    halves: bool = False,
) -> None:
    """With `halves`, each block is two sub-blocks, one above the other, that take its values."""
    shape = next(iter(columns.values())).shape
    with zipfile.ZipFile(path, "w") as archive:

        def array(table: Any) -> dict[str, Any]:
            pq.write_table(table, file := pa.BufferOutputStream(), compression="gzip", compression_level=1)
            archive.writestr(name := f"{len(archive.namelist()) + 1}.parquet", file.getvalue().to_pybytes())
            return {"filename": name, "item_count": table.num_rows}

        def attribute(name: str, values: Array) -> dict[str, Any]:
            numbers = array(pa.table({"number": pa.array(values.ravel(), from_pandas=True)}))
            return {"name": name, "location": "Primitives", "data": {"type": "Number", "values": numbers}}

        geometry: dict[str, Any] = {
            "type": "BlockModel",
            "grid": {"type": "Regular", "size": size, "count": shape[::-1]},
        }
        geometry["orient"] = {"origin": corner, **dict(zip("uvw", axes_at(rotation), strict=True))}
        if halves:
            w, v, u, half = np.indices((*shape, 2), np.uint32).reshape(4, -1)
            parts = [u, v, w, 0 * u, 0 * u, half, 0 * u + 1, 0 * u + 1, half + 1]
            names = [f"{kind}_{axis}" for kind in ("parent", "corner_min", "corner_max") for axis in "uvw"]
            geometry["subblocks"] = {"type": "Regular", "count": [1, 1, 2], "subblocks": array(pa.table(parts, names))}
        model = {"name": "model", "geometry": geometry, "attributes": [attribute(*each) for each in columns.items()]}
        archive.writestr("index.json.gz", gzip.compress(json.dumps({"elements": [model]}).encode(), mtime=0))
