"""Which blocks a block needs: a pattern that all share, and arcs for the rest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from gpuopt.blocks.grid import AIR, Lattice
from gpuopt.formats.minelib import one_per_block, read_lines
from gpuopt.support.arrays import Bools, Ints

_NO_LEAD = -(2**30)  # periods before "never"; air, and a block that is never mined, demand nothing


@dataclass(frozen=True)
class Precedence:
    """The blocks that each block needs: those that must be mined no later."""

    lattice: Lattice
    pattern: Ints  # a block needs whatever rock lies at these steps from its cell
    lower: Ints  # sorted; beyond the pattern, block lower[i] needs block upper[i]
    upper: Ints
    # By period, to the cell that must have been mined sooner than a block of that period; 0 for none.
    sink_steps: tuple[int, ...] = ()

    @classmethod
    def of(cls, lattice: Lattice, pattern: Ints, lower: Ints, upper: Ints) -> Self:
        """From arcs in any order."""
        order = np.argsort(lower, kind="stable")
        return cls(lattice, pattern, lower[order], upper[order])

    def among(self, is_kept: Bools) -> Self:
        """That of some blocks alone. They must lie between two pits, so that no other block links two of them."""
        number, links = np.cumsum(is_kept, dtype=np.int32) - 1, is_kept[self.lower] & is_kept[self.upper]
        lattice = replace(self.lattice, cell=self.lattice.cell[is_kept])
        return replace(self, lattice=lattice, lower=number[self.lower[links]], upper=number[self.upper[links]])

    def pairs(self) -> Iterator[tuple[Ints, Ints]]:
        """Every pair of a block and one that it needs, as batches of (lower, upper)."""
        yield self.lower, self.upper
        yield from map(self.pairs_at, self.pattern)

    def is_kept_by(self, period: Ints) -> bool:
        """Whether no block is mined before one that it needs. It is far quicker than a look at every pair."""
        cell, of_air = self.lattice.cell, np.iinfo(np.int16)
        if not len(cell):
            return True
        needed, needing = (np.full(self.lattice.size, each, np.int16) for each in (of_air.min, of_air.max))
        needed[cell] = needing[cell] = period
        first, end = cell[0], cell[-1] + 1
        is_broken = any((needed[first + step : end + step] > needing[first:end]).any() for step in self.pattern)
        return not (is_broken or (period[self.upper] > period[self.lower]).any())

    @property
    def slopes_alone(self) -> Self:
        return replace(self, sink_steps=())

    def sink_steps_over(self, periods: int) -> Ints:
        """(T + 1,), with 0 for never."""
        return np.pad(np.array(self.sink_steps, dtype=np.int64), (0, periods + 1 - len(self.sink_steps)))

    def sinking_pairs(self) -> Iterator[tuple[Bools, Ints, Ints]]:
        """For each sinking rate: the periods that have it, (T,), and every pair of a block and the one so far above
        it. If the first is mined in such a period, the second must be in an earlier one."""
        for step in sorted(set(self.sink_steps) - {0}):
            yield np.equal(self.sink_steps, step), *self.pairs_at(step)

    def delay_to_fit(self, period: Ints, never: int) -> None:
        """Put off each block, in place, until all that it needs is mined."""
        self._raise_to_fit(
            period, self.pattern, self.sink_steps_over(never * bool(self.sink_steps)), self.lower, self.upper
        )

    def advance_to_fit(self, period: Ints, never: int) -> None:
        """Bring forward, in place, all that each block needs."""
        lead = np.where(period < never, never - period.astype(np.int64), _NO_LEAD)
        by_lead = -self.sink_steps_over(never * bool(self.sink_steps))[::-1]
        self._raise_to_fit(lead, -self.pattern, by_lead, self.upper, self.lower)
        period[:] = never - np.maximum(lead, 0)

    def _raise_to_fit(self, values: Ints, steps: Ints, sink_steps: Ints, tail: Ints, head: Ints) -> None:
        """Raise each block's value to those at its steps and at the heads of its arcs, and above any value that lies at
        that value's own entry of `sink_steps`."""
        cell, is_rock, sinks = self.lattice.cell, self.lattice.is_rock, np.unique(sink_steps[sink_steps != 0])
        every = np.append(steps, sinks)
        # No step leads from a run of so many cells into the same run, so one pass from the far end settles them all.
        run = int(np.abs(np.append(every, self.lattice.size)).min())
        firsts = range(cell[0], cell[-1] + 1, run) if len(every) else range(0)
        at_cell = np.full(self.lattice.size, _NO_LEAD, dtype=np.int32)
        while True:
            at_cell[cell] = values
            for first in reversed(firsts) if (every > 0).any() else firsts:
                end = min(first + run, cell[-1] + 1)
                own = at_cell[first:end].copy()
                for step in steps.tolist():
                    np.maximum(own, at_cell[first + step : end + step], out=own)
                for step in sinks.tolist():
                    other = at_cell[first + step : end + step]
                    np.maximum(own, other + (sink_steps.take(other, mode="clip") == step), out=own)
                np.copyto(at_cell[first:end], own, where=is_rock[first:end])
            values[:] = at_cell[cell]
            if not (is_low := values[tail] < values[head]).any():
                return
            np.maximum.at(values, tail[is_low], values[head[is_low]])

    def pairs_at(self, step: int) -> tuple[Ints, Ints]:
        """Every pair of a block and the one at this step from its cell."""
        upper = self.lattice.block_at[self.lattice.cell + step]
        lower = np.flatnonzero(upper != AIR)
        return lower, upper[lower]


def arcs_by_block(lower: Ints, upper: Ints, cell: Ints) -> tuple[Ints, Ints]:
    """Arcs as kernels take them, up and then down: where each block's begin, (2, N + 1), and the cells at their other
    ends, (2, arcs)."""
    ways = (lower, upper), (upper, lower)
    starts = [np.bincount(tail + 1, minlength=len(cell) + 1).cumsum() for tail, _ in ways]
    return np.array(starts), np.array([cell[head[np.argsort(tail, kind="stable")]] for tail, head in ways], np.int32)


def read_precedence(path: Path, block_of_row: Ints, lattice: Lattice) -> Precedence:
    """Lines of `block count predecessor ...`, as in MineLib, where a block is its data row from 0. A row that is gone
    has a negative block."""
    blocks = len(block_of_row)
    lists = []
    for line in one_per_block(list(read_lines(path)), blocks, path):
        line.require(2 + line.index(1, blocks + 1, "count of"), "block count predecessor ...")
        try:
            needed = [int(word) for word in line.words[2:]]
        except ValueError:
            needed = [-1]
        if needed and not 0 <= min(needed) <= max(needed) < blocks:  # go word by word, to name the faulty one
            needed = [line.index(position, blocks, "block") for position in range(2, len(line.words))]
        lists.append(np.array(needed, dtype=np.int32))
    block_of_row = block_of_row.astype(np.int32)
    lower = np.repeat(block_of_row, [len(needed) for needed in lists])
    upper = block_of_row[np.concatenate(lists)]
    is_left = (lower >= 0) & (upper >= 0)
    return Precedence.of(lattice, np.empty(0, dtype=int), lower[is_left], upper[is_left])
