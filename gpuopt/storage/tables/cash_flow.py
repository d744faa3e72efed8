"""cash_flow.csv: each period's free cash flow in each scenario, and the lines that add up to it."""

from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.plans.statement import Statement
from gpuopt.plans.valued import OPTIMIZED
from gpuopt.storage.tables.stored_table import StoredTable

_NAME = "cash_flow.csv"


def cash_flow_table(statement: Statement) -> Any:
    period, scenario = np.indices(statement.capital.shape).reshape(2, -1)
    lines = {"cash": statement.cash, **statement.cash_lines}
    columns = {name: each.ravel() + 0.0 for name, each in lines.items()}  # with no -0
    return pa.table({"period": period, "scenario": scenario + 1, **columns})


TABLE = StoredTable((_NAME,), lambda run: [(_NAME, cash_flow_table(run.sets[OPTIMIZED].statement))])
