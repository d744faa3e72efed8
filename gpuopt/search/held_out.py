"""A plan in realizations that it never saw: the schedule, the policy and the purchases stay, and the recourse decides
the rest."""

from dataclasses import replace

from gpuopt.backend.devices.device import Device
from gpuopt.plans.plan import NO_ROUTE, Plan
from gpuopt.plans.policy import completed
from gpuopt.problem.problem import Problem
from gpuopt.search.recourse.choice import recourse_for


def why_untestable(problem: Problem, plan: Plan) -> str | None:
    """The reason why the plan cannot be carried over to other realizations, if there is one."""
    if plan.fractions is not None:
        return "the plan splits blocks"
    if reason := recourse_for(problem.spec).why_not_carried(plan):
        return reason
    for deposit, clustering in zip(problem.deposits, plan.clusterings, strict=True):
        if any(len(features) and material not in clustering.centres for material, features in deposit.features.items()):
            return "the plan has no centres.csv, by which their blocks would join its clusters"
    return None


def with_joined_clusters(plan: Plan, unseen: Problem, threads: int = 1) -> Plan:
    """The plan with the blocks of `unseen` in its clusters, and with no diversions, which were for other scenarios."""
    clusterings = unseen.joined([each.centres for each in plan.clusterings], threads=threads)
    return replace(plan, clusterings=clusterings, diversions=None, shadow_prices=None)


def carried_over(
    problem: Problem, plan: Plan, unseen: Problem, device: Device, precision: str, is_hasty: bool = False
) -> Plan:
    """A plan of `problem` as one of `unseen`, which has the same blocks in other realizations."""
    plan = with_joined_clusters(completed(problem, plan, plan.policy != NO_ROUTE), unseen)
    return recourse_for(unseen.spec).carry_over(plan, unseen, device, precision, is_hasty)
