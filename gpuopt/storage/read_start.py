"""A start from the plan of a study that may since have changed its periods, its slopes or its blocks."""

import logging
from pathlib import Path

import numpy as np

from gpuopt.arrays import Ints
from gpuopt.blocks.geometry import GONE
from gpuopt.blocks.grid import turned
from gpuopt.errors import GpuoptError, suggest
from gpuopt.model.plan import Plan
from gpuopt.model.problem import Problem
from gpuopt.storage.columns import block_column
from gpuopt.storage.read_plan import read_plan, read_solution
from gpuopt.storage.run_folder import CHECKPOINT
from gpuopt.tables.table import Table

_NEVER = 1_000_000

_log = logging.getLogger(__name__)


def read_start(problem: Problem, path: Path) -> tuple[Ints, Plan | None]:
    """The schedule, moved to fit the slopes and the mining rules; and the whole plan, if it still suits the study."""
    schedule = path / "schedule.csv" if path.is_dir() else path
    if not schedule.exists() and (path / CHECKPOINT).exists():
        raise GpuoptError(
            f"{path}: this run was killed before it wrote its plan. Repeat its command with resume=true, and "
            "time_limit=1 to have the plan at once."
        )
    period = read_solution(problem, path).period if path.suffix.lower() == ".sol" else _periods(problem, schedule)
    minable = problem.made_minable(period)
    if moved := int((minable != period).sum()):
        _log.warning("%s: %s of its blocks were moved to fit the slopes and the mining rules", path, f"{moved:,}")
    try:
        plan = read_plan(problem, path)
    except GpuoptError:
        return minable, None
    return minable, plan if plan.fractions is None else None


def _periods(problem: Problem, path: Path) -> Ints:
    """Each block's period: that of the nearest row within a block's size, or if the table has no coordinates, of the
    row with its number."""
    table = Table(path, ["mine", "period"], ["block", "x", "y", "z"])
    listed = np.minimum(table.integers("period", 1, _NEVER, blank=_NEVER) - 1, problem.periods)
    period = np.full(problem.blocks, problem.periods)
    if not all(axis in table for axis in "xyz") or not all(mine.block_size for mine in problem.spec.mines.values()):
        block = block_column(problem, Table(path, ["mine", "block"]))
        period[block[block != GONE]] = listed[block != GONE]
        return period
    from scipy.spatial import KDTree

    names, points = table.text("mine"), np.column_stack([table.numbers(axis) for axis in "xyz"])
    found = 0
    for (_, deposit, blocks), mine in zip(problem.mines(), problem.spec.mines.values(), strict=True):
        rows, size = np.flatnonzero(names.equals(deposit.name)), np.array(mine.block_size) * mine.reblock
        tree = KDTree(turned(points[rows], mine.rotation) / size, balanced_tree=False)
        nearest = tree.query(turned(deposit.centroids, mine.rotation) / size, p=np.inf, distance_upper_bound=0.99)[1]
        period[blocks] = np.append(listed[rows], problem.periods)[nearest]
        found += int((nearest < len(rows)).sum())
    if table.rows and not found:
        raise GpuoptError(f"{path}: none of its blocks is in this study. Check the mines' names and the coordinates.")
    for code, name in enumerate(names.labels):
        if name not in problem.spec.mines:
            fault = f"the study has no mine {name!r}, so its rows are left out. {suggest(name, problem.spec.mines)}"
            _log.warning("%s", table.error(int((names.codes == code).argmax()), fault))
    return period
