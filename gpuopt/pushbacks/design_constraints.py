"""The constraints that a mine's pushbacks must keep, whenever they are mined."""

import math

import numpy as np

from gpuopt.blocks.centre_lines import MOST_POINTS
from gpuopt.blocks.phases import OUTSIDE, outside_last
from gpuopt.blocks.slopes import flattest
from gpuopt.blocks.squares import first_wide, pieces
from gpuopt.problem.deposit import Deposit
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.design_timing import design_timing
from gpuopt.pushbacks.ramps.exits import exit_fault, has_pushback
from gpuopt.pushbacks.ramps.ground import Ground
from gpuopt.pushbacks.ramps.rules import line_fault

_BERM_SLACK = 2  # degrees, by which faces and berms may be flatter than the slope


def impossible_constraint(deposit: Deposit, never: int, tonnage: int = 0) -> str | None:
    """What makes a mine's pushback constraints impossible, as far as can be told before a search. `tonnage` is that
    attribute's place."""
    (north, east), (_, rows, columns) = deposit.square, deposit.grid.shape
    if north > rows or east > columns:
        return (
            f"a width of {deposit.constraints.width:g} takes {east} by {north} blocks, and the model is only "
            f"{columns} by {rows}. Lower it; it is in the units of block_size."
        )
    if deposit.constraints.min_rate and deposit.amounts[:, tonnage].min() < 0:
        return (
            "'min_rate' is a tonnage, and some blocks' is negative. Name the attribute to weigh by as report.tonnage."
        )
    if fault := (deposit.has_ramps and _impossible_ramp(deposit)) or _impossible_berm(deposit):
        return fault
    if deposit.phases is None:
        return None
    if (left_out := (deposit.timing.latest < never) & (deposit.phases == OUTSIDE)).any():
        block = int(left_out.argmax())
        return (
            f"{deposit.describe(block)} is due by period {deposit.timing.latest[block] + 1} and is in no pushback. "
            "Give it one, or drop its latest period."
        )
    design = PushbackDesign(deposit.phases)
    return design_fault(deposit, design) or (
        _impossible_dates(deposit, design, never) if deposit.has_fixed_design else None
    )


def _impossible_dates(deposit: Deposit, design: PushbackDesign, never: int) -> str | None:
    if deposit.timing.latest.min() == never:
        return None
    timing = design_timing(deposit, design)
    if not (is_late := timing.earliest > timing.latest).any():
        return None
    block = int(np.argmax(is_late * (1 + (timing.earliest > deposit.timing.latest))))
    first = timing.earliest[block]
    when = "can never be mined" if first == never else f"cannot be mined before period {first + 1}"
    return (
        f"no plan exists that mines its blocks by their latest periods: {deposit.describe(block)}, in phase "
        f"{design.pushback[block]}, is needed by period {timing.latest[block] + 1} but {when}, since each phase is "
        "mined from the top down. Relax 'earliest', 'latest' or benches_per_period."
    )


def _impossible_ramp(deposit: Deposit) -> str | None:
    ramp, grid, first = deposit.ramp, deposit.grid, 1 if deposit.phases is None else outside_last(deposit.phases).min()
    depth, *plan = grid.shape * grid.size[::-1]
    if ramp.width >= max(plan):
        return (
            f"a ramp {ramp.width:g} wide cannot fit pushback {first}, since the model is only {max(plan):g} across. "
            "Lower 'ramp.width'; it is in the units of block_size."
        )
    if depth / ramp.gradient > MOST_POINTS * ramp.width / 2:
        return (
            f"at a gradient of {ramp.gradient:g}, a ramp from pushback {first} to the model's floor would be "
            f"{depth / ramp.gradient / ramp.width:,.0f} times as long as it is wide. Raise 'ramp.gradient', which is "
            "0.1 for 10%, or 'ramp.width'."
        )
    for line in deposit.centre_lines:
        if not has_pushback(deposit, line.pushback):
            return f"'ramp.centre_lines' has a {line.name}, and the mine has no such pushback. Renumber it, or drop it."
    fault = line_fault(Ground(deposit), deposit.centre_lines) if deposit.centre_lines else None
    return exit_fault(deposit) or (fault and f"in {ramp.centre_lines}, {fault}")


def _impossible_berm(deposit: Deposit) -> str | None:
    face, berm, height = deposit.constraints.face_angle, deposit.constraints.berm_width, deposit.grid.size[2]
    if face is None or berm is None or deposit.slope is None:
        return None
    angle = math.degrees(math.atan2(height, berm + height / math.tan(math.radians(face))))
    if angle < (slope := flattest(deposit.slope.walls)) - _BERM_SLACK:
        return (
            f"faces at {face:g} degrees with berms of {berm:g} on benches of {height:g} make a wall of {angle:.1f} "
            f"degrees, and the slope is {slope:g}. Narrow 'berm_width', raise 'face_angle', or flatten the slope."
        )
    return None


def design_fault(deposit: Deposit, design: PushbackDesign) -> str | None:
    """The first constraint that the design breaks, in words."""
    constraints, pushback, (numbers, rank) = deposit.constraints, design.pushback, design.ranked()
    if constraints.count and len(numbers) > constraints.count:
        return (
            f"{deposit.name} has {len(numbers)} pushbacks, and 'count' is {constraints.count}. Merge some, or raise it."
        )
    for lower, upper in deposit.precedence.pairs():
        if (broken := rank[upper] > rank[lower]).any():
            deep, high = lower[broken][0], upper[broken][0]
            where = "outside the design" if pushback[high] == OUTSIDE else f"in pushback {pushback[high]}"
            return (
                f"the pushbacks are not nested: {deposit.describe(deep)} is in pushback {pushback[deep]} but needs "
                f"{deposit.describe(high)}, which is {where}. Put the second in pushback {pushback[deep]} or an "
                "earlier one. If the phases have walls of their own, leave out 'slope'."
            )
    if not constraints.width:
        return None
    grid, whole = design.with_worked(deposit)
    for number in numbers:
        piece = pieces(grid, whole.pushback == number)[: len(pushback)]
        if len(left := np.flatnonzero(np.bincount(piece)[1:]) + 1) > 1:
            one, other = (deposit.describe(int((piece == each).argmax())) for each in left[:2])
            return (
                f"pushback {number} is not one piece: nothing joins {one} to {other}. Give each piece a number of its "
                "own, or leave out 'width'."
            )
    if (narrow := (first_wide(deposit.grid, rank, deposit.square) > rank) & (pushback != OUTSIDE)).any():
        block = int(narrow.argmax())
        return (
            f"a floor is not wide: {deposit.describe(block)} lies in no square of {deposit.square[1]} by "
            f"{deposit.square[0]} blocks that pushbacks up to {pushback[block]} fill ({narrow.sum():,} such blocks). "
            "Widen the floor there, or lower 'width'."
        )
    return None
