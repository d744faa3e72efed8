"""calendar.csv: when each period runs, and what its money counts for."""

from typing import Any

import pyarrow as pa

from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import Problem
from gpuopt.storage.tables.stored_table import one_file


def calendar_table(problem: Problem, _: Plan) -> Any:
    calendar = problem.calendar
    names = [name.replace("\N{EN DASH}", " to ") for name in calendar.names[:-1]]  # Excel reads a CSV as ASCII
    times = {"begins": calendar.begins, "ends": calendar.years, "length": calendar.length}
    return pa.table({"period": range(problem.periods + 1), "name": names, **times, "discount": calendar.discount})


TABLE = one_file("calendar.csv", calendar_table)
