"""Dropping from a design the ground that its schedule never mines."""

from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.schedule_constraints import schedule_fault
from gpuopt.support.arrays import Ints


def trimmed(problem: Problem, design: PushbackDesign, period: Ints) -> PushbackDesign:
    """With only the mined blocks in each mine whose design gpuopt made, wherever the constraints then still hold."""
    for _, _, blocks in problem.mines_to_design():
        smaller = design.with_mine(blocks, design[blocks].only(period[blocks] < problem.periods))
        if smaller != design and not schedule_fault(problem, smaller, period):
            design = smaller
    return design
