"""A plan's rule, run on a problem's scenarios. Nothing is learned here."""

from dataclasses import replace

import numpy as np

from gpuopt.plans import reference
from gpuopt.plans.operating_rule import NO_PRICES
from gpuopt.plans.plan import Plan, Valuation
from gpuopt.plans.policy import completed
from gpuopt.plans.rule_reference import ReferenceOperator
from gpuopt.plans.streams import ShareTable
from gpuopt.problem.problem import Problem
from gpuopt.search.recourse.operating_rule.kernels import Operator


def operated(
    problem: Problem, plan: Plan, operator: Operator | ReferenceOperator, threads: int = 1, sets_policy: bool = False
) -> tuple[Plan, Valuation]:
    """The plan with its rule's diversions and streams, and its value. With `sets_policy`, the policy becomes where the
    rule sends most of each cluster; else it must be complete."""
    rule, totals = plan.rule or NO_PRICES, reference.cluster_totals(problem, plan, threads)
    shares, streams, shadow_prices = operator.decide(rule, totals, plan.purchases)
    if sets_policy:
        tonnage = np.abs(totals[:, :, list(problem.spec.attributes).index(problem.spec.tonnage)])
        sent = np.einsum("tcks,tcs->tck", shares, tonnage)
        choices = problem.network.choices
        policy = choices[np.arange(len(choices)), sent.argmax(axis=2)]
        plan = completed(problem, replace(plan, policy=policy), sent.any(axis=2))
    diversions = np.where(shares.any(axis=2, keepdims=True), shares, plan.policy_shares(problem))
    plan = replace(plan, rule=rule, diversions=diversions, streams=ShareTable(streams), shadow_prices=shadow_prices)
    return plan, reference.value_plan(problem, plan, reference.routed(problem, totals, diversions))
