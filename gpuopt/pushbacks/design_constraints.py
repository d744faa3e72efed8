"""The constraints that a mine's pushbacks must keep, whenever they are mined."""

import numpy as np

from gpuopt.blocks.phases import OUTSIDE
from gpuopt.blocks.squares import first_wide, pieces
from gpuopt.problem.deposit import Deposit
from gpuopt.pushbacks.design import PushbackDesign


def impossible_constraint(deposit: Deposit, never: int) -> str | None:
    """What makes a mine's pushback constraints impossible, as far as can be told before a search."""
    (north, east), (_, rows, columns) = deposit.square, deposit.grid.shape
    if north > rows or east > columns:
        return (
            f"a width of {deposit.constraints.width:g} takes {east} by {north} blocks, and the model is only "
            f"{columns} by {rows}. Lower it; it is in the units of block_size."
        )
    if deposit.phases is None:
        return None
    if (left_out := (deposit.timing.latest < never) & (deposit.phases == OUTSIDE)).any():
        block = int(left_out.argmax())
        return (
            f"{deposit.describe(block)} is due by period {deposit.timing.latest[block] + 1} and is in no pushback. "
            "Give it one, or drop its latest period."
        )
    return design_fault(deposit, PushbackDesign(deposit.phases))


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
