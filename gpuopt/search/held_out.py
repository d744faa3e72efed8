"""A plan in realizations that it never saw: the schedule, the policy and the purchases stay, and the streams adapt."""

from dataclasses import replace

from gpuopt.backend.device import Device
from gpuopt.model.clusters import join_clusters
from gpuopt.model.plan import NO_ROUTE, Plan
from gpuopt.model.policy import completed
from gpuopt.model.problem import Problem
from gpuopt.search.operation import operation_for


def why_untestable(problem: Problem, plan: Plan) -> str | None:
    """The reason why the plan cannot be carried over to other realizations, if there is one."""
    if plan.fractions is not None:
        return "the plan splits blocks"
    for deposit, clustering in zip(problem.deposits, plan.clusterings, strict=True):
        if any(len(features) and material not in clustering.centres for material, features in deposit.features.items()):
            return "the plan has no centres.csv, by which their blocks would join its clusters"
    return None


def carried_over(
    problem: Problem, plan: Plan, unseen: Problem, device: Device, precision: str, is_hasty: bool = False
) -> Plan:
    """A plan of `problem` as one of `unseen`, which has the same blocks in other realizations."""
    clusterings = [join_clusters(d, own.centres) for d, own in zip(unseen.deposits, plan.clusterings, strict=True)]
    plan = replace(completed(problem, plan, plan.policy != NO_ROUTE), clusterings=clusterings)
    return operation_for(unseen.spec).carry_over(plan, unseen, device, precision, is_hasty)
