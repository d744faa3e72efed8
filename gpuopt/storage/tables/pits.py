"""Nested pits as the tables of a run folder."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.bound.pits import NestedPits
from gpuopt.problem.problem import Problem
from gpuopt.storage.tables.columns import place_columns


def pit_table(problem: Problem, pits: NestedPits) -> Any:
    """A row per revenue factor. Values are at a factor of 1, and amounts are means over the realizations."""
    amounts = np.hstack([deposit.mean_amounts for deposit in problem.deposits])
    inside = [pits.first_factor <= factor for factor in pits.factors]
    table: dict[str, list[float]] = {"revenue_factor": pits.factors, "blocks": [int(pit.sum()) for pit in inside]}
    columns = {"value": pits.value} | {
        f"total_{a}": row for a, row in zip(problem.spec.attributes, amounts, strict=True)
    }
    return pa.table(table | {name: [float(each[pit].sum()) for pit in inside] for name, each in columns.items()})


def pit_files(problem: Problem, pits: NestedPits) -> Iterator[tuple[str, Any]]:
    """The name and the content of each file."""
    yield "schedule.csv", pit_blocks(problem, pits)
    yield "pits.csv", pit_table(problem, pits)
    if problem.spec.minelib and len(problem.network.routes) == 1:
        rows = np.sort(problem.deposits[0].rows[pits.is_ultimate])
        yield "solution.sol", "".join(f"{row} 0 0 1.000000\n" for row in rows)


def pit_blocks(problem: Problem, pits: NestedPits) -> Any:
    """A row for each row of the block files, with the lowest revenue factor at which it is mined."""
    tables = []
    for mine, deposit, blocks in problem.mines():
        by_row = deposit.geometry.block_of_row
        first = np.append(pits.first_factor[blocks], np.inf)[by_row]  # ground that is gone takes the last place
        columns = place_columns(problem, mine, np.arange(len(by_row)))
        columns["period"] = pa.array(np.ones(len(by_row), dtype=int), mask=first > 1)
        columns["revenue_factor"] = pa.array(first, mask=np.isinf(first))
        tables.append(pa.table({**columns, "value": np.append(pits.value[blocks], 0)[by_row]}))
    return pa.concat_tables(tables)
