"""tonnage.parquet: what each row of the block files weighs, so that two runs can be compared without those files."""

from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import Problem
from gpuopt.storage.tables.stored_table import one_file
from gpuopt.support.arrays import Floats

TONNAGES, TONNAGE = "tonnage.parquet", "tonnage"


def tonnage_by_row(problem: Problem) -> Floats:
    """The mean, one mine after the other. The rows of a merged block share its tonnage by their volumes."""
    parts = []
    for _, deposit, blocks in problem.mines():
        geometry = deposit.geometry
        volume = np.ones(len(geometry.centroids)) * geometry.volume
        parts.append(np.append(problem.tonnage[blocks] / geometry.total(volume), 0)[geometry.block_of_row] * volume)
    return np.concatenate(parts)


def tonnage_table(problem: Problem, _: Plan) -> Any:
    return pa.table({TONNAGE: tonnage_by_row(problem)})


TABLE = one_file(TONNAGES, tonnage_table)
