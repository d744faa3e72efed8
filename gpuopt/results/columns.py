"""The columns that several of a plan's tables share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.arrays import Ints
from gpuopt.blocks.table import Table
from gpuopt.model.problem import Problem


def named(codes: Ints, names: Iterable[str]) -> Any:
    return pa.DictionaryArray.from_arrays(codes.ravel().astype(np.int32), pa.array(list(names), pa.string()))


def block_column(problem: Problem, table: Table) -> Ints:
    """The columns `mine` and `block` as the problem's block numbers."""
    mine = table.choices("mine", list(problem.spec.mines))
    counts = np.diff(problem.first_block)
    row = table.integers("block", 0, counts.max() - 1)
    table.refuse(row >= counts[mine], "this mine has no such block. Count its data rows from 0.")
    return blocks_at(problem, mine, row)


def blocks_at(problem: Problem, mine: Ints, row: Ints) -> Ints:
    block_of_row = np.concatenate([np.argsort(deposit.rows) + blocks.start for _, deposit, blocks in problem.mines()])
    return block_of_row[problem.first_block[mine] + row]


def cluster_column(problem: Problem, table: Table, mine: Ints, material: Ints) -> Ints:
    """Where each block is a cluster, its number is the block's data row."""
    materials = problem.spec.materials.values()
    counts = np.array(
        [[len(d.rows) if m.is_per_block else m.cluster_count for m in materials] for d in problem.deposits]
    )
    cluster = table.integers("cluster", 0, counts.max() - 1)
    table.refuse(cluster >= counts[mine, material], "this material has no such cluster. Count its clusters from 0.")
    return cluster
