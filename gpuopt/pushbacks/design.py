"""A pushback design: which pushback each block is in, whenever it is mined, and the ramps."""

from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from gpuopt.blocks.centre_lines import CentreLine
from gpuopt.blocks.grid import AIR, Grid
from gpuopt.blocks.phases import OUTSIDE, outside_last
from gpuopt.problem.deposit import Deposit
from gpuopt.support.arrays import Bools, Ints


@dataclass(frozen=True)
class PushbackDesign:
    """That of a whole problem, or of one mine: `design[blocks]`. It is never changed in place."""

    pushback: Ints  # (N,) from 1 in each mine, and OUTSIDE for a block that is in none
    ramps: tuple[CentreLine, ...] = ()  # by mine, pushback and number

    def __post_init__(self) -> None:
        object.__setattr__(self, "ramps", tuple(self.ramps or ()))  # a checkpoint gives a list, or None

    @classmethod
    def empty(cls, blocks: int) -> Self:
        return cls(np.full(blocks, OUTSIDE, dtype=np.int64))

    def __getitem__(self, blocks: slice) -> "PushbackDesign":
        own = range(len(self.pushback))[blocks]
        ramps = (
            replace(each, first_block=each.first_block - own.start) for each in self.ramps if each.first_block in own
        )
        return PushbackDesign(self.pushback[blocks], tuple(ramps))

    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, PushbackDesign) and np.array_equal(self.pushback, other.pushback)
        return is_alike and self.ramps == cast(PushbackDesign, other).ramps

    def with_mine(self, blocks: slice, own: "PushbackDesign") -> "PushbackDesign":
        """The design with another in these blocks."""
        pushback = self.pushback.astype(np.int64)
        pushback[blocks] = own.pushback
        first = int(blocks.start or 0)
        ramps = [each for each in self.ramps if each.first_block != first]
        ramps += [replace(each, first_block=first) for each in own.ramps]
        return PushbackDesign(pushback, tuple(sorted(ramps, key=lambda each: each.first_block)))

    @property
    def is_inside(self) -> Bools:
        """(N,)"""
        return np.asarray(self.pushback != OUTSIDE)

    @property
    def is_empty(self) -> bool:
        return not self.is_inside.any()

    @property
    def last(self) -> int:
        """The highest number. Where gpuopt made the design, it is how many pushbacks there are."""
        return int(self.pushback.max())

    def ranked(self) -> tuple[Ints, Ints]:
        """One mine's K numbers in use, and each block's place among them, with K for the blocks outside."""
        numbers = np.flatnonzero(np.bincount(self.pushback, minlength=1)[1:]) + 1
        return numbers, np.searchsorted(numbers, outside_last(self.pushback))

    def only(self, is_kept: Bools) -> "PushbackDesign":
        """One mine's design with these blocks alone, and its pushbacks numbered again without gaps."""
        kept = PushbackDesign(np.where(is_kept, self.pushback, OUTSIDE))
        numbers, rank = kept.ranked()
        renumbered = {int(number): place + 1 for place, number in enumerate(numbers)}
        ramps = (
            replace(each, pushback=renumbered[each.pushback]) for each in self.ramps if each.pushback in renumbered
        )
        return PushbackDesign(np.where(kept.is_inside, rank + 1, OUTSIDE), tuple(ramps))

    def with_worked(self, deposit: Deposit) -> tuple[Grid, "PushbackDesign"]:
        """One mine's grid and design, with the cells that were mined before period 1 after its own blocks."""
        if not len((worked := deposit.worked).pushback):
            return deposit.grid, self
        grid = replace(deposit.grid, cells=np.vstack([deposit.grid.cells, worked.cells]))
        return grid, PushbackDesign(np.append(self.pushback, worked.pushback))

    def followers(self, deposit: Deposit) -> dict[int, int]:
        """For each pushback of one mine, the first later one that shares a face with it. Leads hold between these."""
        grid, whole = self.with_worked(deposit)
        lattice, (numbers, rank) = deposit.precedence.lattice if whole is self else grid.lattice(), whole.ranked()
        touches = np.zeros((len(numbers) + 1,) * 2, dtype=bool)
        for stride in lattice.strides:
            other = lattice.block_at[lattice.cell + stride]
            touches[rank[other != AIR], rank[other[other != AIR]]] = True
        later = np.triu(touches | touches.T, 1)[:-1, :-1]
        pairs = zip(numbers, later, strict=True)
        found, left = {int(number): int(numbers[row.argmax()]) for number, row in pairs if row.any()}, self.ranked()[0]
        return {number: later for number, later in found.items() if number in left and later in left}
