"""Each block's haul along its own pushback's ramps, and a problem whose amounts follow a design's."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpuopt.blocks.centre_lines import CentreLine
from gpuopt.problem.haulage import Hauls, exit_points, least_hauls, natural_ground
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.ramps.ground import Ground
from gpuopt.pushbacks.ramps.rules import junction
from gpuopt.support.arrays import Floats, Ints
from gpuopt.support.shared_work import UNSHARED


def hauled(problem: Problem, design: PushbackDesign | None) -> Problem:
    """The problem with the amounts that this design's ramps give; with no design, those of the least hauls."""
    if design is problem.hauled_in or not any(each.haulage for each in problem.deposits):
        return problem
    deposits = list(problem.deposits)
    for mine, deposit, blocks in problem.mines_with_ramps():
        if deposit.haulage:
            deposits[mine] = replace(deposit, amounts=deposit.amounts.copy())
            hauls = hauls_in(Ground(deposit), design and design[blocks])
            deposits[mine].amounts[:, deposit.haulage.columns] = deposit.haulage.amounts(hauls)
    return replace(problem, deposits=deposits, hauled_in=design, shared=UNSHARED)  # no other plan has these amounts


def hauls_in(ground: Ground, design: PushbackDesign | None) -> Hauls:
    """Of one mine. A block outside the design counts as one of the last pushback. Where a pushback has no ramp, its
    blocks are lifted to the ground above them."""
    deposit, grid, ramp = ground.deposit, ground.grid, ground.ramp
    if design is None or design.is_empty:
        return least_hauls(deposit.geometry, ramp)
    (numbers, rank), (level, row, column) = design.ranked(), grid.cells.T
    centres = ground.grid.on_the_map((grid.cells[:, ::-1] + 0.5) * grid.size)
    length, summit = np.zeros(len(level)), natural_ground(deposit.geometry)[row, column]
    for place, number in enumerate(numbers.tolist()):
        own = np.flatnonzero(np.minimum(rank, len(numbers) - 1) == place)
        heads = np.column_stack([centres[own, :2], summit[own]])
        if lines := [each for each in design.ramps if each.pushback == number]:
            points, chainage, head = _routes(lines, ramp.width)
            nearest = _nearest(ground, points, own)
            offset = points[nearest] - centres[own]
            length[own] = np.hypot(*offset[:, :2].T) + np.abs(offset[:, 2]) / ramp.gradient + chainage[nearest]
            heads = head[nearest]
        summit[own] = heads[:, 2]
        if wanted := ramp.exit_of(number):
            (exit,) = exit_points(deposit.geometry, np.array([wanted]))
            length[own] += np.hypot(*(heads[:, :2] - exit[:2]).T)
            summit[own] = np.maximum(heads[:, 2], exit[2])
    lift = np.maximum(summit - centres[:, 2], 0)
    return Hauls(np.maximum(length, lift / ramp.gradient), lift)


def _routes(lines: Sequence[CentreLine], width: float) -> tuple[Floats, Floats, Floats]:
    """The points of one pushback's ramps, the road from each to the surface, and the point at which it comes out."""
    chainages, heads = list[Floats](), list[Floats]()
    for index, line in enumerate(lines):
        above, head = 0.0, line.points[0]
        if found := junction(line, lines[:index], width):
            parent = lines.index(found[0])
            above, head = chainages[parent][found[1]], heads[parent][0]
        chainages.append(above + line.chainage)
        heads.append(np.broadcast_to(head, line.points.shape))
    return np.vstack([each.points for each in lines]), np.concatenate(chainages), np.vstack(heads)


def _nearest(ground: Ground, points: Floats, blocks: Ints) -> Ints:
    """For each block, the nearest in plan of the points on its bench; or on the nearest bench that has any."""
    local = ground.grid.on_the_grid(points)
    level = np.floor(local[:, 2] / ground.grid.size[2]).astype(int)
    order, reached = np.argsort(level, kind="stable"), np.unique(level)
    taken = reached[np.abs(reached - np.arange(ground.grid.shape[0])[:, None]).argmin(axis=1)]
    spans = np.column_stack([np.searchsorted(level[order], taken, side) for side in ("left", "right")])
    nearest = np.empty(len(blocks), np.int32)
    ground.kernel.call(
        "nearest_points",
        points=np.ascontiguousarray(local[order]),
        spans=spans.astype(np.int32),
        own=blocks.astype(np.int32),
        count=len(blocks),
        nearest=nearest,
    )
    return order[nearest]
