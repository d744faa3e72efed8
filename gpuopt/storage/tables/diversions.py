"""diversions.parquet: where a scenario's rock departed from the policy."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.formats.table import Table
from gpuopt.plans.feasibility import READ_TOLERANCE
from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import Problem
from gpuopt.storage.tables.columns import cluster_column, cluster_columns, named, parquet_or_csv, route_column
from gpuopt.storage.tables.stored_table import one_file
from gpuopt.support.arrays import Floats


def diversions_table(problem: Problem, plan: Plan) -> Any:
    """The shares of each cluster, period and scenario that does not simply follow the policy."""
    if (diversions := plan.diversions) is None:
        return None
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


TABLE = one_file("diversions.parquet", diversions_table)
