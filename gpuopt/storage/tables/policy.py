"""policy.csv: where each cluster goes in each period."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.blocks.geometry import GONE
from gpuopt.formats.table import Table
from gpuopt.model.network import SHARED
from gpuopt.plans.plan import NO_ROUTE, Plan, for_every_block
from gpuopt.problem.problem import Problem
from gpuopt.storage.tables.columns import (
    blocks_at,
    cluster_column,
    cluster_columns,
    route_column,
)
from gpuopt.storage.tables.stored_table import one_file
from gpuopt.support.arrays import Ints

_NAME = "policy.csv"


def policy_table(problem: Problem, plan: Plan) -> Any:
    """A row for each cluster and period. A block that is its own cluster has one only for when it is mined."""
    network = problem.network
    period: Ints
    cluster, period = np.nonzero((plan.policy.T != NO_ROUTE) & (network.own_slot == SHARED)[:, None])
    rows = [
        (cluster, np.array([each.number for each in network.clusters])[cluster], period, plan.policy[period, cluster])
    ]
    for mine, deposit, blocks in problem.mines() if network.per_block else ():
        block, period, _, _ = plan.parts(blocks)
        row, block, period = np.unique(np.array([deposit.rows[block], block, period]), axis=1)
        for slot, material in enumerate(network.per_block):
            route = plan.block_policy[period, blocks.start + block, slot]
            occurs = (deposit.material == material).any(axis=0)[block] & (route != NO_ROUTE)
            rows.append(
                (
                    np.full(occurs.sum(), network.first_cluster[mine, material]),
                    row[occurs],
                    period[occurs],
                    route[occurs],
                )
            )
    cluster, number, period, route = (np.concatenate(column) for column in zip(*rows, strict=True))
    destinations = np.array([each.destination for each in network.routes])[route]
    return pa.table(
        cluster_columns(problem, cluster) | {"cluster": number, "period": period + 1, "destination": destinations}
    )


def read_policy(problem: Problem, folder: Path) -> tuple[Ints, Ints]:
    spec, network = problem.spec, problem.network
    table = Table(folder / _NAME, ["mine", "material", "cluster", "period", "destination"])
    mine, material = table.choices("mine", list(spec.mines)), table.choices("material", list(spec.materials))
    number, is_own = cluster_column(problem, table, mine, material), np.isin(material, network.per_block)
    cluster = network.first_cluster[mine, material] + number * ~is_own
    period = table.integers("period", 1, problem.periods) - 1
    table.refuse(
        is_own & (blocks_at(problem, mine, number * is_own) == GONE), "this block is mined already. Drop the row."
    )
    table.refuse_repeats(
        (cluster * problem.blocks + is_own * blocks_at(problem, mine, number * is_own)) * problem.periods + period,
        "cluster and period",
    )
    route = route_column(problem, table, mine, cluster)
    policy = np.full((problem.periods, len(network.clusters)), NO_ROUTE)
    block_policy, block = for_every_block(problem, policy), blocks_at(problem, mine[is_own], number[is_own])
    policy[period[~is_own], cluster[~is_own]] = route[~is_own]
    block_policy[period[is_own], block, network.own_slot[cluster[is_own]]] = route[is_own]
    return policy, block_policy


TABLE = one_file(_NAME, policy_table)
