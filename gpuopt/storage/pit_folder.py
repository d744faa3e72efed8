"""The run folder of task=pit."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.bound.pits import NestedPits
from gpuopt.model.problem import Problem
from gpuopt.storage.columns import place_columns
from gpuopt.storage.run_folder import write_run_folder


def pit_table(problem: Problem, pits: NestedPits) -> dict[str, list[float]]:
    """A row per revenue factor. Values are at a factor of 1, and amounts are means over the realizations."""
    amounts = np.hstack([deposit.amounts.mean(axis=0) for deposit in problem.deposits])
    inside = [pits.first_factor <= factor for factor in pits.factors]
    table: dict[str, list[float]] = {"revenue_factor": pits.factors, "blocks": [int(pit.sum()) for pit in inside]}
    columns = {"value": pits.value} | {
        f"total_{a}": row for a, row in zip(problem.spec.attributes, amounts, strict=True)
    }
    return table | {name: [float(column[pit].sum()) for pit in inside] for name, column in columns.items()}


def write_pit_folder(folder: Path, problem: Problem, pits: NestedPits, seconds: float, overwrite: bool) -> None:
    is_ultimate = pits.first_factor <= 1
    files: dict[str, Any] = {"schedule.csv": _blocks(problem, pits), "pits.csv": pa.table(pit_table(problem, pits))}
    if problem.spec.minelib and len(problem.network.routes) == 1:
        files["solution.sol"] = "".join(
            f"{row} 0 0 1.000000\n" for row in np.sort(problem.deposits[0].rows[is_ultimate])
        )
    summary = {"task": "pit", "objective": float(pits.value[is_ultimate].sum()), "blocks": int(is_ultimate.sum())}
    summary |= {"bound": None, "gap": None, "backend": "cpu", "seconds": seconds}
    write_run_folder(folder, problem.study, files.items(), summary, overwrite)


def _blocks(problem: Problem, pits: NestedPits) -> Any:
    tables = []
    for mine, deposit, blocks in problem.mines():
        by_row = deposit.geometry.block_of_row
        first = np.append(pits.first_factor[blocks], np.inf)[by_row]  # ground that is gone takes the last place
        columns = place_columns(problem, mine, np.arange(len(by_row)))
        columns["period"] = pa.array(np.ones(len(by_row), dtype=int), mask=first > 1)
        columns["revenue_factor"] = pa.array(first, mask=np.isinf(first))
        tables.append(pa.table({**columns, "value": np.append(pits.value[blocks], 0)[by_row]}))
    return pa.concat_tables(tables)
