"""Clusters of like blocks, per mine and material, over blocks and realizations together (section 2.1.2)."""

import hashlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpuopt.problem.deposit import Deposit
from gpuopt.study.schema import Spec
from gpuopt.support.arrays import Array, Floats, Ints
from gpuopt.support.cache import cached

_SAMPLE = 50_000  # points that k-means sees; the rest join the nearest centre
_FEW_EDGES, _CHUNK = 64, 1 << 15

KMeansFit = Callable[[Floats, int], Floats]


@dataclass(frozen=True)
class Centres:
    """A block joins the centre that is nearest when each feature is divided by its scale."""

    centres: Floats  # (clusters, features) in the features' own units
    scale: Floats  # (features,)

    def nearest(self, features: Array) -> Ints:
        if self.centres.shape[1] == 1:
            order = np.argsort(self.centres[:, 0], kind="stable")
            rising = self.centres[order, 0]
            return order.astype(np.int16).take(_edges_below((rising[:-1] + rising[1:]) / 2, features[:, 0]))
        from scipy.spatial import KDTree

        return KDTree(self.centres / self.scale).query(features / self.scale)[1]


@dataclass(frozen=True)
class Clustering:
    """The clusters of one mine's blocks."""

    cluster: Ints  # (R, N) counted from 0 within the block's material
    centres: dict[int, Centres]  # by material


def unclustered(deposits: list[Deposit]) -> list[Clustering]:
    """Every block in its material's first cluster."""
    return [Clustering(np.zeros_like(deposit.material), {}) for deposit in deposits]


def fit_on_cpu(points: Floats, clusters: int) -> Floats:
    """The centres that k-means finds. They are cached, since importing scikit-learn alone takes seconds."""

    def fit(draft: Path) -> None:
        from sklearn.cluster import KMeans
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1):  # its threads add in no fixed order
            np.save(draft, KMeans(clusters, n_init=1, random_state=0).fit(points).cluster_centers_)

    key = hashlib.sha256(repr((points.shape, clusters)).encode() + points.tobytes()).hexdigest()[:24]
    return np.load(cached(f"clusters/{key}.npy", fit))


def cluster_deposit(
    spec: Spec, deposit: Deposit, fit: KMeansFit = fit_on_cpu, known: dict[int, Centres] | None = None
) -> Clustering:
    """Find each material's centres, unless they are known, and put every block in its nearest cluster."""
    counts, known = [material.cluster_count for material in spec.materials.values()], known or {}
    centres = {k: known.get(k) or _centres(x, counts[k], fit) for k, x in deposit.features.items() if len(x)}
    return join_clusters(deposit, centres)


def join_clusters(deposit: Deposit, centres: dict[int, Centres], threads: int = 1) -> Clustering:
    """Each block in the nearest cluster of its material, or in the first where that has no centres."""
    cluster = np.zeros_like(deposit.material)

    def join(material: int) -> None:
        cluster[deposit.material == material] = centres[material].nearest(deposit.features[material])

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(join, centres.keys() & deposit.features.keys()))
    return Clustering(cluster, centres)


def _edges_below(edges: Floats, values: Array) -> Ints:
    """As np.searchsorted, whose branches make it several times slower on a few edges."""
    if len(edges) > _FEW_EDGES:
        return np.searchsorted(edges, values)
    chunks = np.array_split(values, len(values) // _CHUNK + 1)
    return np.concatenate([(each > edges[:, None]).view(np.uint8).sum(axis=0, dtype=np.uint8) for each in chunks])


def _centres(features: Array, clusters: int, fit: KMeansFit) -> Centres:
    mean, spread = features.mean(axis=0), features.std(axis=0)
    scale = np.where(spread > 1e-12 * np.abs(mean), spread, np.maximum(np.abs(mean), 1.0))
    sample = features[np.random.default_rng(0).choice(len(features), min(len(features), _SAMPLE), replace=False)]
    centres = np.unique(sample[: 20 * clusters], axis=0)  # most often, a few points show that there are enough
    centres = centres if len(centres) > clusters else np.unique(sample, axis=0)
    if len(centres) > clusters:
        centres = fit((sample - mean) / scale, clusters) * scale + mean
    # In rising order, a policy on one feature reads as cut-off grades.
    return Centres(centres[np.lexsort(centres.T[::-1])], scale)
