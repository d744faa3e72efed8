"""Joining surveyed points into triangles, none of which crosses a break line."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from gpuopt.formats.surfaces.surface import Mesh, Survey
from gpuopt.support.arrays import Floats, Ints

# On a grid of points either diagonal of a cell will do, and stored plans rest on those that Qhull chooses.
# Beyond this many points it is too slow.
_MOST_FOR_QHULL = 100_000
_FAR = 1e4  # times the survey's extent: corners so far out keep the triangles along its edge
_SEGMENTS_AT_ONCE = 64  # at first; twice as many each time


class Triangulated(NamedTuple):
    mesh: Mesh  # its vertices are the survey's points, and then the crossings of its break lines
    disagreement: Floats  # at each vertex, between the elevations that the survey gives it
    is_tangled: bool = False  # the lines cross so often that they were taken as points


def triangulated(survey: Survey, origin: Floats) -> Triangulated:
    """Of several elevations at one place, a point takes the highest and a crossing the mean. Map coordinates are too
    large for Qhull's arithmetic, so they are counted from `origin`."""
    flat, heights = survey.points[:, :2] - origin, survey.points[:, 2]
    order = np.argsort(keys := flat[:, 0] + 1j * flat[:, 1], kind="stable")
    is_first = np.append(True, np.diff(keys[order]) != 0)
    distinct, place = order[is_first], np.empty(len(order), np.int32)
    place[order] = np.cumsum(is_first) - 1
    highest, lowest = (each.reduceat(heights[order], np.flatnonzero(is_first)) for each in (np.maximum, np.minimum))
    points, disagreement = np.column_stack([survey.points[:, :2], highest[place]]), (highest - lowest)[place]
    del keys, order, highest, lowest
    if not len(survey.segments) and len(points) <= _MOST_FOR_QHULL:
        return Triangulated(Mesh(points, _by_qhull(flat)), disagreement)
    segments = place[survey.segments]
    if not (joined := _constrained(flat[distinct], segments[segments[:, 0] != segments[:, 1]])):
        return triangulated(Survey(survey.points), origin)._replace(is_tangled=True)
    crossings, spread = _crossings(joined, np.column_stack([flat[distinct], points[distinct, 2]]))
    vertex = np.concatenate([distinct, np.full(4, -1), len(points) + np.arange(len(crossings))]).astype(np.int32)
    triangles = vertex[joined.triangles_array(copy=False)["vertices"]]
    crossings[:, :2] += origin
    mesh = Mesh(np.vstack([points, crossings]), triangles[triangles.min(axis=1) >= 0])
    return Triangulated(mesh, np.append(disagreement, spread))


def _by_qhull(flat: Floats) -> Ints:
    from scipy.spatial import Delaunay, QhullError

    with suppress(QhullError, ValueError):  # the points are in a line
        return np.asarray(Delaunay(flat).simplices)
    return np.empty((0, 3), int)


def _constrained(flat: Floats, segments: Ints) -> Any:
    """The library's triangulation of these points, four far corners and any crossings. None if the segments are
    tangled, which is found out before their crossings can outnumber them by much."""
    import pythoncdt as cdt

    middle, extent = flat.mean(axis=0), max(float(np.ptp(flat, axis=0).max()), 1)
    joined: Any = cdt.Triangulation(
        cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.TRY_RESOLVE, 1e-11 * extent
    )
    joined.insert_vertices(np.vstack([flat, middle + _FAR * extent * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])]))
    before, done = joined.vertices_count(), 0
    try:
        while done < len(segments):
            end = 2 * done + _SEGMENTS_AT_ONCE
            joined.insert_edges(np.ascontiguousarray(segments[done:end], np.uintc))
            if joined.vertices_count() - before > 10 + (done := min(end, len(segments))):
                return None
    except RuntimeError:  # lines that lie almost along one another
        return None
    joined.erase_super_triangle()
    return joined


def _crossings(joined: Any, points: Floats) -> tuple[Floats, Floats]:
    """The vertices that the library added, and how far apart in elevation the lines pass each."""
    first = len(points) + 4
    added = joined.vertices_array(copy=False)[first:]
    flat, found = np.column_stack([added["x"], added["y"]]), []
    for piece, originals in joined.piece_to_originals_iter() if len(added) else ():
        found += [(end - first, line.v1, line.v2) for end in (piece.v1, piece.v2) if end >= first for line in originals]
    crossing, start, end = np.array(found, int).reshape(-1, 3).T
    step = points[end] - points[start]
    share = ((flat[crossing] - points[start, :2]) * step[:, :2]).sum(axis=1) / (step[:, :2] ** 2).sum(axis=1)
    highest, lowest = np.full((2, len(added)), np.nan)
    np.fmax.at(highest, crossing, heights := points[start, 2] + share * step[:, 2])
    np.fmin.at(lowest, crossing, heights)
    return np.column_stack([flat, (highest + lowest) / 2]), highest - lowest
