"""pushbacks/ramps.csv: the ramps' centre lines."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.blocks.centre_lines import CentreLine, read_line_table
from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.storage.tables.columns import named
from gpuopt.storage.tables.stored_table import one_file
from gpuopt.support.arrays import Ints

RAMPS = "pushbacks/ramps.csv"


def ramp_table(problem: Problem, plan: Plan) -> Any:
    return line_table(plan.design.ramps, problem.spec.mines, problem.first_block) if problem.spec.has_ramps else None


def line_table(lines: Sequence[CentreLine], mines: Iterable[str], first_block: Ints) -> Any:
    """`first_block` is that of each mine."""
    keys = [(np.searchsorted(first_block, each.first_block), each.pushback, each.number) for each in lines]
    counts = np.array([len(each.points) for each in lines], dtype=np.int64)
    mine, pushback, number = np.repeat(np.array(keys, dtype=np.int64).reshape(-1, 3), counts, axis=0).T
    points = np.vstack([np.empty((0, 3)), *(each.points for each in lines)])
    columns = {"mine": named(mine, mines), "pushback": pushback, "ramp": number}
    return pa.table(columns | dict(zip("xyz", points.T, strict=True)))


def with_stored_ramps(problem: Problem, design: PushbackDesign, folder: Path) -> PushbackDesign:
    """The design with the ramps in a plan's folder, or if that has none, with those that the study gives."""
    for _, deposit, blocks in problem.mines_with_ramps():
        lines = deposit.centre_lines
        if (folder / RAMPS).exists():
            lines = tuple(read_line_table(folder / RAMPS, list(problem.spec.mines), deposit.name))
        design = design.with_mine(blocks, PushbackDesign(design.pushback[blocks], lines))
    return design


TABLE = one_file(RAMPS, ramp_table)
