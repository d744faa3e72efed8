"""The ground from points and break lines."""

from typing import NamedTuple

import numpy as np

from gpuopt.blocks.grid import describe
from gpuopt.blocks.ground.no_data import CURE
from gpuopt.blocks.ground.sites import Hits, Sites
from gpuopt.blocks.ground.triangulation import Triangulated, triangulated
from gpuopt.formats.surfaces.surface import Mesh, Survey
from gpuopt.support.arrays import Bools, Floats
from gpuopt.support.warnings import warn

_SPIKE_BENCHES, _SPIKE_SLOPE = 3, 0.8  # the least height of a spike, and the least rise over run on all its sides
_HOLE_BENCHES = 3  # the least depth of a drillhole
_HAIRPIN = -0.85  # the cosine of a turn back
_NO_BREAK_LINES = "'topography: {file: ..., break_lines: false}'"


class SurveyedGround(NamedTuple):
    elevation: Floats  # (P,) NaN where there is none
    joined: Triangulated
    hits: Hits


def surveyed_ground(survey: Survey, sites: Sites) -> SurveyedGround:
    from scipy.spatial import KDTree

    joined = triangulated(survey, sites.places[0])
    ground = sites.highest(hits := sites.under(joined.mesh))
    if (is_beyond := np.isnan(ground)).any():
        near = joined.mesh.vertices[sites.are_near(joined.mesh.vertices)]
        tree = KDTree(near[:, :2], balanced_tree=False)
        nearest = tree.query(sites.places[is_beyond], distance_upper_bound=sites.reach)[1]
        ground[is_beyond] = np.append(near[:, 2], np.nan)[nearest]
    return SurveyedGround(ground, joined, hits)


def warn_of_faults(ground: SurveyedGround, sites: Sites, may_have_spikes: bool) -> None:
    """Only those that touch the model."""
    mesh, disagreement, is_tangled = ground.joined
    if is_tangled:
        warn(
            f"{sites.path}: its lines cross one another too often to be break lines, so their vertices are taken as "
            f"loose points. Name the layers that are ground, or write {_NO_BREAK_LINES}."
        )
    is_used = sites.are_near(mesh.vertices)
    is_used[mesh.triangles[ground.hits.triangle]] = True
    if len(doubled := np.flatnonzero(is_used & (disagreement > sites.bench / 5))):
        worst, places = doubled[disagreement[doubled].argmax()], len(np.unique(mesh.vertices[doubled, :2], axis=0))
        warn(
            f"{sites.path}: it has two elevations at {places:,} of its places, {disagreement[worst]:.4g} apart at "
            f"{describe(mesh.vertices[worst, :2])}. The higher of two points is taken, and the mean of two lines. "
            "Export one surface alone."
        )
    if may_have_spikes and len(spikes := np.flatnonzero(_are_spikes(mesh, ground.hits, sites.bench))):
        warn(
            f"{sites.path}: it has a spike or a hole at {len(spikes):,} of its points, as at "
            f"{describe(mesh.vertices[spikes[0]])}. Correct them, or write {CURE % 'ELEVATION'}, or 'no_data: keep'."
        )


def _are_spikes(mesh: Mesh, hits: Hits, bench: float) -> Bools:
    """The vertices over the model from which every edge climbs steeply, or falls, and by much more than the next."""
    is_used = np.zeros(len(mesh.vertices), bool)
    is_used[mesh.triangles[hits.triangle]] = True
    around = mesh.triangles[is_used[mesh.triangles].any(axis=1)]
    start, end = around[:, [0, 0, 1, 1, 2, 2]].ravel(), around[:, [1, 2, 0, 2, 0, 1]].ravel()
    start, end = start[is_used[start]], end[is_used[start]]
    step = mesh.vertices[end] - mesh.vertices[start]
    least, most, slope = np.full((3, len(is_used)), np.nan)
    np.fmin.at(least, start, step[:, 2])
    np.fmax.at(most, start, step[:, 2])
    np.fmax.at(slope, start, np.abs(step[:, 2]) / np.hypot(step[:, 0], step[:, 1]))
    height = np.maximum(least, -most)
    is_sharp = (height > np.maximum(_SPIKE_BENCHES * bench, 2 * (most - least))) & (slope > _SPIKE_SLOPE)
    # The last column of a pit is as sharp, but so are the steps of its walls.
    usual = np.abs(step[~(is_sharp[start] | is_sharp[end]), 2])
    return is_sharp & (height > 2 * (np.quantile(usual, 0.9) if len(usual) else 0))


def plunging_share(survey: Survey) -> float:
    """Of the length of its lines, the share that is steeper than any road."""
    step = np.diff(survey.points[survey.segments], axis=1)[:, 0]
    length = np.linalg.norm(step, axis=1)
    return float(length[np.abs(step[:, 2]) > length / 2].sum() / (length.sum() or 1))


def without_drillholes(survey: Survey, sites: Sites) -> Survey:
    """Without the lines that fall several benches at over 45 degrees."""
    if not len(survey.segments):
        return survey
    start, end = survey.points[survey.segments.T]
    line = np.append(0, np.cumsum((start[1:] != end[:-1]).any(axis=1)))
    drop = np.abs(np.bincount(line, end[:, 2] - start[:, 2]))
    is_hole = drop > np.maximum(np.bincount(line, np.hypot(*(end - start)[:, :2].T)), _HOLE_BENCHES * sites.bench)
    if not is_hole.any() or is_hole.all():
        return survey
    warn(
        f"{sites.path}: {is_hole.sum():,} of its lines plunge as drillholes do, as from "
        f"{describe(start[is_hole[line].argmax()])}, and are left out. Export the ground alone."
    )
    is_kept = np.ones(len(survey.points), bool)
    is_kept[survey.segments[is_hole[line]]] = False
    return survey.only(is_kept)


def without_returns(survey: Survey) -> Survey:
    """A grid of spot heights may be stored as one string, which runs back to the start of each row. Such a segment
    turns back at both its ends, and is no break line."""
    step = np.diff(survey.points[survey.segments, :2], axis=1)[:, 0]
    length = np.hypot(*step.T)
    turns_back = (step[1:] * step[:-1]).sum(axis=1) < _HAIRPIN * length[1:] * length[:-1]
    turns_back &= survey.segments[1:, 0] == survey.segments[:-1, 1]
    is_return = turns_back[1:] & turns_back[:-1] & (length[1:-1] > 1.5 * np.maximum(length[2:], length[:-2]))
    return Survey(survey.points, np.delete(survey.segments, np.flatnonzero(is_return) + 1, axis=0))
