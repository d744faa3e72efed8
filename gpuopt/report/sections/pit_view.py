"""The schedule as a box of periods, which pit.js cuts into benches, sections and surfaces."""

import base64
import gzip
from collections.abc import Callable
from typing import Any

import numpy as np

from gpuopt.blocks.centre_lines import read_line_table
from gpuopt.blocks.grid import turned
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.report import plots
from gpuopt.report.page import Section, as_text
from gpuopt.report.stored import StoredRun
from gpuopt.storage.tables.ramps import RAMPS
from gpuopt.storage.tables.schedule import SCHEDULE, ScheduleFile
from gpuopt.support.arrays import Floats, Ints

_MOST_CELLS = 8_000_000
_CELLS_ACROSS_SCATTER = 200


def pits(run: StoredRun) -> Section:
    file, mine, points = _schedule(run, "period")
    period, names = file.periods(run.spec.periods) + 1, run.names[1:-1]
    views = [
        _view(run, name, points[mine == number], period[mine == number], run.period_name, names, run.names[0])
        | _roads(run, name, lambda _: 1)
        for number, name in enumerate(run.spec.mines)
    ]
    lead = "Colour is when a block is mined, or the surface is bared. Grey is still untouched at the chosen time."
    return Section("Pit", lead, pits=views)


def glimpses(run: StoredRun) -> list[dict[str, Any]]:
    """Smaller views of the mines that dig most. The page finds their boxes among those of `pits`."""
    mined = {
        mine: sum(run.sets[0].flows[mine, to][run.tonnage].sum() for to in run.spec.destinations)
        for mine in run.spec.mines
    }
    mines = sorted(mined, key=mined.__getitem__, reverse=True)[:3]
    width = ("whole", "half", "third")[len(mines) - 1]
    return [{"mine": mine, "period_name": run.period_name, "glimpse": width} for mine in mines]


def pushback_views(run: StoredRun) -> list[dict[str, Any]]:
    """The same views of each design, with its pushbacks in place of the periods."""
    file, mine, points = _schedule(run, "pushback")
    pushback, views = file.pushbacks(), []
    for number, name in enumerate(run.spec.mines):
        numbers, rank = PushbackDesign(pushback[mine == number]).ranked()
        if len(numbers):
            view = _view(run, name, points[mine == number], rank + 1, "Pushback", numbers.tolist())
            view |= _roads(run, name, lambda own: int(np.searchsorted(numbers, own)) + 1)  # noqa: B023
            views.append(view | {"palette": list(plots.distinct_colours(numbers.tolist()).values())})
    return views


def _roads(run: StoredRun, mine: str, first_step: Callable[[int], int]) -> dict[str, Any]:
    """A view's ramps, each with the step from which it is drawn. `first_step` gives that from its pushback."""
    if not (ramp := run.spec.mines[mine].ramp):
        return {}
    rotation, lines = (
        run.summary["grids"][mine]["rotation"],
        read_line_table(run.folder / RAMPS, list(run.spec.mines), mine),
    )
    roads = [
        {
            "name": each.name,
            "from": first_step(each.pushback),
            "points": turned(each.points, rotation).round(2).tolist(),
        }
        for each in lines
    ]
    return {"roads": roads, "road_width": ramp.width}


def _schedule(run: StoredRun, column: str) -> tuple[ScheduleFile, Ints, Floats]:
    file = ScheduleFile(run.folder / SCHEDULE, [*"xyz", column])
    return file, file.mines(run.spec), file.points()


def _view(
    run: StoredRun, mine: str, points: Floats, period: Any, kind: str, names: list[Any], first_name: str = "0"
) -> dict[str, Any]:
    """`period` counts from 1 through `names`, and is one more where a block stays."""
    if grid := run.summary["grids"].get(mine):
        points, size = turned(points, grid["rotation"]), np.array(grid["block_size"], dtype=float)
        corner = np.array(grid["corner"])
    else:
        size = np.array([spacing(axis) for axis in points.T])
        corner = points.min(axis=0) - size / 2
    # A row that the study ignores may lie anywhere, so the box reaches only a little beyond the others.
    low, high = np.quantile(points, [0.001, 0.999], axis=0)
    is_near = ((points >= low - (high - low) - size) & (points <= high + (high - low) + size)).all(axis=1)
    points, period = points[is_near], period[is_near]
    while np.prod(np.ptp(points, axis=0) / size + 1) > _MOST_CELLS:
        size[:2] *= 2
    cells = np.floor((points - corner) / size).astype(np.int64)
    first = cells.min(axis=0)
    box = np.zeros((cells.max(axis=0) - first + 1)[::-1], dtype="<u2")  # 0 is air
    np.maximum.at(box, tuple((cells - first).T[::-1]), period)
    is_turned = bool(grid and grid["rotation"])
    return {
        "mine": mine,
        "periods": len(names),
        "names": [first_name, *names],
        "period_name": kind,
        "period_name_as_text": as_text(kind),
        "shape": box.shape[::-1],
        "size": size.tolist(),
        "first": (corner + (first + 0.5) * size).tolist(),
        "axes": ["x along the grid", "y along the grid", "z"] if is_turned else ["x", "y", "z"],
        "box": base64.b64encode(gzip.compress(box.tobytes(), 6, mtime=0)).decode(),
    }


def spacing(coordinates: Floats) -> float:
    gaps = np.diff(np.unique(coordinates))
    return max(float(np.median(gaps)), float(gaps.sum()) / _CELLS_ACROSS_SCATTER) if len(gaps) else 1.0
