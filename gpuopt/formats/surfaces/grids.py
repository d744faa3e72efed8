"""Grids of elevations: ESRI's in text, and Surfer's in text and in both its binary forms."""

import re
import struct
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuopt.formats.damage import reading_as
from gpuopt.formats.gslib import NUMBER
from gpuopt.formats.surfaces.surface import Raster, require_cells, require_size
from gpuopt.support.arrays import Array, Floats
from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import read_text

ESRI_KEYS = "ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|[xy]dim|d[xy]|nodata_value"
_ESRI_LINE = re.compile(rf"\s*({ESRI_KEYS})[ \t]+(\S+)", re.IGNORECASE)
_WORD = re.compile(r"\S+")
_SURFER_BLANK = 1.70141e38  # and above
_LETTERS_AT_ONCE = 1 << 24


def read_esri_grid(path: Path) -> Raster:
    """Rows run from the north."""
    require_size(path, copies=4)
    text, keys, end = read_text(path), dict[str, float](), 0
    with reading_as("an ESRI grid", path):
        while line := _ESRI_LINE.match(text, end):
            keys[line[1].lower().replace("centre", "center")], end = float(line[2].replace(",", ".")), line.end()
        rows, columns = int(keys["nrows"]), int(keys["ncols"])
        require_cells(path, rows, columns)
        dx, dy = (keys.get(f"d{axis}") or keys.get(f"{axis}dim") or keys["cellsize"] for axis in "xy")
        west, south = (
            keys[f"{axis}llcenter"] if f"{axis}llcenter" in keys else keys[f"{axis}llcorner"] + step / 2
            for axis, step in (("x", dx), ("y", dy))
        )
        heights = _cells(path, _numbers(path, text, end), rows, columns)
        heights[heights == keys.get("nodata_value", np.nan)] = np.nan
        return Raster(heights[::-1], (west, south), (dx, 0), (0, dy))


def read_surfer_text(path: Path) -> Raster:
    require_size(path, copies=4)
    text = read_text(path)
    with reading_as("a Surfer grid", path):
        numbers = _numbers(path, text, text.upper().index("DSAA") + 4)
        columns, rows = map(int, numbers[:2])
        require_cells(path, rows, columns)
        return _surfer_grid(_cells(path, numbers[8:], rows, columns), *numbers[2:6].tolist())


def read_surfer_6(path: Path) -> Raster:
    require_size(path)
    with reading_as("a Surfer grid", path), path.open("rb") as file:
        columns, rows, *extent = struct.unpack("<4x2h4d16x", file.read(56))
        require_cells(path, rows, columns)
        return _surfer_grid(_cells(path, np.fromfile(file, "<f4"), rows, columns), *extent)


def read_surfer_7(path: Path) -> Raster:
    """A section is a tag, its length and its bytes. The grid's description comes before its data."""
    require_size(path)
    with reading_as("a Surfer grid", path), path.open("rb") as file:
        while (section := struct.unpack("<4sI", file.read(8)))[0] != b"GRID":
            file.seek(max(section[1], 1), 1)
        rows, columns, west, south, dx, dy, blank, tag = struct.unpack("<2i4d24xd4s4x", file.read(80))
        require_cells(path, rows, columns)
        if tag != b"DATA":
            raise ValueError("no data follow its header")
        held = (path.stat().st_size - file.tell()) // 8
        heights = _cells(path, np.fromfile(file, "<f8", min(rows * columns, held)), rows, columns)
        heights[heights == blank] = np.nan
        return _surfer_grid(heights, west, west + dx * (columns - 1), south, south + dy * (rows - 1))


def _surfer_grid(heights: Array, west: float, east: float, south: float, north: float) -> Raster:
    heights[heights >= 0.999 * _SURFER_BLANK] = np.nan
    rows, columns = heights.shape
    return Raster(heights, (west, south), ((east - west) / (columns - 1), 0), (0, (north - south) / (rows - 1)))


def _cells(path: Path, values: Array, rows: int, columns: int) -> Array:
    if len(values) != rows * columns:
        raise GpuoptError(f"{path}: it has {len(values):,} values for {columns:,} by {rows:,} cells. Export it again.")
    return values.reshape(rows, columns)


def _numbers(path: Path, text: str, start: int) -> Floats:
    """All from `start` on, however they are dealt out over lines. A comma can only be a decimal mark."""
    parts, text = [np.empty(0)], text.replace(",", ".").rstrip("\x1a")
    while start < len(text):
        end = text.find("\n", start + _LETTERS_AT_ONCE) + 1 or len(text)
        words = pc.utf8_split_whitespace(pa.array([text[start:end]])).flatten()
        try:
            parts.append(pc.cast(words.filter(pc.not_equal(words, "")), pa.float64()).to_numpy())
        except pa.ArrowInvalid:
            faulty = next(each for each in _WORD.finditer(text, start) if not NUMBER.fullmatch(each[0]))
            line = text.count("\n", 0, faulty.start()) + 1
            raise GpuoptError(f"{path}, line {line}: {faulty[0][:30]!r} is not a number. Export it again.") from None
        start = end
    return np.concatenate(parts)
