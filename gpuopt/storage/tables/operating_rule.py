"""rule.csv: the operating rule's prices of stock."""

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
from gpuopt.support.errors import suggest

RULE = "rule.csv"


def rule_table(rule: OperatingRule) -> Any:
    """A row for each price, and each of its slopes, that is not 0."""
    rule = rule.of(sorted(Stock(*each) for each in rule.stocks))
    period, stock, term = np.nonzero(rule.coefficients)
    columns = {
        "period": period + 1,
        "stockpile": pa.array([pile for pile, _ in rule.stocks], pa.string()).take(stock),
        "attribute": pa.array([attribute for _, attribute in rule.stocks], pa.string()).take(stock),
        "constant": pa.array([None, *rule.constants], pa.string()).take(term),
    }
    return pa.table(columns | {"price": rule.coefficients[period, stock, term]})


def read_rule(problem: Problem, folder: Path) -> OperatingRule | None:
    """The folder's rule, if it has one."""
    if not (folder / RULE).exists():
        return None
    spec, piles = problem.spec, stockpiles(problem.spec)
    table = Table(folder / RULE, ["period", "stockpile", "attribute", "constant", "price"])
    period = table.integers("period", 1, problem.periods) - 1
    stock = table.choices("stockpile", piles) * len(spec.attributes) + table.choices("attribute", list(spec.attributes))
    named_constants = table.text("constant", blank="")
    for code, name in enumerate(named_constants.labels):
        if name and name not in spec.constants:
            table.refuse(named_constants.codes == code, f"unknown constant '{name}'. {suggest(name, spec.constants)}")
    constants = [name for name in spec.constants if name in named_constants.labels]
    term = np.array([["", *constants].index(name) for name in named_constants.labels], dtype=int)[named_constants.codes]
    coefficients = np.zeros((problem.periods, len(piles) * len(spec.attributes), 1 + len(constants)))
    table.refuse_repeats(np.ravel_multi_index((period, stock, term), coefficients.shape), "price")
    coefficients[period, stock, term] = table.numbers("price")
    return OperatingRule(problem.model.stocks, constants, coefficients)


TABLE = one_file(RULE, lambda _, plan: plan.rule and rule_table(plan.rule))
