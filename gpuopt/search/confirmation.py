"""The last check of every search's plan. It is in float64, and owes nothing to the search's own arithmetic."""

from gpuopt.backend.devices.device import Device
from gpuopt.bound.infeasibility import conflicting_limits
from gpuopt.plans.feasibility import OWN_TOLERANCE, constraint_fault, hard_limit_fault, require_finite
from gpuopt.plans.plan import Plan
from gpuopt.plans.policy import clusters_mined, completed
from gpuopt.plans.valued import Valued
from gpuopt.problem.problem import Problem
from gpuopt.search.recourse.choice import recourse_for
from gpuopt.search.solve import Outcome
from gpuopt.support.deadline import NO_DEADLINE
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import listed

_PROOF_SECONDS = 60


def confirmed(problem: Problem, outcome: Outcome, device: Device, threads: int) -> Valued:
    """The plan with its value. One that `evaluate` would refuse is never returned."""
    plan = completed(problem, outcome.plan, clusters_mined(problem, outcome.plan))
    if fault := constraint_fault(problem, plan):
        raise RuntimeError(f"The search went wrong, which is a fault in gpuopt: {fault}")
    valued = recourse_for(problem.spec).confirm(problem, plan, device)
    require_finite(problem, valued.valuation)
    if fault := hard_limit_fault(problem, valued.valuation, OWN_TOLERANCE):
        if not outcome.is_stopped:
            _refuse_conflict(problem, plan, threads)
        cure = "None has been ruled out. Relax the limit, give it a cost in place of 'hard', or allow more time."
        raise GpuoptError(
            f"{problem.study.source}: no plan was found that meets the hard limits. In the nearest, {fault}. "
            + ("The run was stopped early: resume it." if outcome.is_stopped else cure)
        )
    return valued


def _refuse_conflict(problem: Problem, plan: Plan, threads: int) -> None:
    conflict = conflicting_limits(problem, plan, threads, NO_DEADLINE.after(_PROOF_SECONDS))
    limits = [
        f"quantities.{limit.quantity}.{limit.side} (period{'s' * (len(periods) > 1)} {listed(periods + 1)})"
        for limit, periods in conflict
    ]
    if limits:
        raise GpuoptError(
            f"{problem.study.source}: no plan exists that meets the hard limits. It is proved that these blocks, under "
            f"their slopes and periods, cannot meet {' together with '.join(limits)}. Relax "
            f"{'one' if limits[1:] else 'it'}, or give it a cost in place of 'hard'."
        )
