"""Datamine's rotated models, whose centroids are in coordinates of their own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuopt.blocks.grid import turned
from gpuopt.formats.table import Table
from gpuopt.study.schema import Origin
from gpuopt.support.arrays import Floats
from gpuopt.support.warnings import warn

_CENTROID = ["XC", "YC", "ZC"]
_ON_THE_MAP, _LOCAL = ("X0", "Y0", "Z0"), ("XMORIG", "YMORIG", "ZMORIG")
_TURNS = [(f"ANGLE{number}", f"ROTAXIS{number}") for number in (1, 2, 3)]
PLACEMENT_COLUMNS = [*_ON_THE_MAP, *_LOCAL, *(name for turn in _TURNS for name in turn)]
_UNUSED_AXIS, _VERTICAL = 0, 3
TILTED = (
    "its ANGLE columns tilt the model, and benches must be level. Regularize it to a grid that is only turned about "
    "the vertical."
)


class Placement(NamedTuple):
    origin: dict[str, list[float]]  # as the study's key
    rotation: float  # the angles are taken as clockwise, seen from above
    is_tilted: bool


def may_be_local(coordinates: Sequence[str]) -> bool:
    return list(map(str.upper, coordinates)) == _CENTROID


def placed(centroids: Floats, origin: Origin, rotation: float) -> Floats:
    """Local coordinates on the map."""
    return turned(centroids - origin.local, -rotation) + origin.map


def warn_if_unplaced(table: Table, coordinates: Sequence[str]) -> None:
    """For a file that is read with no 'origin'."""
    if (placement := stated_placement(table, coordinates)) and placement.is_tilted:
        warn(f"{table.path}: {TILTED}")
    elif placement:
        origin = str(placement.origin).replace("'", "")
        warn(
            f"{table.path}: its centroids are local, and are not placed on the map as its columns X0 and ANGLE1 say. "
            f"Add 'origin: {origin}' and 'rotation: {placement.rotation:g}' to the mine, or to stay in local "
            "coordinates 'origin: {map: [0, 0, 0]}'."
        )


def stated_placement(table: Table, coordinates: Sequence[str]) -> Placement | None:
    """Where the table says that its coordinates lie on the map; None if they are the map's."""
    columns = {column.upper(): column for column in table.columns}
    if not may_be_local(coordinates) or not columns.keys() >= {*_ON_THE_MAP, "ANGLE1"}:
        return None

    first = table.select(np.zeros(1, int))

    def value(name: str, otherwise: float = 0) -> float:
        return float(first.numbers(columns[name], blank=otherwise)[0]) if name in columns else otherwise

    turns = [(value(angle), value(axis, _VERTICAL if axis == "ROTAXIS1" else _UNUSED_AXIS)) for angle, axis in _TURNS]
    rotation = sum(angle for angle, axis in turns if axis == _VERTICAL) % 360
    is_tilted = any(angle % 360 and axis not in (_UNUSED_AXIS, _VERTICAL) for angle, axis in turns)
    on_the_map, local = list(map(value, _ON_THE_MAP)), list(map(value, _LOCAL))
    if not (rotation or is_tilted) and (on_the_map == local or not any(on_the_map)):
        return None
    return Placement({"map": on_the_map} | ({"local": local} if any(local) else {}), rotation, is_tilted)
