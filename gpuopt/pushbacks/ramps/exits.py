"""The exits that a planner fixes."""

import numpy as np

from gpuopt.problem.deposit import Deposit
from gpuopt.problem.haulage import exit_points
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.ramps.ground import Ground

_SLACK = 4  # times the distance at which a ramp serves a bench; the walls move after its head is chosen


def exit_fault(deposit: Deposit) -> str | None:
    """An exit that lies outside the model, or is that of no pushback, in words."""
    given = deposit.ramp.exit
    for number, place in (given if isinstance(given, dict) else {None: given} if given else {}).items():
        whose = f"pushback {number}" if number else "every pushback"
        if number and not has_pushback(deposit, number):
            return f"there is an exit for {whose}, and the mine has no such pushback. Renumber it, or drop it."
        if np.isnan(exit_points(deposit.geometry, np.array([place]))[0, 2]):
            (west, south, _), (east, north, _) = deposit.centroids.min(axis=0), deposit.centroids.max(axis=0)
            return (
                f"the exit of {whose}, ({place[0]:.10g}, {place[1]:.10g}), lies over no block of the model. Move it "
                f"onto the model, whose x runs from {west:.10g} to {east:.10g} and y from {south:.10g} to {north:.10g}."
            )
    return None


def has_pushback(deposit: Deposit, number: int) -> bool:
    """Whether a design of this mine can have it."""
    if deposit.phases is None:
        return number <= (deposit.constraints.count or 0)
    return number in deposit.phases or number in deposit.worked.pushback


def faces_its_exits(problem: Problem, design: PushbackDesign) -> bool:
    """Whether each pushback's first ramp begins about as near its exit as its rim allows. The planner's own may begin
    anywhere."""
    for _, deposit, blocks in problem.mines_with_ramps():
        own, given = design[blocks], {each.pushback for each in deposit.centre_lines}
        for line in (each for each in own.ramps if each.number == 1 and each.pushback not in given):
            if wanted := deposit.ramp.exit_of(line.pushback):
                ground = Ground(deposit)
                is_in_pit = own.is_inside & (own.pushback <= line.pushback)
                rim = ground.grid.on_the_map(np.pad(ground.rim_of(is_in_pit), ((0, 0), (0, 1))))[:, :2]
                nearest = np.hypot(*(rim - wanted).T).min(initial=np.inf)
                if np.hypot(*(line.points[0, :2] - wanted)) > nearest + _SLACK * ground.access:
                    return False
    return True
