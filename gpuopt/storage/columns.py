"""The columns that several of a plan's tables share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.arrays import Bools, Ints
from gpuopt.blocks.geometry import GONE
from gpuopt.model.problem import Problem
from gpuopt.tables.table import Table


def named(codes: Ints, names: Iterable[str], is_blank: Bools | None = None) -> Any:
    indices = pa.array(codes.ravel().astype(np.int32), mask=is_blank)
    return pa.DictionaryArray.from_arrays(indices, pa.array(list(names), pa.string()))


def block_column(problem: Problem, table: Table) -> Ints:
    """The columns `mine` and `block` as the problem's block numbers."""
    mine = table.choices("mine", list(problem.spec.mines))
    counts = _row_counts(problem)
    row = table.integers("block", 0, counts.max() - 1)
    table.refuse(row >= counts[mine], "this mine has no such block. Count its data rows from 0.")
    return blocks_at(problem, mine, row)


def blocks_at(problem: Problem, mine: Ints, row: Ints) -> Ints:
    block_of_row = np.concatenate([deposit.geometry.block_of_row for deposit in problem.deposits])
    block = block_of_row[first_rows(problem)[mine] + row]
    return np.where(block == GONE, GONE, block + problem.first_block[mine])


def first_rows(problem: Problem) -> Ints:
    """Of each mine, when the rows of all are numbered end to end."""
    return np.cumsum([0, *_row_counts(problem)])


def _row_counts(problem: Problem) -> Ints:
    return np.array([len(deposit.geometry.block_of_row) for deposit in problem.deposits])


def place_columns(problem: Problem, mine: int, rows: Ints) -> dict[str, Any]:
    centroids = problem.deposits[mine].geometry.centroids[rows]
    columns = {"mine": named(np.full(len(rows), mine), problem.spec.mines), "block": rows}
    return columns | dict(zip("xyz", centroids.T, strict=True))


def cluster_column(problem: Problem, table: Table, mine: Ints, material: Ints) -> Ints:
    """Where each block is a cluster, its number is the block's data row."""
    materials = problem.spec.materials.values()
    counts = np.array(
        [[rows if m.is_per_block else m.cluster_count for m in materials] for rows in _row_counts(problem)]
    )
    cluster = table.integers("cluster", 0, counts.max() - 1)
    table.refuse(cluster >= counts[mine, material], "this material has no such cluster. Count its clusters from 0.")
    return cluster
