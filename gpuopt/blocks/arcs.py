"""Precedence between blocks, as compressed lists."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

from gpuopt.arrays import Array, Ints
from gpuopt.study.minelib import one_per_block, read_lines


@dataclass(frozen=True)
class Arcs:
    """Block b leads to the blocks `heads[starts[b]:starts[b + 1]]`."""

    starts: Ints  # (N + 1,) int64
    heads: Ints  # int32

    @staticmethod
    def from_pairs(tails: Ints, heads: Ints, blocks: int) -> "Arcs":
        matrix = sparse.csr_array((np.ones(len(tails), dtype=bool), (tails, heads)), shape=(blocks, blocks))
        return Arcs(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False))

    @staticmethod
    def joined(parts: Sequence["Arcs"]) -> "Arcs":
        """The arcs of several mines, whose blocks are numbered one mine after the other."""
        if len(parts) == 1:
            return parts[0]
        first_blocks = np.cumsum([0] + [len(part.starts) - 1 for part in parts[:-1]])
        heads = np.concatenate([part.heads + int(first) for part, first in zip(parts, first_blocks, strict=True)])
        return Arcs(np.cumsum(np.concatenate([[0], *(np.diff(part.starts) for part in parts)])), heads)

    def at_tails(self, values: Array) -> Array:
        """A value per block, repeated for each of its arcs."""
        return np.repeat(values, np.diff(self.starts))

    def tail(self, arc: int) -> int:
        return int(np.searchsorted(self.starts, arc, side="right")) - 1

    def reversed(self) -> "Arcs":
        blocks = len(self.starts) - 1
        return Arcs.from_pairs(self.heads, self.at_tails(np.arange(blocks, dtype=np.int32)), blocks)


def read_precedence(path: Path, rows: Ints) -> Arcs:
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
    tails = np.repeat(block_of_row, [len(needed) for needed in lists])
    return Arcs.from_pairs(tails, block_of_row[np.concatenate(lists)], blocks)
