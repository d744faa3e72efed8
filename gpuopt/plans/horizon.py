"""A plan for the same study with fewer periods, or with more."""

from dataclasses import replace

import numpy as np

from gpuopt.plans.plan import Plan, stream_shares
from gpuopt.plans.streams import ShareTable
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Array


def with_horizon(plan: Plan, before: Problem, after: Problem) -> Plan:
    """Periods that are added mine and buy nothing, and repeat the last one's destinations."""
    added = after.periods - before.periods

    def fitted(by_period: Array, mode: str = "edge") -> Array:
        widths = [(0, max(added, 0)), *[(0, 0)] * (by_period.ndim - 1)]
        return np.pad(by_period[: len(by_period) + min(added, 0)], widths, mode)  # type: ignore[call-overload]

    return replace(
        plan,
        period=np.where(plan.period < min(before.periods, after.periods), plan.period, after.periods),
        policy=fitted(plan.policy),
        block_policy=fitted(plan.block_policy),
        purchases=fitted(plan.purchases.T, "constant").T,
        streams=ShareTable(fitted(stream_shares(before, plan))),
        rule=plan.rule and replace(plan.rule, coefficients=fitted(plan.rule.coefficients, "constant")),
        diversions=None,
        shadow_prices=None,
    )
