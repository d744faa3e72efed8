"""Dropping from a design the ground that its schedule never mines."""

from dataclasses import replace

import numpy as np

from gpuopt.blocks.phases import OUTSIDE
from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.design_constraints import ranked
from gpuopt.pushbacks.schedule_constraints import pushback_fault


def trimmed(problem: Problem, plan: Plan) -> Plan:
    """The plan with only its mined blocks in each design that gpuopt made, wherever the rules then still hold."""
    for _, _, blocks in problem.mines_to_design():
        design, own = plan.design.copy(), np.where(plan.period[blocks] < problem.periods, plan.design[blocks], OUTSIDE)
        design[blocks] = np.where(own == OUTSIDE, OUTSIDE, ranked(own)[1] + 1)
        if not np.array_equal(design, plan.design) and not pushback_fault(problem, replace(plan, pushback=design)):
            plan = replace(plan, pushback=design)
    return plan
