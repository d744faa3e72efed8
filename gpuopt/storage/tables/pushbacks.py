"""The pushbacks as tables: the design, to edit and give back, and what each bench yields in each period."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.blocks.phases import OUTSIDE
from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import Problem
from gpuopt.storage.tables.columns import named, place_columns
from gpuopt.storage.tables.stored_table import StoredTable
from gpuopt.support.arrays import Bools, Floats


def pushback_tables(problem: Problem, plan: Plan) -> Iterator[tuple[str, Any]]:
    """design.csv and benches.csv, if the study has pushbacks."""
    if problem.spec.has_pushbacks:
        mines, is_ore = [mine for mine, _, _ in problem.mines_with_pushbacks()], problem.model.is_ore
        yield "pushbacks/design.csv", pa.concat_tables(_design(problem, plan, mine) for mine in mines)
        yield "pushbacks/benches.csv", pa.concat_tables(_benches(problem, plan, mine, is_ore) for mine in mines)


def _design(problem: Problem, plan: Plan, mine: int) -> Any:
    own = plan.design.pushback[problem.first_block[mine] : problem.first_block[mine + 1]]
    pushback = np.append(own, OUTSIDE)[problem.deposits[mine].geometry.block_of_row]
    rows = np.flatnonzero(pushback != OUTSIDE)
    return pa.table(place_columns(problem, mine, rows) | {"pushback": pushback[rows].astype(np.int64)})


def _benches(problem: Problem, plan: Plan, mine: int, is_ore: Bools) -> Any:
    """Amounts are means over the scenarios, and ratios are of those means."""
    spec, deposit, first = problem.spec, problem.deposits[mine], problem.first_block[mine]
    block, period, _, _ = plan.parts(slice(first, problem.first_block[mine + 1]))
    keys, row = np.unique(
        [plan.design.pushback[first + block], -deposit.bench[block], period], axis=1, return_inverse=True
    )
    row, count, tonnage = row.ravel(), keys.shape[1], list(spec.attributes).index(spec.tonnage)
    ore, waste = np.zeros((len(spec.attributes), count)), np.zeros(count)
    for realization, route, share in plan.sent(problem, mine):
        amounts, as_ore = deposit.amounts[realization], share * is_ore[route]
        waste += np.bincount(row, amounts[tonnage, block] * (share - as_ore), count)
        for total, each in zip(ore, amounts, strict=True):
            total += np.bincount(row, each[block] * as_ore, count)

    def per_ore(amounts: Floats) -> Any:
        return pa.array(amounts / np.where(ore[tonnage] == 0, np.nan, ore[tonnage]), from_pandas=True)

    columns = {"mine": named(np.full(count, mine), spec.mines), "pushback": keys[0]}
    columns |= {"bench": deposit.floor(-keys[1]).round(3), "period": keys[2] + 1}
    columns |= {"blocks": np.bincount(row, minlength=count), "tonnage": ore[tonnage] + waste}
    columns |= {"ore": ore[tonnage], "waste": waste, "strip_ratio": per_ore(waste)}
    grades = {f"grade_{name}": per_ore(each) for name, each in zip(spec.attributes, ore, strict=True)}
    del grades[f"grade_{spec.tonnage}"]
    return pa.table(columns | grades)


TABLE = StoredTable(
    ("pushbacks/design.csv", "pushbacks/benches.csv"), lambda run: pushback_tables(run.problem, run.plan)
)
