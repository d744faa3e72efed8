"""The page of task=check: each surface over its model, from above and in two sections."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpuopt.blocks.geometry import Surface
from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem
from gpuopt.report import plots
from gpuopt.report.page import Chart, Section, Trace, write_page
from gpuopt.support.arrays import Floats

_MOST_SHOWN = 400  # columns along an axis


def write_ground_page(path: Path, problem: Problem, warnings: Sequence[str]) -> None:
    surfaces = [(deposit, surface) for deposit in problem.deposits for surface in deposit.geometry.surfaces]
    sections = [_section(deposit, surface) for deposit, surface in surfaces]
    write_page(path, problem.spec.name or "Mine plan", "The ground, as it was read", sections, warnings)


def _section(deposit: Deposit, surface: Surface) -> Section:
    grid, ground = deposit.grid, surface.elevation
    places = [grid.corner[axis] + (np.arange(ground.shape[1 - axis]) + 0.5) * grid.size[axis] for axis in (0, 1)]
    names = ["Easting", "Northing"] if not grid.rotation else ["Grid x", "Grid y"]
    has_rows = np.isfinite(surface.top)
    tiles = [
        ("Elevation", f"{np.nanmin(ground):,.1f} to {np.nanmax(ground):,.1f}", "over the centres of the columns"),
        ("The model", f"{np.nanmin(surface.floor):,.1f} to {np.nanmax(surface.top):,.1f}", "from its floor to its top"),
        ("Columns covered", f"{np.isfinite(ground).sum() / has_rows.sum():.0%}", "the others stay rock"),
    ]
    step = max(ground.shape) // _MOST_SHOWN + 1
    heights: Trace = {"type": "heatmap", "x": places[0][::step], "y": places[1][::step], "z": ground[::step, ::step]}
    heights |= {"colorscale": "Viridis", "colorbar": {"thickness": 12}, "hoverongaps": False}
    heights |= {"hovertemplate": "%{x}, %{y}: %{z:.1f}<extra></extra>"}
    row, column = _most_marked(ground)
    cuts = [
        plots.line("Sections", places[0][[0, -1]], places[1][[row, row]], plots.RED, "dot", 1, mode="lines"),
        plots.line("Sections", places[0][[column, column]], places[1][[0, -1]], plots.RED, "dot", 1, mode="lines"),
    ]
    plain = {"tickformat": ",~r", "constrain": "domain"}
    layout = plots.axes(*names, xaxis=plain, yaxis=plain | {"scaleanchor": "x"}, height=480, showlegend=False)
    charts = [Chart("From above", [heights, *cuts], layout | {"hovermode": "closest"}, "whole")]
    for axis, at in enumerate((row, column)):
        top, floor, own = (np.moveaxis(each, axis, 0)[at] for each in (surface.top, surface.floor, ground))
        traces = plots.band(("Model's top", "floor"), places[axis], top, floor, plots.GREY)
        traces.append(plots.line("Surface", places[axis], own, plots.GREEN))
        title = f"Section at {names[1 - axis].lower()} {places[1 - axis][at]:,.10g}"
        charts.append(Chart(title, traces, plots.axes(names[axis], "Elevation", xaxis={"tickformat": ",~r"})))
    lead = "The sections go through the place where the surface stands out most from its surroundings."
    return Section(f"{deposit.name}: {surface.path.name}", lead, tiles, charts=charts)


def _most_marked(ground: Floats) -> tuple[int, int]:
    """The row and column at which it is farthest from the mean around. On a plane that is the middle."""
    from scipy.ndimage import uniform_filter

    inner = np.s_[1:-1, 1:-1] if min(ground.shape) > 2 else np.s_[:0]
    is_whole = uniform_filter(np.isnan(ground).astype(float), 3) < 1e-9
    known, marks = np.nan_to_num(ground), np.zeros(ground.shape)
    marks[inner] = (np.abs(known - uniform_filter(known, 3)) * is_whole)[inner]
    marks[ground.shape[0] // 2, ground.shape[1] // 2] += 1e-3
    row, column = np.unravel_index(marks.argmax(), marks.shape)
    return int(row), int(column)
