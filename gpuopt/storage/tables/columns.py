"""The columns that several of a plan's tables share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.blocks.geometry import GONE
from gpuopt.formats.table import Table
from gpuopt.model.network import Route
from gpuopt.plans.plan import NO_ROUTE
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Bools, Ints
from gpuopt.support.errors import GpuoptError


def named(codes: Ints, names: Iterable[str], is_blank: Bools | None = None) -> Any:
    """A column of text, stored as these positions in `names`."""
    indices = pa.array(codes.ravel().astype(np.int32), mask=is_blank)
    return pa.DictionaryArray.from_arrays(indices, pa.array(list(names), pa.string()))


def with_plain_text(table: Any) -> Any:
    """The table with its `named` columns as ordinary strings, which Arrow can also sort and join on."""
    fields = [field.with_type(pa.string()) if pa.types.is_dictionary(field.type) else field for field in table.schema]
    return table.cast(pa.schema(fields))


def block_column(problem: Problem, table: Table) -> Ints:
    """The columns `mine` and `block` as the problem's block numbers."""
    mine = table.choices("mine", list(problem.spec.mines))
    counts = _row_counts(problem)
    row = table.integers("block", 0, counts.max() - 1)
    table.refuse(row >= counts[mine], "this mine has no such block. Count its data rows from 0.")
    return blocks_at(problem, mine, row)


def blocks_at(problem: Problem, mine: Ints, row: Ints) -> Ints:
    """The problem's block numbers of these mines' data rows; GONE for a row that is mined already, or ignored."""
    block_of_row = np.concatenate([deposit.geometry.block_of_row for deposit in problem.deposits])
    block = block_of_row[first_rows(problem)[mine] + row]
    return np.where(block == GONE, GONE, block + problem.first_block[mine])


def first_rows(problem: Problem) -> Ints:
    """(mines + 1,): where each mine's rows begin, when the rows of all are numbered end to end."""
    return np.cumsum([0, *_row_counts(problem)])


def _row_counts(problem: Problem) -> Ints:
    return np.array([len(deposit.geometry.block_of_row) for deposit in problem.deposits])


def place_columns(problem: Problem, mine: int, rows: Ints) -> dict[str, Any]:
    """The columns `mine`, `block`, `x`, `y` and `z` for these data rows of one mine."""
    centroids = problem.deposits[mine].geometry.centroids[rows]
    columns = {"mine": named(np.full(len(rows), mine), problem.spec.mines), "block": rows}
    return columns | dict(zip("xyz", centroids.T, strict=True))


def cluster_column(problem: Problem, table: Table, mine: Ints, material: Ints) -> Ints:
    """The column `cluster`, checked against each row's material. With `clusters: blocks` it holds a data row."""
    materials = problem.spec.materials.values()
    counts = np.array(
        [[rows if m.is_per_block else m.cluster_count for m in materials] for rows in _row_counts(problem)]
    )
    cluster = table.integers("cluster", 0, counts.max() - 1)
    table.refuse(cluster >= counts[mine, material], "this material has no such cluster. Count its clusters from 0.")
    return cluster


def cluster_columns(problem: Problem, cluster: Ints) -> dict[str, Any]:
    """The columns `mine`, `material` and `cluster` for these places in `network.clusters`."""
    mines, materials, numbers = zip(*problem.network.clusters, strict=True)
    columns = {"mine": mines, "material": materials, "cluster": numbers}
    return {name: pa.array(values).take(cluster) for name, values in columns.items()}


def route_column(problem: Problem, table: Table, mine: Ints, cluster: Ints) -> Ints:
    """The column `destination` as routes, each of which its row's cluster must be allowed."""
    spec, numbers = problem.spec, {route: number for number, route in enumerate(problem.network.routes)}
    route_of = np.array([[numbers.get(Route(m, to), NO_ROUTE) for to in spec.locations] for m in spec.mines])
    route = route_of[mine, table.choices("destination", list(spec.locations))]
    table.refuse(
        (route == NO_ROUTE) | ~problem.network.allowed[cluster, route],
        "this material may not go to this destination. Use one under the material's 'to'.",
    )
    return route


def parquet_or_csv(folder: Path, name: str) -> Path | None:
    """The file of a table that may be either, if there is one."""
    paths = [path for path in (folder / f"{name}.parquet", folder / f"{name}.csv") if path.exists()]
    if len(paths) > 1:
        raise GpuoptError(f"{folder}: there are both {name}.parquet and {name}.csv. Keep the one that is meant.")
    return paths[0] if paths else None
