"""rule.csv: the operating rule's prices of stock, and of the other states."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.formats.table import Table
from gpuopt.plans.operating_rule import OperatingRule
from gpuopt.problem.problem import Problem
from gpuopt.storage.tables.ledger import stockpiles
from gpuopt.storage.tables.stored_table import one_file
from gpuopt.study.states import Stock
from gpuopt.support.arrays import Bools, Ints
from gpuopt.support.errors import suggest

RULE = "rule.csv"


def rule_table(rule: OperatingRule) -> Any:
    """A row for each price, and each of its slopes, that is not 0. The column `state` is there only if it is used."""
    stocks = sorted(Stock(*key) for key in rule.states if not isinstance(key, str))
    memories = [key for key in rule.states if isinstance(key, str)]
    rule = rule.of([*stocks, *memories])
    period, state, term = np.nonzero(rule.coefficients)
    keys = [*((*stock, None) for stock in stocks), *((None, None, key) for key in memories)]
    columns = {"period": period + 1}
    for place, name in enumerate(["stockpile", "attribute", *["state"] * bool(memories)]):
        columns[name] = pa.array([key[place] for key in keys], pa.string()).take(state)
    columns["constant"] = pa.array([None, *rule.constants], pa.string()).take(term)
    return pa.table(columns | {"price": rule.coefficients[period, state, term]})


def read_rule(problem: Problem, folder: Path) -> OperatingRule | None:
    """The folder's rule, if it has one."""
    if not (folder / RULE).exists():
        return None
    spec, states = problem.spec, problem.model.priced_states
    table = Table(folder / RULE, ["period", "stockpile", "attribute", "constant", "price"], ["state"])
    period, state = table.integers("period", 1, problem.periods) - 1, _state_column(problem, table)
    named_constants = table.text("constant", blank="")
    for code, name in enumerate(named_constants.labels):
        if name and name not in spec.constants:
            table.refuse(named_constants.codes == code, f"unknown constant '{name}'. {suggest(name, spec.constants)}")
    constants = [name for name in spec.constants if name in named_constants.labels]
    term = np.array([["", *constants].index(name) for name in named_constants.labels], dtype=int)[named_constants.codes]
    coefficients = np.zeros((problem.periods, len(states), 1 + len(constants)))
    table.refuse_repeats(np.ravel_multi_index((period, state, term), coefficients.shape), "price")
    coefficients[period, state, term] = table.numbers("price")
    return OperatingRule(states, constants, coefficients)


def _state_column(problem: Problem, table: Table) -> Ints:
    """Each row's place among the model's priced states, of which the stocks come first."""
    spec, stocks = problem.spec, len(problem.model.stocks)
    places, is_stock = np.zeros(table.rows, dtype=np.int64), np.ones(table.rows, dtype=bool)
    if "state" in table:
        is_stock, has_no_pile = (_is_blank(table, column) for column in ("state", "stockpile"))
        table.refuse(~is_stock & ~has_no_pile, "this row has both a stockpile and a state. Keep one.")
        names = [str(key) for key in problem.model.priced_states[stocks:]]
        places[~is_stock] = stocks + table.select(np.flatnonzero(~is_stock)).choices("state", names)
    own = table.select(np.flatnonzero(is_stock))
    piles, attributes = own.choices("stockpile", stockpiles(spec)), own.choices("attribute", list(spec.attributes))
    places[is_stock] = piles * len(spec.attributes) + attributes
    return places


def _is_blank(table: Table, column: str) -> Bools:
    text = table.text(column, blank="")
    return np.array([not label for label in text.labels], dtype=bool)[text.codes]


TABLE = one_file(RULE, lambda _, plan: plan.rule and rule_table(plan.rule))
