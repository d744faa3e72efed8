"""capex.csv: the units that are bought."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.formats.table import Table
from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import Problem
from gpuopt.storage.tables.columns import (
    named,
)
from gpuopt.storage.tables.stored_table import one_file
from gpuopt.study.schema import Spec
from gpuopt.support.arrays import Ints

_NAME = "capex.csv"


def purchases_table(problem: Problem, plan: Plan) -> Any:
    option, period = np.nonzero(plan.purchases)
    units = plan.purchases[option, period]
    return pa.table({"option": named(option, problem.spec.capex), "period": period, "units": units})


def read_purchases(spec: Spec, folder: Path) -> Ints:
    """(K, T + 1)"""
    path, purchases = folder / _NAME, np.zeros((len(spec.capex), spec.periods + 1), dtype=np.int64)
    if spec.capex or path.exists():
        table = Table(path, ["option", "period", "units"])
        option, period = table.choices("option", list(spec.capex)), table.integers("period", 0, spec.periods)
        table.refuse_repeats(option * (spec.periods + 1) + period, "option and period")
        purchases[option, period] = table.integers("units", 0, 1_000_000)
    return purchases


TABLE = one_file(_NAME, purchases_table)
