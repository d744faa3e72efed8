"""membership.parquet and centres.csv: what a plan's policy means."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.blocks.geometry import GONE
from gpuopt.formats.parquet import parquet_bytes
from gpuopt.formats.table import Table
from gpuopt.problem.clusters import Centres, Clustering
from gpuopt.problem.deposit import cluster_terms
from gpuopt.problem.problem import Problem
from gpuopt.storage.tables.columns import block_column, blocks_at, cluster_column, first_rows, named
from gpuopt.storage.tables.stored_table import File, RunContents, StoredTable
from gpuopt.support.errors import GpuoptError

_CENTRE_COLUMNS = ["mine", "material", "cluster", "feature", "centre", "scale"]


def has_clusters(problem: Problem) -> bool:
    """Whether any material has more than one cluster."""
    return any(material.clusters != 1 for material in problem.spec.materials.values())


def membership_table(problem: Problem, clusterings: list[Clustering]) -> Any:
    """Each row's material and cluster in each realization."""
    tables = []
    for mine, deposit, _ in problem.mines():
        kept = np.flatnonzero(deposit.geometry.block_of_row != GONE).astype(np.int32)
        by_row = deposit.geometry.block_of_row[kept]
        realization, row = np.indices((len(deposit.material), len(by_row)), dtype=np.int32)
        is_own = np.isin(deposit.material[:, by_row], problem.network.per_block)
        columns = {
            "mine": named(np.full(row.shape, mine), problem.spec.mines),
            "block": kept[row].ravel(),
            "realization": realization.ravel() + 1,
            "material": named(deposit.material[:, by_row], problem.spec.materials),
            "cluster": np.where(
                is_own, deposit.rows[by_row].astype(np.int32), clusterings[mine].cluster[:, by_row]
            ).ravel(),
        }
        tables.append(pa.table(columns))
    return pa.concat_tables(tables)


def centres_table(problem: Problem, clusterings: list[Clustering]) -> Any:
    """Each cluster's centre, a row for each feature."""
    materials = list(problem.spec.materials)
    rows = [
        (mine, materials[material], cluster, feature, centre, each.scale[feature])
        for mine, clustering in zip(problem.spec.mines, clusterings, strict=True)
        for material, each in clustering.centres.items()
        for (cluster, feature), centre in np.ndenumerate(each.centres)
    ]
    return pa.table({name: [row[index] for row in rows] for index, name in enumerate(_CENTRE_COLUMNS)})


def read_clusterings(problem: Problem, folder: Path) -> list[Clustering]:
    """Each mine's clusters, from a plan's folder. Files that do not fit the study are refused."""
    clusters = [np.zeros_like(deposit.material) for deposit in problem.deposits]
    if not has_clusters(problem) or not (
        any(d.features for d in problem.deposits) or (folder / "membership.parquet").exists()
    ):
        return [Clustering(cluster, {}) for cluster in clusters]
    table = Table(folder / "membership.parquet", ["mine", "block", "realization", "material", "cluster"])
    block, material = block_column(problem, table), table.choices("material", list(problem.spec.materials))
    mines = table.choices("mine", list(problem.spec.mines))
    cluster = cluster_column(problem, table, mines, material)
    is_own = np.isin(material, problem.network.per_block)
    table.refuse(
        is_own & (blocks_at(problem, mines, cluster * is_own) != block),
        "with 'clusters: blocks', a block's cluster is its own number. Use the study that the plan was made with.",
    )
    cluster[is_own] = 0
    realization = table.integers("realization", 1, 1_000_000) - 1
    table.refuse_repeats(
        realization * first_rows(problem)[-1] + first_rows(problem)[mines] + table.integers("block", 0, 2**31),
        "block and realization",
    )
    for mine, deposit, blocks in problem.mines():
        rows = np.flatnonzero((block >= blocks.start) & (block < blocks.stop) & (realization < len(deposit.material)))
        cells = realization[rows], block[rows] - blocks.start
        listed = np.full_like(deposit.material, -1)
        listed[cells], clusters[mine][cells] = material[rows], cluster[rows]
        unknown = (listed != deposit.material) & np.isin(deposit.material, list(deposit.features))
        if unknown.any():
            r, b = np.argwhere(unknown)[0]
            raise GpuoptError(
                f"{table.path}: {deposit.describe(b)} is {list(problem.spec.materials)[deposit.material[r, b]]} in "
                f"realization {r + 1}, and has no cluster of that material here. Use the blocks and materials that "
                "the plan was made with."
            )
        clusters[mine][listed != deposit.material] = 0
    centres = read_centres(problem, folder / "centres.csv")
    return [Clustering(cluster, centres[mine]) for mine, cluster in enumerate(clusters)]


def read_centres(problem: Problem, path: Path) -> list[dict[int, Centres]]:
    """Each mine's centres by material; none if there is no such file."""
    centres: list[dict[int, Centres]] = [{} for _ in problem.deposits]
    if not path.exists() or not any(deposit.features for deposit in problem.deposits):
        return centres
    spec, table = problem.spec, Table(path, _CENTRE_COLUMNS)
    mine, material = table.choices("mine", list(spec.mines)), table.choices("material", list(spec.materials))
    cluster, feature = cluster_column(problem, table, mine, material), table.integers("feature", 0, 1000)
    centre, scale = table.numbers("centre"), table.numbers("scale")
    table.refuse(scale <= 0, "the scale is not positive. Restore the file.")
    for m, k in sorted(set(zip(mine.tolist(), material.tolist(), strict=True))):
        rows = np.flatnonzero((mine == m) & (material == k))
        rows = rows[np.lexsort((feature[rows], cluster[rows]))]
        width = len(cluster_terms(spec, list(spec.materials.values())[k]))
        if len(rows) % width or (cluster[rows] * width + feature[rows] != np.arange(len(rows))).any():
            raise table.error(rows[0], "this material's centres do not fit its cluster_on. Use the plan's own study.")
        centres[m][k] = Centres(centre[rows].reshape(-1, width), scale[rows[:width]])
    return centres


def _files(run: RunContents) -> Iterator[File]:
    if has_clusters(run.problem):
        problem, clusterings = run.problem, run.plan.clusterings
        yield (
            "membership.parquet",
            problem.shared.once(
                "membership file", clusterings, lambda: parquet_bytes(membership_table(problem, clusterings))
            ),
        )
    if any(clustering.centres for clustering in run.plan.clusterings):
        yield "centres.csv", centres_table(run.problem, run.plan.clusterings)


TABLE = StoredTable(("membership.parquet", "centres.csv"), _files)
