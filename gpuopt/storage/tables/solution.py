"""solution.sol: a plan in MineLib's format."""

from pathlib import Path

import numpy as np

from gpuopt.formats.minelib import read_lines
from gpuopt.plans.feasibility import (
    FRACTION_TOLERANCE,
)
from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import Problem
from gpuopt.storage.tables.columns import (
    blocks_at,
)
from gpuopt.storage.tables.schedule import plan_of_parts
from gpuopt.storage.tables.stored_table import one_file


def minelib_solution(problem: Problem, plan: Plan) -> str | None:
    """The text of a .sol file: block, destination, period and fraction on each line."""
    if not problem.spec.minelib:
        return None
    block, period, _, fraction = plan.parts(slice(None))
    _, route = next(plan.routes(problem, 0))
    parts = sorted(zip(problem.deposits[0].rows[block].tolist(), route, period, fraction, strict=True))
    return "".join(f"{row} {destination} {t} {share:.6f}\n" for row, destination, t, share in parts)


def read_solution(problem: Problem, path: Path) -> Plan:
    """The plan in a MineLib .sol file, not yet checked against the constraints."""
    parts, routes = [], len(problem.network.routes)
    for line in read_lines(path):
        line.require(4, "block destination period fraction")
        if not 0 <= line.real(3) <= 1 + FRACTION_TOLERANCE:
            raise line.error(f"the fraction is {line.words[3]}. Use 0 to 1.")
        place = line.index(0, problem.blocks, "block"), line.index(1, routes, "destination")
        parts.append((*place, line.index(2, problem.periods, "period"), line.real(3)))
    table = np.array(parts).reshape(-1, 4).T
    (row, route, period), fraction = table[:3].astype(int), table[3]
    block = blocks_at(problem, 0 * row, row)
    plan = plan_of_parts(problem, path, block, period, fraction, route)
    plan.block_policy[period, block] = route[:, None]
    return plan


TABLE = one_file("solution.sol", minelib_solution)
