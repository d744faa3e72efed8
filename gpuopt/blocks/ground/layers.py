"""The ground from a drawing, whose layers may hold more than the ground."""

from collections.abc import Iterable
from typing import NoReturn

import numpy as np

from gpuopt.blocks.ground.no_data import lacks_elevation, warn_of_a_far_level
from gpuopt.blocks.ground.sites import Sites
from gpuopt.blocks.ground.surveys import (
    SurveyedGround,
    plunging_share,
    surveyed_ground,
    warn_of_faults,
    without_drillholes,
    without_returns,
)
from gpuopt.formats.surfaces.surface import Drawing, Mesh, Survey, joined_surveys
from gpuopt.study.schema import Topography
from gpuopt.support.arrays import Bools, Floats
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import listed, warn

_CURE = "Name the ground's, with 'topography: {file: ..., layer: NAME}' or a list of names."
_MOST_COMPARED = 3_000_000  # points times layers
_MOST_APART = 0.05  # of the columns, in which faces and lines of one surface may differ by a bench


def drawn_ground(drawing: Drawing, sites: Sites, given: Topography) -> Floats:
    """(P,): faces as they are drawn, and points and lines where there are no faces. Layers that the user has not named
    must agree on one surface."""
    faces = _on_meshes(drawing.meshes, sites, given)
    is_covered = ~np.isnan(faces)
    if is_covered.all() or not (surveys := _cleaned(drawing.surveys, sites, given)):
        return faces
    ground = surveyed_ground(whole := joined_surveys(list(surveys.values())), sites)
    if drawing.meshes and not (np.isfinite(ground.elevation) & ~is_covered).any():
        return faces
    if not given.layer:
        _require_one_surface(surveys, ground, sites)
        if (np.abs(faces - ground.elevation) > sites.bench).sum() > _MOST_APART * is_covered.sum():
            _refuse_several(sites, drawing.layers)
    warn_of_faults(ground, sites, may_have_spikes=given.no_data != "keep")
    if given.no_data is None:
        warn_of_a_far_level(np.delete(whole.points[:, 2], whole.segments), sites)
    return np.where(is_covered, faces, ground.elevation)


def _refuse_several(sites: Sites, layers: Iterable[str], detail: str = "") -> NoReturn:
    raise GpuoptError(f"{sites.path}: it holds several surfaces, on the layers {listed(layers)}{detail}. {_CURE}")


def _on_meshes(meshes: dict[str, Mesh], sites: Sites, given: Topography) -> Floats:
    highest, lowest, overlapping = sites.blank(), sites.blank(), []
    for layer, mesh in meshes.items():
        top, bottom = _on_mesh(mesh, sites, given)
        highest, lowest = np.fmax(highest, top), np.fmin(lowest, top)
        overlapping += [(layer, top, bottom)] * bool((top - bottom > sites.bench).any())
    if not given.layer and (highest - lowest > sites.reach / 10).any():
        _refuse_several(sites, meshes)
    for layer, top, bottom in overlapping:
        is_doubled = top - bottom > sites.bench
        has_level_base = np.nanmax(bottom) - np.nanmin(bottom) < sites.bench / 100  # a surface closed into a solid
        if not has_level_base:
            warn(
                f"{sites.path}: its faces{f' on layer {layer}' * (len(meshes) > 1)} lie above one another over "
                f"{is_doubled.sum():,} columns of blocks, as at {sites.describe(is_doubled.argmax())}. The highest "
                "are taken. Export one surface alone."
            )
    return highest


def _on_mesh(mesh: Mesh, sites: Sites, given: Topography) -> tuple[Floats, Floats]:
    """The highest and the lowest of its faces over each place. A vertex with no elevation takes the ground's around."""
    hits = sites.under(mesh)
    on_top = hits.triangle[hits.elevation == sites.highest(hits)[hits.place]]
    heights = mesh.vertices[:, 2]
    # The base of a solid may lie at 0 too, but is hidden.
    is_seen = len(on_top) and np.isin([heights.min(), heights.max()], heights[mesh.triangles[on_top]]).any()
    if is_seen and (is_lacking := lacks_elevation(heights, sites, given.no_data)).any():
        hits = sites.under(_patched(mesh, is_lacking, sites))
    np.fmin.at(bottom := sites.blank(), hits.place, hits.elevation)
    return sites.highest(hits), bottom


def _patched(mesh: Mesh, is_lacking: Bools, sites: Sites) -> Mesh:
    rim = np.setdiff1d(mesh.triangles[is_lacking[mesh.triangles].any(axis=1)], np.flatnonzero(is_lacking))
    vertices, gaps = mesh.vertices.copy(), Sites(sites.path, mesh.vertices[is_lacking, :2], 0, sites.bench)
    vertices[is_lacking, 2] = surveyed_ground(Survey(vertices[rim]), gaps).elevation if len(rim) else np.nan
    return Mesh(vertices, mesh.triangles[np.isfinite(vertices[mesh.triangles, 2]).all(axis=1)])


def _cleaned(surveys: dict[str, Survey], sites: Sites, given: Topography) -> dict[str, Survey]:
    """Without drillholes and points that have no elevation."""
    holes = [layer for layer, survey in surveys.items() if not given.layer and plunging_share(survey) > 0.5]
    if 0 < len(holes) < len(surveys):
        warn(f"{sites.path}: the lines on layer {listed(holes)} plunge as drillholes do, and are left out. {_CURE}")
        surveys = {layer: survey for layer, survey in surveys.items() if layer not in holes}
    if not surveys:
        return {}
    heights = [survey.points[:, 2] for survey in surveys.values()]
    is_lacking = lacks_elevation(np.concatenate(heights), sites, given.no_data)
    found: dict[str, Survey] = {}
    for (layer, survey), own in zip(
        surveys.items(), np.split(is_lacking, np.cumsum([*map(len, heights)])), strict=False
    ):
        survey = survey.only(~own) if own.any() else survey
        survey = without_returns(without_drillholes(survey, sites)) if given.break_lines else Survey(survey.points)
        found |= {layer: survey} if len(survey.points) else {}
    return found


def _require_one_surface(surveys: dict[str, Survey], ground: SurveyedGround, sites: Sites) -> None:
    """Refuse a layer that moves the ground by more than a contour or a bench of the other layers could."""
    if len(surveys) < 2:
        return
    if len(surveys) * len(ground.joined.mesh.vertices) > _MOST_COMPARED:
        warn(f"{sites.path}: all of its layers are taken as ground: {listed(surveys)}. {_CURE}")
        return
    moved = {}
    for layer in surveys:
        rest = surveyed_ground(joined_surveys([own for name, own in surveys.items() if name != layer]), sites)
        shift, mesh = np.nan_to_num(np.abs(ground.elevation - rest.elevation)), rest.joined.mesh
        if shift.any() or np.isnan(rest.elevation).sum() > np.isnan(ground.elevation).sum():
            relief = np.ptp(mesh.vertices[mesh.triangles[rest.hits.triangle], 2], axis=1)
            moved[layer] = shift, float(np.quantile(relief, 0.99)) if len(relief) else 0
    widest = max(moved, key=lambda layer: np.ptp(surveys[layer].points[:, :2], axis=0).prod(), default=None)
    for layer, (shift, relief) in moved.items():
        if layer != widest and shift.max() > max(1.5 * relief, sites.bench):
            detail = f"{layer} moves the ground by {shift.max():.4g} at {sites.describe(shift.argmax())}"
            if relief and shift.max() > 2 * sites.bench:
                _refuse_several(sites, surveys, f": {detail}")
            warn(f"{sites.path}: all of its layers are taken as ground, and {detail}. {_CURE}")
