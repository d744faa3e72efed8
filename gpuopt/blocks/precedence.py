"""Which blocks a block needs: a pattern that all share, and arcs for the rest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from gpuopt.blocks.grid import AIR, Lattice
from gpuopt.formats.minelib import one_per_block, read_lines
from gpuopt.support.arrays import Bools, Ints

_NO_LEAD, _MOST_LEAD = -(2**30), 2**30  # periods before "never"; air, and a block that is never mined, demand nothing


@dataclass(frozen=True)
class Precedence:
    """The blocks that each block needs: those that must be mined no later."""

    lattice: Lattice
    pattern: Ints  # a block needs whatever rock lies at these steps from its cell
    lower: Ints  # sorted; beyond the pattern, block lower[i] needs block upper[i]
    upper: Ints
    sink_step: int = 0  # to the cell that must be mined a period sooner; 0 for none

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

    def sinking_pairs(self) -> tuple[Ints, Ints]:
        """Every pair of a block and the one a sinking rate above it, which must be mined in an earlier period."""
        return self.pairs_at(self.sink_step) if self.sink_step else (self.lower[:0], self.upper[:0])

    def delay_to_fit(self, period: Ints, never: int) -> None:
        """Put off each block, in place, until all that it needs is mined."""
        self._raise_to_fit(period, never, self.pattern, self.sink_step, self.lower, self.upper)

    def advance_to_fit(self, period: Ints, never: int) -> None:
        """Bring forward, in place, all that each block needs."""
        lead = np.where(period < never, never - period.astype(np.int64), _NO_LEAD)
        self._raise_to_fit(lead, _MOST_LEAD, -self.pattern, -self.sink_step, self.upper, self.lower)
        period[:] = never - np.maximum(lead, 0)

    def _raise_to_fit(self, values: Ints, most: int, steps: Ints, sink_step: int, tail: Ints, head: Ints) -> None:
        """Raise each block's value to those at its steps and at the heads of its arcs, and to one above that at its
        `sink_step`, but not beyond `most`."""
        cell, is_rock = self.lattice.cell, self.lattice.is_rock
        # No step leads from a run of so many cells into the same run, so one pass from the far end settles them all.
        run = int(np.abs(np.append(steps, sink_step or self.lattice.size)).min())
        firsts = range(cell[0], cell[-1] + 1, run) if len(steps) or sink_step else range(0)
        at_cell = np.full(self.lattice.size, _NO_LEAD, dtype=np.int32)
        while True:
            at_cell[cell] = values
            for first in reversed(firsts) if sink_step > 0 or (steps > 0).any() else firsts:
                end = min(first + run, cell[-1] + 1)
                own = at_cell[first:end].copy()
                for step in steps.tolist():
                    np.maximum(own, at_cell[first + step : end + step], out=own)
                if sink_step:
                    np.maximum(own, np.minimum(at_cell[first + sink_step : end + sink_step] + 1, most), out=own)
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


def read_precedence(path: Path, rows: Ints, lattice: Lattice) -> Precedence:
    """Lines of `block count predecessor ...`, as in MineLib, where a block is its data row from 0."""
    blocks = len(rows)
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
    block_of_row = np.argsort(rows).astype(np.int32)
    lower = np.repeat(block_of_row, [len(needed) for needed in lists])
    return Precedence.of(lattice, np.empty(0, dtype=int), lower, block_of_row[np.concatenate(lists)])
