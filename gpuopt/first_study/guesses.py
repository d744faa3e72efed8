"""What a block file's columns and grid probably are."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.arrays import Floats
from gpuopt.blocks.grid import OFF_GRID, estimate_rotation, grid_steps, turned
from gpuopt.blocks.missing import is_missing
from gpuopt.blocks.sources import check_grid_rows, numbered
from gpuopt.errors import GpuoptError
from gpuopt.tables.table import Table

_COORDINATE = "{0}|{0}c|{0}_?(world|cent(re|er|roid)|coord)|(cent(re|er|roid)|mid)_?{0}|{1}"
_AXES = {"x": "east(ing)?", "y": "north(ing)?", "z": "elev(ation)?|rl"}
_SIZE = "d_?{0}|{0}inc|{0}_?(size|len(gth)?)|(dim|size)_?{0}"
_TONNES, _DENSITY = "ton(ne)?s?|tonnage|mass|weight", "dens(ity|idad)?|sg|rho|bd"
_REALIZATION = "real(i[sz]ation)?|sim(ulation)?|scenario"
_GRADE = "(grade|teor|ley|cu|cut|au|ag|fe|ni|zn|pb|mo)([^a-z].*)?"
_INDEX = "[ijk]|i[xyz]|ijk|id|index|block(_?id)?|[xyz]morig|n[xyz]|vol(ume)?|_.*"
_USUAL_DENSITY = 2.7


@dataclass(frozen=True)
class Guesses:
    file_name: str
    keys: dict[str, tuple[Any, str]]  # of the mine, each with a note
    tonnage: str  # an expression, and a note
    tonnes: Floats
    grades: Floats
    cells: list[int]  # across most of the model, along x, y and z


def guess(path: Path) -> Guesses:
    """Read a block file, and guess the keys of its mine."""
    table, keys = Table(path, None), dict[str, tuple[Any, str]]()
    if not table.rows:
        raise GpuoptError(f"{path}: there are no blocks in it. Export the model again.")
    check_grid_rows(table, None)
    free = [name for name in table.columns if not re.fullmatch(_INDEX, name, re.IGNORECASE)]

    def take(pattern: str) -> str | None:
        name = next((name for name in free if re.fullmatch(pattern, name, re.IGNORECASE)), None)
        return None if name is None else free.pop(free.index(name))

    is_positional = table.columns[0] == "1"
    axes = [take(str(n) if is_positional else _COORDINATE.format(*a)) for n, a in enumerate(_AXES.items(), 1)]
    sizes = [name for axis in _AXES if (name := take(_SIZE.format(axis)))]
    table, file_name = _first_realization(table, path, take(_REALIZATION), keys)
    volume, fields = _guess_geometry(table, [axis for axis in axes if axis], sizes, keys)
    cells = _cells_across(table, keys)
    weight, density = take("4" if is_positional and len(free) > 1 else _TONNES), take(_DENSITY)
    fields |= {"tonnes": weight} if weight else {"density": density} if density else {}
    fields["grade"] = _guess_grade(table, free, keys)
    keys["fields"] = fields, "GUESS: name in the study, and column in the file"

    first, values, missing = keys.get("first_realization", [1])[0], {}, {}
    for field, column in fields.items():
        values[field] = table.numbers_or_nan(numbered(column, first))
        lacking = is_missing(values[field], f"{field} {column}")
        values[field] = np.where(lacking, 0, values[field])
        if lacking.any():
            missing[field] = 0 if field == "grade" else "air"
    if missing:
        keys["missing"] = missing, "GUESS: what a blank or a code such as -99 means: a number, or air"
    if not (values["grade"] > 0).any():
        raise GpuoptError(f"{path}: column '{fields['grade']}' has no grade above 0. Export a model with grades.")
    if weight:
        return Guesses(file_name, keys, "tonnes", values["tonnes"], values["grade"], cells)
    tonnes = values.get("density", _USUAL_DENSITY) * (
        math.prod(values[f"d{a}"] for a in _AXES) if "dx" in values else volume
    )
    tonnage = f"{'dx * dy * dz' if 'dx' in values else f'{volume:.10g}'} * {'density' if density else _USUAL_DENSITY}"
    note = "  # volume times density" if density else "  # GUESS: volume times density"
    return Guesses(file_name, keys, tonnage + note, np.broadcast_to(tonnes, table.rows), values["grade"], cells)


def _first_realization(table: Table, path: Path, column: str | None, keys: dict[str, Any]) -> tuple[Table, str]:
    """The first realization's rows, and the file's name for the study. It counts the realizations of a long table, a
    stack of grids or a series of files into `keys`."""
    grid = table.dialect.grid if table.dialect else None
    if column:
        numbers = table.numbers(column)
        keys["realization_column"] = column, "GUESS"
        _count_realizations(sorted(set(numbers.astype(int).tolist())), keys)
        return table.select(np.flatnonzero(numbers == numbers.min())), path.name
    if grid and 0 < (cells := math.prod(grid.cells)) < table.rows:
        _count_realizations(list(range(1, table.rows // cells + 1)), keys)
        return table.select(np.arange(cells)), path.name
    series = _series(path.name, [each.name for each in path.absolute().parent.iterdir()])
    if series and len(series[1]) > 2:
        _count_realizations(series[1], keys)
        return table, series[0]
    return table, path.name


def _series(name: str, others: list[str]) -> tuple[str, list[int]] | None:
    """The name with its last number as {s}, and the numbers for which that gives one of the others."""
    if not (found := re.fullmatch(r"(.*\D)(\d+)(\D*)", name)):
        return None
    before, after = found[1], found[3]
    digits = [
        match[1] for other in others if (match := re.fullmatch(rf"{re.escape(before)}(\d+){re.escape(after)}", other))
    ]
    width = min(map(len, digits), default=1)
    return before + ("{s}" if width == 1 else f"{{s:0{width}}}") + after, sorted(map(int, digits))


def _count_realizations(numbers: list[int], keys: dict[str, Any]) -> None:
    count = next((index for index, number in enumerate(numbers) if number != numbers[0] + index), len(numbers))
    keys["realizations"] = count, "GUESS"
    if numbers[0] != 1:
        keys["first_realization"] = numbers[0], "the number of the first"


def _guess_grade(table: Table, columns: list[str], keys: dict[str, Any]) -> str:
    def is_numeric(column: str) -> bool:
        try:
            table.numbers_or_nan(column)
        except GpuoptError:
            return False
        return True

    named = [column for column in columns if re.fullmatch(_GRADE, column, re.IGNORECASE)]
    if (grade := next(filter(is_numeric, [*named, *columns]), None)) is None:
        raise GpuoptError(f"{table.path}: no column of numbers is left to be a grade. Export the grades too.")
    series = _series(grade, columns)
    if series and "realizations" not in keys and len(series[1]) >= (2 if grade in named else 5):
        _count_realizations(series[1], keys)
        return series[0]
    return grade


def _guess_geometry(
    table: Table, axes: list[str], sizes: list[str], keys: dict[str, Any]
) -> tuple[float, dict[str, str]]:
    """The volume of a block, and the fields that give a sub-block's."""
    grid = table.dialect.grid if table.dialect else None
    if len(axes) < 3:
        if grid is None:
            raise GpuoptError(
                f"{table.path}: it has neither columns called x, y and z nor a grid in its header. Rename the columns, "
                "or write the study yourself, with 'coordinates' or 'grid'."
            )
        size = list(grid.size or (10, 10, 10))
        keys["block_size"] = size, "from the header" if grid.size else "GUESS: the file does not say"
        return math.prod(size), {}
    centroids = np.column_stack([table.numbers(axis) for axis in axes])
    keys["coordinates"] = axes, "GUESS: the centroid, with z up"
    extents = np.column_stack([table.numbers(column) for column in sizes]) if len(sizes) == 3 else None
    is_sub_blocked = extents is not None and bool(np.ptp(extents, axis=0).any())
    alike = centroids[(extents == extents.min(axis=0)).all(axis=1)] if extents is not None else centroids
    if abs(rotation := estimate_rotation(alike if len(alike) > 2 else centroids)) > 0.01:
        keys["rotation"] = rotation, "GUESS: the azimuth of the grid's y axis"
    else:
        rotation = 0
    if extents is None:
        spacings = [_spacing(axis) for axis in turned(centroids, rotation).T]
        size = [spacing or max(spacings) or 1 for spacing in spacings]
    else:
        size = extents.max(axis=0).tolist()
    keys["block_size"] = size, "GUESS: x, y and z"
    if not is_sub_blocked and (strays := _stray_rows(turned(centroids, rotation), size)):
        keys["ignore_rows"] = strays, "GUESS: these few lie off the grid, far from the rest, or on an earlier row"
    if is_sub_blocked:
        keys["sub_block_size"] = sizes, "they are merged into their parents"
    return math.prod(size), dict(zip(("dx", "dy", "dz"), sizes, strict=True)) if is_sub_blocked else {}


def _cells_across(table: Table, keys: dict[str, Any]) -> list[int]:
    if "coordinates" not in keys:
        return list(table.dialect.grid.cells) if table.dialect and table.dialect.grid else [0, 0, 0]
    centroids = np.column_stack([table.numbers(axis) for axis in keys["coordinates"][0]])
    low, high = np.percentile(turned(centroids, keys.get("rotation", [0])[0]), [0.5, 99.5], axis=0)
    return (np.round((high - low) / keys["block_size"][0]).astype(int) + 1).tolist()


def _spacing(positions: Floats) -> float:
    """The commonest gap, or 0 if there is one position. The smallest gaps are rounding."""
    levels = np.unique(positions)
    gaps, noise = np.diff(levels), 1e-3 * np.ptp(np.percentile(positions, [25, 75])) + 2e-3
    gaps = np.sort(gaps[gaps > noise])
    if not len(gaps):
        return 0
    usual = gaps[(np.searchsorted(gaps, 1.05 * gaps) - np.arange(len(gaps))).argmax()]
    alike = np.diff(levels[np.diff(levels, prepend=-np.inf) > noise])
    return float(f"{alike[np.abs(alike / usual - 1) < 0.1].mean():.6g}")


def _stray_rows(points: Floats, size: list[float]) -> list[int]:
    """The rows that are off the grid, far away or repeated, counted from 1. If there are more than a few, the grid is
    the likelier fault, and none is returned."""
    steps = grid_steps(points, (size[0], size[1], size[2]))
    low, high = np.percentile(steps, [1, 99], axis=0)
    is_far = np.maximum(low - steps, steps - high) > high - low + 10
    fitting = np.flatnonzero(~((np.abs(steps - steps.round()) > OFF_GRID) | is_far).any(axis=1))
    is_stray = np.ones(len(steps), dtype=bool)
    is_stray[fitting[np.unique(steps[fitting].round() + 0.0, axis=0, return_index=True)[1]]] = False
    return (np.flatnonzero(is_stray) + 1).tolist() if is_stray.sum() <= min(len(steps) / 100, 50) else []
