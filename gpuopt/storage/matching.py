"""Another study's schedule on this one's blocks, by their position, and on its periods, by their time."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuopt.blocks.geometry import GONE
from gpuopt.blocks.grid import nearest_within
from gpuopt.blocks.phases import OUTSIDE
from gpuopt.loading.study import stored_study
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.storage.tables.columns import block_column
from gpuopt.storage.tables.schedule import SCHEDULE, ScheduleFile
from gpuopt.study.calendar import Calendar, beginnings
from gpuopt.study.schema import Spec
from gpuopt.study.years import MOMENT
from gpuopt.support.arrays import Bools, Floats, Ints
from gpuopt.support.errors import GpuoptError, suggest
from gpuopt.support.warnings import warn

_MOST_PERIODS = 1_000_000  # the other study may have had any number


class MatchedSchedule(NamedTuple):
    period: Ints  # (N,) a block that the other mined before this study begins has its first period
    pushbacks: PushbackDesign | None  # where both have pushbacks
    is_shared: Bools  # (T,) whether the other's calendar has the same period, or has ended


def matched_schedule(problem: Problem, path: Path) -> MatchedSchedule:
    """Of a run's folder or a schedule.csv. One with no study beside it is taken to have this study's periods."""
    path = path / SCHEDULE if path.is_dir() else path
    file = ScheduleFile(path, ["period"], ["block", *"xyz", *["pushback"] * problem.spec.has_pushbacks])
    row, own, others = _rows(problem, file), problem.calendar.years, _edges(problem.spec, path.parent)
    middles = np.append((others[:-1] + others[1:]) / 2, np.inf)
    listed = np.searchsorted(own[1:], middles)[np.minimum(file.periods(_MOST_PERIODS), len(middles) - 1)]
    place = np.searchsorted(others, own - MOMENT)
    is_edge = np.abs(np.append(others, np.inf)[place] - own) < MOMENT
    is_shared = (is_edge[:-1] & is_edge[1:] & (np.diff(place) == 1)) | (own[:-1] > others[-1] - MOMENT)
    design = PushbackDesign(np.append(file.pushbacks(), OUTSIDE)[row]) if "pushback" in file.table else None
    return MatchedSchedule(np.append(listed, problem.periods)[row], design, is_shared)


def _edges(spec: Spec, folder: Path) -> Floats:
    """Of the periods of a run's folder, in years from the beginning of this study."""
    other = spec
    with suppress(GpuoptError):
        other = stored_study(folder).spec if (folder / "summary.json").exists() else spec
    own_beginning, its_beginning = beginnings(spec, other)
    return Calendar(other).years + its_beginning - own_beginning


def _rows(problem: Problem, file: ScheduleFile) -> Ints:
    """Each block's row: the nearest within a block's size, or if the table has no coordinates, the one with its number.
    A block with none gets -1."""
    table = file.table
    path, row = table.path, np.full(problem.blocks, -1)
    if not file.has_points or not all(mine.block_size for mine in problem.spec.mines.values()):
        block = block_column(problem, ScheduleFile(path, ["block"]).table)
        row[block[block != GONE]] = np.flatnonzero(block != GONE)
        return row
    names, points = table.text("mine"), file.points()
    for (_, deposit, blocks), mine in zip(problem.mines(), problem.spec.mines.values(), strict=True):
        rows = np.flatnonzero(names.equals(deposit.name))
        row[blocks] = np.append(rows, -1)[nearest_within(points[rows], deposit.centroids, mine, 0.99, is_merged=True)]
    if table.rows and (row < 0).all():
        raise GpuoptError(f"{path}: none of its blocks is in this study. Check the mines' names and the coordinates.")
    for code, name in enumerate(names.labels):
        if name not in problem.spec.mines:
            fault = f"the study has no mine {name!r}, so its rows are left out. {suggest(name, problem.spec.mines)}"
            warn(str(table.error(int((names.codes == code).argmax()), fault)))
    return row
