"""A surface from a table: which of its columns are x, y and z, and which string each point is on."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from gpuopt.blocks.ground.sites import Sites
from gpuopt.formats.column_names import axis_columns, words
from gpuopt.formats.surfaces.surface import Survey, survey_of_lines
from gpuopt.formats.table import Table
from gpuopt.support.arrays import Floats
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import listed, warn

_DATAMINE_AXES = ("xp", "yp", "zp"), ("xpt", "ypt", "zpt")  # of strings and wireframes, and of points
_STRING = re.compile(r"pvalue|join|(string|polyline|breakline)(id|no|num|number)?")
_PLACE_IN_STRING, _WIREFRAME_POINT = "ptn", "pid"


def read_point_table(sites: Sites, stated: Sequence[str] | None) -> Survey:
    table = Table(sites.path, None)
    by_name = {"".join(words(column)): column for column in table.columns}
    if stated:
        table, axes = Table(sites.path, stated, table.columns), list(stated)
    else:
        datamine = next(([by_name[a] for a in own] for own in _DATAMINE_AXES if by_name.keys() >= set(own)), None)
        axes = _in_likely_order(table, sites, axis_columns(table.columns) or datamine)
    points = np.column_stack([table.numbers(axes[0]), table.numbers(axes[1]), table.numbers_or_nan(axes[2])])
    if by_name.keys() >= {_WIREFRAME_POINT, *_DATAMINE_AXES[0]}:
        warn(
            f"{sites.path}: these are the points of a Datamine wireframe, whose triangles are in another file. They "
            "are joined anew, which may cut across crests and toes. Export the wireframe as DXF."
        )
    if not (column := next((own for name, own in by_name.items() if _STRING.fullmatch(name)), None)):
        return Survey(points)
    string = table.text(column, blank="")
    # A point with no string stands alone.
    line = np.where(string.equals("") + string.equals("0"), -1 - np.arange(table.rows), string.codes)
    order = np.lexsort([table.numbers(by_name[_PLACE_IN_STRING]), line]) if _PLACE_IN_STRING in by_name else slice(None)
    points, line = points[order], line[order]
    is_point = (points != 0).sum(axis=1) > 0  # Surpac ends each line with a row of zeros
    return survey_of_lines(points, line).only(is_point)


def _in_likely_order(table: Table, sites: Sites, named: list[str] | None) -> list[str]:
    """Surveyors' files often give the northing first, and say so nowhere."""
    if len(table.columns) < 3:
        raise GpuoptError(f"{table.path}: it has {len(table.columns)} columns. Give x, y and z for each point.")
    is_numbered = not named and len(table.columns) > 3 and _begins_with_numbers(table, sites)
    x, y, z = named or table.columns[int(is_numbered) :][:3]
    as_given, swapped = _coverages(table, sites, x, y)
    if swapped and not as_given:
        x, y, doubt = y, x, "as only so does it cover the model"
    elif swapped > as_given + 0.05:
        doubt = "but the other way round it would cover more of the model"
    elif is_numbered and swapped > as_given - 0.05:
        doubt = "but a surveyor's file often has the northing first, and this one covers the model either way"
    else:
        return [x, y, z]
    warn(
        f"{table.path}: column {x} is assumed to be the easting and {y} the northing, {doubt}. "
        f"Say which, with 'topography: {{file: ..., coordinates: [{listed([x, y, z])}]}}' for x, y and z."
    )
    return [x, y, z]


def _begins_with_numbers(table: Table, sites: Sites) -> bool:
    """Whether the first column numbers or names the points, or their strings."""
    first, second, third = table.columns[:3]
    try:
        values = table.numbers(first)
    except GpuoptError:
        return max(_coverages(table, sites, second, third)) > 0
    if (np.diff(values) == 1).all():
        return True
    from_first, from_second = (max(_coverages(table, sites, *pair)) for pair in ((first, second), (second, third)))
    is_distinct = not (values % 1).any() and len(np.unique(values)) > 0.9 * len(values)
    return from_second > from_first or (is_distinct and from_second == from_first > 0)


def _coverages(table: Table, sites: Sites, x: str, y: str) -> Floats:
    """The share of the places that lie in the box around the points, with these as x and y and the other way round."""
    with suppress(GpuoptError, ValueError):
        low, high = np.array([(each.min(), each.max()) for each in map(table.numbers, (x, y))]).T
        turns = sites.places, sites.places[:, ::-1]
        return np.array(
            [((own >= low - sites.reach) & (own <= high + sites.reach)).all(axis=1).mean() for own in turns]
        )
    return np.zeros(2)
