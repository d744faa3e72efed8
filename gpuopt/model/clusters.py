"""Clusters of like blocks, per mine and material, over blocks and realizations together (section 2.1.2)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpuopt.arrays import Array, Floats, Ints
from gpuopt.model.deposit import Deposit
from gpuopt.study.schema import Spec

_SAMPLE = 50_000  # points that k-means sees; the rest join the nearest centre

KMeansFit = Callable[[Floats, int], Floats]


@dataclass(frozen=True)
class Centres:
    """A block joins the centre that is nearest when each feature is divided by its scale."""

    centres: Floats  # (clusters, features) in the features' own units
    scale: Floats  # (features,)

    def nearest(self, features: Array) -> Ints:
        from scipy.spatial import KDTree

        return KDTree(self.centres / self.scale).query(features / self.scale, workers=-1)[1]


@dataclass(frozen=True)
class Clustering:
    """Of one mine."""

    cluster: Ints  # (R, N) counted from 0 within the block's material
    centres: dict[int, Centres]  # by material


def unclustered(deposits: list[Deposit]) -> list[Clustering]:
    """Every block in its material's first cluster."""
    return [Clustering(np.zeros_like(deposit.material), {}) for deposit in deposits]


def fit_on_cpu(points: Floats, clusters: int) -> Floats:
    from sklearn.cluster import KMeans  # a second to import, which studies with no clusters are spared
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):  # its threads add in no fixed order
        return KMeans(clusters, n_init=1, random_state=0).fit(points).cluster_centers_


def cluster_deposit(spec: Spec, deposit: Deposit, fit: KMeansFit = fit_on_cpu) -> Clustering:
    cluster = np.zeros_like(deposit.material)
    centres = {}
    materials = list(spec.materials.values())
    for material, features in deposit.features.items():
        if len(features):
            centres[material] = _centres(features, materials[material].cluster_count, fit)
            cluster[deposit.material == material] = centres[material].nearest(features)
    return Clustering(cluster, centres)


def _centres(features: Array, clusters: int, fit: KMeansFit) -> Centres:
    mean, spread = features.mean(axis=0), features.std(axis=0)
    scale = np.where(spread > 1e-12 * np.abs(mean), spread, np.maximum(np.abs(mean), 1.0))
    sample = features[np.random.default_rng(0).choice(len(features), min(len(features), _SAMPLE), replace=False)]
    centres = np.unique(sample, axis=0)
    if len(centres) > clusters:
        centres = fit((sample - mean) / scale, clusters) * scale + mean
    # In rising order, a policy on one feature reads as cut-off grades.
    return Centres(centres[np.lexsort(centres.T[::-1])], scale)
