"""What a plan does in each period and scenario, as long tables: quantities, flows and stocks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.plans.valued import SETS, Valued
from gpuopt.storage.tables.columns import named
from gpuopt.storage.tables.stored_table import StoredTable
from gpuopt.study.links import links
from gpuopt.study.schema import Spec
from gpuopt.support.arrays import Floats

_NAMES = "quantities.parquet", "flows.parquet", "stocks.parquet"


def stockpiles(spec: Spec) -> list[str]:
    return [name for name, location in spec.locations.items() if location.stockpile]


def ledger_tables(sets: dict[str, Valued]) -> dict[str, Any]:
    """The tables of quantities, flows and stocks for these sets of scenarios, by file name."""
    parts = zip(*(_tables(SETS.index(name), valued) for name, valued in sets.items()), strict=True)
    return {name: pa.concat_tables(tables) for name, tables in zip(_NAMES, parts, strict=True)}


def _tables(set_number: int, valued: Valued) -> list[Any]:
    problem, valuation, flows = valued.problem, valued.valuation, valued.flows
    spec, shape = problem.spec, (problem.periods, problem.scenarios)
    moves = [(*link, attribute) for link in links(spec) for attribute in spec.attributes]
    stocks, row_of = problem.model.stocks, {name: row for row, name in enumerate(problem.model.quantities)}
    cash = np.array(list(valued.cash_by_quantity.values()))
    moved, stock = (np.zeros((len(each), *shape)) for each in (moves, stocks))
    with np.errstate(all="ignore"):
        for t, flow in enumerate(flows):
            for index, move in enumerate(moves):
                moved[index, t] = flow.moved(*move)
            for index, held in enumerate(stocks):
                stock[index, t] = flow.closing(*held)
    levels, penalty = {side: np.full(cash.shape, np.nan) for side in ("min", "max")}, np.zeros(cash.shape)
    for limit, level, costs in zip(problem.model.limits, valuation.levels, valuation.penalties, strict=True):
        index = row_of[limit.quantity]
        holds = [np.broadcast_to(flow.holds(limit.condition or 1.0), shape[1:]) for flow in flows]
        levels[limit.side][index] = np.where(limit.applies[:, None] & holds, level, np.nan)
        penalty[index] += costs
    money = {"cash": cash, "discounted_cash": cash * problem.calendar.discount[1:, None], "discounted_penalty": penalty}
    quantities = {"value": valuation.quantities, **levels, **money}
    return [
        long_table(set_number, ["quantity"], [(name,) for name in spec.quantities], quantities),
        long_table(set_number, ["source", "target", "attribute"], moves, {"amount": moved}),
        long_table(set_number, ["stockpile", "attribute"], stocks, {"amount": stock}),
    ]


def long_table(set_number: int, keys: list[str], rows: Sequence[tuple[str, ...]], values: dict[str, Floats]) -> Any:
    """A long table, with a line for each of `rows` in each period and scenario. `values` are (rows, T, S), and NaN
    becomes a blank."""
    row, period, scenario = np.indices(next(iter(values.values())).shape, dtype=np.int32).reshape(3, -1)
    columns = {"set": named(np.full(len(row), set_number), SETS), "scenario": scenario + 1, "period": period + 1}
    for place, key in enumerate(keys):
        labels, codes = np.unique([each[place] for each in rows], return_inverse=True)
        columns[key] = named(codes[row], labels.tolist())
    return pa.table(columns | {name: pa.array(each.ravel(), from_pandas=True) for name, each in values.items()})


TABLE = StoredTable(_NAMES, lambda run: ledger_tables(run.sets).items())
