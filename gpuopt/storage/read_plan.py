"""A plan from its tables, or from a MineLib solution."""

from dataclasses import replace
from pathlib import Path

from gpuopt.plans.feasibility import (
    constraint_fault,
    policy_fault,
)
from gpuopt.plans.plan import Plan
from gpuopt.plans.streams import ShareTable
from gpuopt.problem.problem import Problem
from gpuopt.storage.row_counts import warn_of_lost_rows
from gpuopt.storage.tables.clusters import read_clusterings
from gpuopt.storage.tables.diversions import read_diversions
from gpuopt.storage.tables.operating_rule import read_rule
from gpuopt.storage.tables.policy import read_policy
from gpuopt.storage.tables.purchases import read_purchases
from gpuopt.storage.tables.schedule import SCHEDULE, read_schedule
from gpuopt.storage.tables.solution import read_solution
from gpuopt.storage.tables.streams import read_shares
from gpuopt.support.errors import GpuoptError


def read_plan(problem: Problem, path: Path) -> Plan:
    """The plan in a folder or a .sol file. One that breaks a slope, a mining constraint or a purchase constraint is
    refused, and so is one that leaves mined rock with no destination."""
    if path.suffix.lower() == ".sol":
        if not problem.spec.minelib:
            raise GpuoptError(f"{path}: a .sol file is a plan for a MineLib study only. Give a plan's folder.")
        plan = read_solution(problem, path)
    elif path.is_dir():
        plan = read_shared_decisions(problem, path)
        clusterings, streams = read_clusterings(problem, path), ShareTable(read_shares(problem, path))
        plan = replace(plan, clusterings=clusterings, streams=streams, diversions=read_diversions(problem, path, plan))
    else:
        raise GpuoptError(f"{path}: no such folder. Give the folder that holds the plan's tables, or a .sol file.")
    require_constraints_kept(problem, plan, path)
    if fault := policy_fault(problem, plan):
        raise GpuoptError(f"{path}: {fault}")
    return plan


def read_shared_decisions(problem: Problem, folder: Path) -> Plan:
    """What a plan's folder says for all scenarios alike, not yet checked against the constraints. The plan has no
    clusters, and even streams."""
    warn_of_lost_rows(folder)
    plan, (policy, block_policy) = read_schedule(problem, folder / SCHEDULE), read_policy(problem, folder)
    purchases, rule = read_purchases(problem.spec, folder), read_rule(problem, folder)
    return replace(plan, policy=policy, block_policy=block_policy, purchases=purchases, rule=rule)


def require_constraints_kept(problem: Problem, plan: Plan, path: Path) -> None:
    """Refuse the plan at `path` if it breaks a slope, a mining constraint or a purchase constraint."""
    if fault := constraint_fault(problem, plan):
        raise GpuoptError(f"{path}: {fault}")
