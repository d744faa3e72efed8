"""rule.csv and diversions.parquet: the operating rule, and where it departed from the policy."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.formats.table import Table
from gpuopt.plans.feasibility import READ_TOLERANCE
from gpuopt.plans.operating_rule import Rule, Stock
from gpuopt.plans.plan import Plan
from gpuopt.plans.reference import initial_stock
from gpuopt.problem.problem import Problem
from gpuopt.storage.tables.columns import cluster_column, cluster_columns, named, parquet_or_csv, route_column
from gpuopt.storage.tables.ledger import stockpiles
from gpuopt.support.arrays import Floats
from gpuopt.support.errors import suggest

RULE = "rule.csv"


def rule_table(rule: Rule) -> Any:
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


def read_rule(problem: Problem, folder: Path) -> Rule | None:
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
    return Rule(list(initial_stock(problem)), constants, coefficients)


def diversions_table(problem: Problem, plan: Plan, diversions: Floats) -> Any:
    """The shares of each cluster, period and scenario that does not simply follow the policy."""
    departs = (diversions != plan.policy_shares(problem)).any(axis=2, keepdims=True)
    cluster, period, scenario, choice = np.nonzero((diversions * departs).transpose(1, 0, 3, 2))
    destinations = problem.spec.destinations
    columns = cluster_columns(problem, cluster) | {"period": period + 1, "scenario": scenario + 1}
    columns["destination"] = named(problem.network.choices[cluster, choice] % len(destinations), destinations)
    return pa.table(columns | {"share": diversions[period, cluster, choice, scenario]})


def read_diversions(problem: Problem, folder: Path, plan: Plan) -> Floats | None:
    """The plan's policy with the folder's diversions in their places, if it has a table of them."""
    if not (path := parquet_or_csv(folder, "diversions")):
        return None
    spec, network = problem.spec, problem.network
    table = Table(path, ["mine", "material", "cluster", "period", "scenario", "destination", "share"])
    mine, material = table.choices("mine", list(spec.mines)), table.choices("material", list(spec.materials))
    table.refuse(
        np.isin(material, network.per_block),
        "a material with 'clusters: blocks' cannot be diverted. Drop the row, or give the material clusters.",
    )
    cluster = network.first_cluster[mine, material] + cluster_column(problem, table, mine, material)
    period = table.integers("period", 1, problem.periods) - 1
    scenario = table.integers("scenario", 1, problem.scenarios) - 1
    choice = (network.choices[cluster] == route_column(problem, table, mine, cluster)[:, None]).argmax(axis=1)
    shares = np.repeat(plan.policy_shares(problem), problem.scenarios, axis=3)
    cells = period, cluster, choice, scenario
    table.refuse_repeats(np.ravel_multi_index(cells, shares.shape), "cluster, period, scenario and destination")
    share = table.numbers("share")
    table.refuse(share < 0, "the share is negative. Use 0 to 1.")
    shares[period, cluster, :, scenario] = 0
    shares[cells] = share
    sums = shares[period, cluster, :, scenario].sum(axis=1)
    if (is_faulty := np.abs(sums - 1) > READ_TOLERANCE).any():
        row = int(is_faulty.argmax())
        raise table.error(
            row, f"the shares of this cluster, period and scenario sum to {sums[row]:.7g}. Make them sum to 1."
        )
    return shares
