"""A plan as the tables of a run folder."""

from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.arrays import Floats, Ints
from gpuopt.model.plan import NO_ROUTE, Plan
from gpuopt.model.problem import Problem
from gpuopt.results.cluster_files import centres_table, has_clusters, membership_table
from gpuopt.results.columns import named


def plan_tables(problem: Problem, plan: Plan) -> dict[str, Any]:
    """By file name."""
    option, period = np.nonzero(plan.purchases)
    purchases = {"option": named(option, problem.spec.capex), "period": period, "units": plan.purchases[option, period]}
    tables = {
        "schedule.csv": _schedule(problem, plan),
        "policy.csv": _policy(problem, plan),
        "capex.csv": pa.table(purchases),
        "streams.parquet": _streams(problem, plan),
    }
    if has_clusters(problem):
        tables["membership.parquet"] = membership_table(problem, plan.clusterings)
        tables["centres.csv"] = centres_table(problem, plan.clusterings)
    return tables


def minelib_solution(problem: Problem, plan: Plan) -> str:
    block, period, fraction = _parts(problem, plan, 0)
    parts = zip(problem.deposits[0].rows[block], period, fraction, strict=True)
    return "".join(f"{row} 0 {t} {share:.6f}\n" for row, t, share in parts if t < problem.periods)


def _parts(problem: Problem, plan: Plan, mine: int) -> tuple[Ints, Ints, Floats]:
    """One mine's blocks in the order of its file, with their periods and fractions."""
    by_row = np.argsort(problem.deposits[mine].rows)
    blocks = by_row + problem.first_block[mine]
    if plan.fractions is None:
        return by_row, plan.period[blocks], np.ones(len(by_row))
    fractions = np.column_stack([plan.fractions[blocks], ~plan.fractions[blocks].any(axis=1)])
    row, period = np.nonzero(fractions)
    return by_row[row], period, fractions[row, period]


def _schedule(problem: Problem, plan: Plan) -> Any:
    tables = []
    for mine, deposit, _ in problem.mines():
        block, period, fraction = _parts(problem, plan, mine)
        columns = {"mine": named(np.full(len(block), mine), problem.spec.mines), "block": deposit.rows[block]}
        columns |= dict(zip("xyz", deposit.centroids[block].T, strict=True))
        columns["period"] = pa.array(period + 1, mask=period == problem.periods)
        tables.append(pa.table(columns if plan.fractions is None else {**columns, "fraction": fraction}))
    return pa.concat_tables(tables)


def _policy(problem: Problem, plan: Plan) -> Any:
    network = problem.network
    cluster, period = np.nonzero(plan.policy.T != NO_ROUTE)
    mines, materials, numbers = (np.array(part)[cluster] for part in zip(*network.clusters, strict=True))
    destinations = np.array([route.destination for route in network.routes])[plan.policy[period, cluster]]
    return pa.table(
        {"mine": mines, "material": materials, "cluster": numbers, "period": period + 1, "destination": destinations}
    )


def _streams(problem: Problem, plan: Plan) -> Any:
    streams = problem.network.streams
    is_sent = np.array([stream.target is not None for stream in streams], dtype=bool)
    stream, period, scenario = np.nonzero(plan.shares.swapaxes(0, 1) * is_sent[:, None, None])
    columns = {
        "source": pa.array([each.source for each in streams], pa.string()).take(stream),
        "target": pa.array([each.target for each in streams], pa.string()).take(stream),
    }
    return pa.table(
        {**columns, "period": period + 1, "scenario": scenario + 1, "share": plan.shares[period, stream, scenario]}
    )
