"""Dropping from a design the ground that its schedule never mines."""

from dataclasses import replace

from gpuopt.blocks.centre_lines import CentreLine
from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.ramps.ground import Ground
from gpuopt.pushbacks.schedule_constraints import schedule_fault
from gpuopt.support.arrays import Bools, Ints


def trimmed(problem: Problem, design: PushbackDesign, period: Ints) -> PushbackDesign:
    """With only the mined blocks in each mine whose design gpuopt made, wherever the constraints then still hold."""
    for _, deposit, blocks in problem.mines_to_design():
        own, is_mined = design[blocks], period[blocks] < problem.periods
        smaller = design.with_mine(blocks, _with_shorter_ramps(deposit, own, is_mined).only(is_mined))
        if smaller != design and not schedule_fault(problem, smaller, period):
            design = smaller
    return design


def _with_shorter_ramps(deposit: Deposit, design: PushbackDesign, is_mined: Bools) -> PushbackDesign:
    """Each ends where the rock above it is not mined. Those that are left are numbered again."""
    if not design.ramps:
        return design
    ground, lines = Ground(deposit), list[CentreLine]()
    for line in design.ramps:
        end = ground.footprint(line.points).cleared[~is_mined].min(initial=len(line.points))
        if end > 1:
            number = 1 + sum(each.pushback == line.pushback for each in lines)
            lines.append(replace(line, number=number, points=line.points[:end]))
    return replace(design, ramps=tuple(lines))
