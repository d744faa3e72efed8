"""Which blocks a block needs: a pattern that all share, and arcs for the rest."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from gpuopt.arrays import Ints
from gpuopt.blocks.grid import AIR, Lattice
from gpuopt.study.minelib import one_per_block, read_lines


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

    def pairs(self) -> Iterator[tuple[Ints, Ints]]:
        """Every pair of a block and one that it needs, as batches of (lower, upper)."""
        yield self.lower, self.upper
        yield from map(self._pairs_at, self.pattern)

    def sinking_pairs(self) -> tuple[Ints, Ints]:
        """Every pair of a block and the one a sinking rate above it, which must be mined in an earlier period."""
        return self._pairs_at(self.sink_step) if self.sink_step else (self.lower[:0], self.upper[:0])

    def delay_to_fit(self, period: Ints, never: int) -> None:
        """Put off each block, in place, until all that it needs is mined."""
        is_settled = False
        while not is_settled:
            is_settled = True
            for (lower, upper), lag in self._lagged_pairs():
                first = np.minimum(period[upper] + lag, never)
                if (early := period[lower] < first).any():
                    np.maximum.at(period, lower[early], first[early])
                    is_settled = False

    def advance_to_fit(self, period: Ints, never: int) -> None:
        """Bring forward, in place, all that each block needs."""
        is_settled = False
        while not is_settled:
            is_settled = True
            for (lower, upper), lag in self._lagged_pairs():
                last = np.where(period[lower] < never, period[lower] - lag, never)
                if (late := period[upper] > last).any():
                    np.minimum.at(period, upper[late], last[late])
                    is_settled = False

    def _lagged_pairs(self) -> Iterator[tuple[tuple[Ints, Ints], int]]:
        yield self.sinking_pairs(), 1
        yield from ((pair, 0) for pair in self.pairs())

    def _pairs_at(self, step: int) -> tuple[Ints, Ints]:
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
