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
    lattice: Lattice
    pattern: Ints  # a block needs whatever rock lies at these steps from its cell
    lower: Ints  # rising; and block lower[i] needs block upper[i]
    upper: Ints

    @classmethod
    def of(cls, lattice: Lattice, pattern: Ints, lower: Ints, upper: Ints) -> Self:
        order = np.argsort(lower, kind="stable")
        return cls(lattice, pattern, lower[order], upper[order])

    def pairs(self) -> Iterator[tuple[Ints, Ints]]:
        """Every block with one that it needs, in batches."""
        yield self.lower, self.upper
        block_at = self.lattice.block_at
        for step in self.pattern:
            upper = block_at[self.lattice.cell + step]
            lower = np.flatnonzero(upper != AIR)
            yield lower, upper[lower]

    def delay_to_fit(self, period: Ints) -> None:
        """Put off each block, in place, until all that it needs is mined."""
        is_settled = False
        while not is_settled:
            is_settled = True
            for lower, upper in self.pairs():
                if (early := period[lower] < period[upper]).any():
                    np.maximum.at(period, lower[early], period[upper[early]])
                    is_settled = False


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
