"""A start from the plan of a study that may since have changed its periods, its slopes or its blocks."""

import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gpuopt.plans.plan import Plan
from gpuopt.problem.clusters import Clustering, cluster_deposit
from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.storage.matching import matched_schedule
from gpuopt.storage.read_plan import read_plan
from gpuopt.storage.run_folder import CHECKPOINT
from gpuopt.storage.tables.ramps import with_stored_ramps
from gpuopt.storage.tables.schedule import SCHEDULE
from gpuopt.storage.tables.solution import read_solution
from gpuopt.support.arrays import Ints
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import warn

_log = logging.getLogger(__name__)


class GivenStart(NamedTuple):
    period: Ints  # moved to fit the slopes and the mining constraints, though not those of pushbacks
    pushbacks: PushbackDesign | None  # where both the schedule and the study have pushbacks; they need keep no rule
    plan: Plan | None  # the whole plan, if it still suits the study
    stored: Plan | None = None  # as it was written, if `evaluate` would read it
    lost: str | None = None  # why the search cannot begin with all of that


def read_start(problem: Problem, path: Path) -> GivenStart:
    """As much of a stored plan as this study can use."""
    schedule = path / SCHEDULE if path.is_dir() else path
    if not schedule.exists() and (path / CHECKPOINT).exists():
        raise GpuoptError(
            f"{path}: this run was killed before it wrote its plan. Repeat its command with resume=true, and "
            "time_limit=1 to have the plan at once."
        )
    is_solution = path.suffix.lower() == ".sol"
    matched = None if is_solution else matched_schedule(problem, path)
    period, pushback = (matched.period, matched.pushbacks) if matched else (read_solution(problem, path).period, None)
    if pushback and problem.spec.has_ramps:
        with suppress(GpuoptError):  # ramps that cannot be read, or are of other mines, are laid afresh
            pushback = with_stored_ramps(problem, pushback, schedule.parent)
    minable = problem.made_minable(period)
    if moved := int((minable != period).sum()):
        warn(f"{path}: {moved:,} of its blocks were moved to fit the slopes and the mining constraints")
    try:
        plan = read_plan(problem, path)
    except GpuoptError as fault:
        if path.is_dir():
            _log.info("Only the start's schedule is used, since its plan does not suit this study. %s", fault)
        return GivenStart(minable, pushback, None, lost=f"only its schedule could be used: {str(fault).rstrip('.')}")
    clusterings = [_clustered(problem, *each) for each in zip(problem.deposits, plan.clusterings, strict=True)]
    if any((ours.cluster != its.cluster).any() for ours, its in zip(clusterings, plan.clusterings, strict=True)):
        _log.info("Only the start's schedule is used, since this study puts the blocks in other clusters")
        return GivenStart(minable, pushback, None, plan, "this study puts the blocks in other clusters")
    if plan.fractions is not None:
        return GivenStart(minable, pushback, None, plan, "it splits blocks, and a search mines them whole")
    rule = plan.rule if problem.spec.has_rule else None
    taken = replace(plan, clusterings=clusterings, diversions=None, rule=rule)
    return GivenStart(minable, pushback, taken, plan, _lost_with_operation(problem, plan))


def _lost_with_operation(problem: Problem, plan: Plan) -> str | None:
    if problem.spec.has_rule:
        foresight = "its streams were fitted to each scenario with foresight, which the operating rule does without"
        return None if plan.rule else foresight
    if plan.diversions is None:
        return None
    return (
        "its operating rule sends a cluster elsewhere in each scenario, and under 'operation: fitted' all scenarios "
        "share one destination. Write 'operation: rule' to keep that"
    )


def _clustered(problem: Problem, deposit: Deposit, stored: Clustering) -> Clustering:
    """Around the stored centres, for each material that has as many as the study asks for: k-means need not find the
    same ones twice."""
    counts = [material.cluster_count for material in problem.spec.materials.values()]
    known = {material: each for material, each in stored.centres.items() if len(each.centres) == counts[material]}
    return cluster_deposit(problem.spec, deposit, known=known)
