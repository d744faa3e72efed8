"""A surveyed surface, from a table of points or a DXF drawing."""

from pathlib import Path

import numpy as np

from gpuopt.blocks.missing import is_missing
from gpuopt.formats.column_names import axis_columns
from gpuopt.formats.dxf import read_dxf
from gpuopt.formats.surface import MOST_POINTS, TOO_LARGE_CURE, Surface
from gpuopt.formats.table import Table
from gpuopt.support.arrays import Floats
from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import require_file


def read_surface(path: Path, layer: str | None) -> Surface:
    require_file(path)
    if path.suffix.lower() == ".dxf":
        surface = read_dxf(path, layer)
    elif layer is None:
        surface = Surface({}, _points(Table(path, None)))
    else:
        raise GpuoptError(f"{path}: only a .dxf has layers. Drop 'layer'.")
    if not all((np.abs(each) < 1e12).all() for each in (surface.points, *surface.faces.values())):
        raise GpuoptError(f"{path}: one of its coordinates is not finite. Export it again.")
    if (count := len(surface.points) + sum(map(len, surface.faces.values()))) > MOST_POINTS:
        raise GpuoptError(f"{path}: {count:,} points or faces, above the limit of {MOST_POINTS:,}. {TOO_LARGE_CURE}")
    if not count:
        raise GpuoptError(f"{path}: it has no points, contours or faces with an elevation. Export it in 3D.")
    return surface


def _points(table: Table) -> Floats:
    columns = table.columns
    if len(columns) > 3 and not axis_columns(columns) and (np.diff(table.numbers_or_nan(columns[0])) == 1).all():
        columns = columns[1:]  # the points' numbers
    if len(axes := axis_columns(columns) or columns[:3]) < 3:
        raise GpuoptError(f"{table.path}: it has {len(axes)} columns. Give x, y and z for each point.")
    heights = table.numbers_or_nan(axes[2])
    return np.column_stack([table.numbers(axes[0]), table.numbers(axes[1]), heights])[~is_missing(heights, "")]
