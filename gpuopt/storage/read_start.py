"""A start from the plan of a study that may since have changed its periods, its slopes or its blocks."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuopt.blocks.geometry import GONE
from gpuopt.blocks.grid import turned
from gpuopt.blocks.phases import OUTSIDE
from gpuopt.plans.plan import Plan
from gpuopt.problem.clusters import Clustering, cluster_deposit
from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.storage.read_plan import read_plan
from gpuopt.storage.run_folder import CHECKPOINT
from gpuopt.storage.tables.columns import block_column
from gpuopt.storage.tables.schedule import SCHEDULE, ScheduleFile
from gpuopt.storage.tables.solution import read_solution
from gpuopt.support.arrays import Ints
from gpuopt.support.errors import GpuoptError, suggest
from gpuopt.support.warnings import warn

_MOST_PERIODS = 1_000_000  # the start's own study may have had any number

_log = logging.getLogger(__name__)


class GivenStart(NamedTuple):
    period: Ints  # moved to fit the slopes and the mining constraints, though not those of pushbacks
    pushbacks: PushbackDesign | None  # where both the schedule and the study have pushbacks; they need keep no rule
    plan: Plan | None  # the whole plan, if it still suits the study


def read_start(problem: Problem, path: Path) -> GivenStart:
    """As much of a stored plan as this study can use."""
    schedule = path / SCHEDULE if path.is_dir() else path
    if not schedule.exists() and (path / CHECKPOINT).exists():
        raise GpuoptError(
            f"{path}: this run was killed before it wrote its plan. Repeat its command with resume=true, and "
            "time_limit=1 to have the plan at once."
        )
    is_solution = path.suffix.lower() == ".sol"
    period, pushback = (read_solution(problem, path).period, None) if is_solution else _decisions(problem, schedule)
    minable = problem.made_minable(period)
    if moved := int((minable != period).sum()):
        warn(f"{path}: {moved:,} of its blocks were moved to fit the slopes and the mining constraints")
    try:
        plan = read_plan(problem, path)
    except GpuoptError as fault:
        if path.is_dir():
            _log.info("Only the start's schedule is used, since its plan does not suit this study. %s", fault)
        return GivenStart(minable, pushback, None)
    clusterings = [_clustered(problem, *each) for each in zip(problem.deposits, plan.clusterings, strict=True)]
    if any((ours.cluster != its.cluster).any() for ours, its in zip(clusterings, plan.clusterings, strict=True)):
        _log.info("Only the start's schedule is used, since this study puts the blocks in other clusters")
        return GivenStart(minable, pushback, None)
    plan = replace(plan, clusterings=clusterings, diversions=None, rule=plan.rule if problem.spec.has_rule else None)
    return GivenStart(minable, pushback, plan if plan.fractions is None else None)


def _clustered(problem: Problem, deposit: Deposit, stored: Clustering) -> Clustering:
    """Around the stored centres, for each material that has as many as the study asks for: k-means need not find the
    same ones twice."""
    counts = [material.cluster_count for material in problem.spec.materials.values()]
    known = {material: each for material, each in stored.centres.items() if len(each.centres) == counts[material]}
    return cluster_deposit(problem.spec, deposit, known=known)


def _decisions(problem: Problem, path: Path) -> tuple[Ints, PushbackDesign | None]:
    file = ScheduleFile(path, ["period"], ["block", *"xyz", *["pushback"] * problem.spec.has_pushbacks])
    listed = np.minimum(file.periods(_MOST_PERIODS), problem.periods)
    row = _rows(problem, file)
    period = np.append(listed, problem.periods)[row]
    if "pushback" not in file.table:
        return period, None
    return period, PushbackDesign(np.append(file.pushbacks(), OUTSIDE)[row])


def _rows(problem: Problem, file: ScheduleFile) -> Ints:
    """Each block's row: the nearest within a block's size, or if the table has no coordinates, the one with its number.
    A block with none gets the number of rows."""
    table = file.table
    path, row = table.path, np.full(problem.blocks, table.rows)
    if not file.has_points or not all(mine.block_size for mine in problem.spec.mines.values()):
        block = block_column(problem, ScheduleFile(path, ["block"]).table)
        row[block[block != GONE]] = np.flatnonzero(block != GONE)
        return row
    from scipy.spatial import KDTree

    names, points = table.text("mine"), file.points()
    found = 0
    for (_, deposit, blocks), mine in zip(problem.mines(), problem.spec.mines.values(), strict=True):
        rows, size = np.flatnonzero(names.equals(deposit.name)), np.array(mine.block_size) * mine.reblock
        tree = KDTree(turned(points[rows], mine.rotation) / size, balanced_tree=False)
        nearest = tree.query(turned(deposit.centroids, mine.rotation) / size, p=np.inf, distance_upper_bound=0.99)[1]
        row[blocks] = np.append(rows, table.rows)[nearest]
        found += int((nearest < len(rows)).sum())
    if table.rows and not found:
        raise GpuoptError(f"{path}: none of its blocks is in this study. Check the mines' names and the coordinates.")
    for code, name in enumerate(names.labels):
        if name not in problem.spec.mines:
            fault = f"the study has no mine {name!r}, so its rows are left out. {suggest(name, problem.spec.mines)}"
            warn(str(table.error(int((names.codes == code).argmax()), fault)))
    return row
