"""The policy as a planner reads it: which range of a material goes where in each period, and how much that is."""

from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.model.network import SHARED
from gpuopt.plans.plan import Plan
from gpuopt.plans.reference import summed_by_cell
from gpuopt.problem.problem import Problem
from gpuopt.storage.tables.columns import cluster_columns, named
from gpuopt.storage.tables.stored_table import one_file


def cut_off_table(problem: Problem, plan: Plan) -> Any:
    """A row for each cluster in each period in which it is mined. Totals are means over the scenarios."""
    spec, network = problem.spec, problem.network
    clusters = len(network.clusters)
    totals = np.zeros((len(spec.attributes) + 1, problem.periods * clusters))
    edges = np.full((2, clusters), np.nan)
    for mine, deposit, blocks in problem.mines():
        block, period, _, fraction = plan.parts(blocks)
        weights = problem.scenarios_by_realization(mine) / problem.scenarios
        membership = problem.membership(mine, plan.clusterings[mine])
        for realization in np.flatnonzero(weights):
            cell, share = period * clusters + membership[realization].take(block), fraction * weights[realization]
            totals[0] += np.bincount(cell, share, totals.shape[1])
            totals[1:] += summed_by_cell(deposit.amounts[realization], block, share, cell, totals.shape[1]).T
        for material, each in plan.clusterings[mine].centres.items():
            if each.centres.shape[1] == 1:
                order = np.argsort(each.centres[:, 0])
                own, rising = network.first_cluster[mine, material] + order, each.centres[order, 0]
                edges[0, own[1:]] = edges[1, own[:-1]] = (rising[:-1] + rising[1:]) / 2
    by_cluster = totals.reshape(-1, problem.periods, clusters).transpose(0, 2, 1)
    cluster, period = np.nonzero((by_cluster[0] > 0) & (network.own_slot == SHARED)[:, None])
    destination = named(plan.policy[period, cluster] % len(spec.destinations), spec.destinations)
    columns = cluster_columns(problem, cluster) | {"period": period + 1, "destination": destination}
    columns |= {
        name: pa.array(edge[cluster], from_pandas=True) for name, edge in zip(("from", "to"), edges, strict=True)
    }
    names = ["blocks", *(f"total_{attribute}" for attribute in spec.attributes)]
    return pa.table(columns | dict(zip(names, by_cluster[:, cluster, period], strict=True)))


TABLE = one_file("cut_offs.csv", cut_off_table)
