"""The decisions, and what they are worth. Inside the package periods count from 0."""

from dataclasses import dataclass

import numpy as np

from gpuopt.arrays import Floats, Ints
from gpuopt.model.clusters import Clustering
from gpuopt.model.problem import Problem

NO_ROUTE = -1


@dataclass(frozen=True)
class Plan:
    clusterings: list[Clustering]  # by mine
    period: Ints  # (N,) T for a block that is never mined; x in the paper
    policy: Ints  # (T, C) a route; z
    purchases: Ints  # (K, T + 1) from the day before production; w
    shares: Floats  # (T, streams, S); y
    fractions: Floats | None = None  # (N, T) in place of `period`, for a plan that splits blocks


@dataclass(frozen=True)
class Valuation:
    """Q quantities and L limits, those of `Calendar.limits`. Money is discounted."""

    quantities: Floats  # (Q, T, S)
    levels: Floats  # (L, T, S) as purchases move them; 0 where a limit does not apply
    penalties: Floats  # (L, T, S)
    cash: Floats  # (T, S) before purchases
    spending: float

    @property
    def npv(self) -> Floats:
        """(S,)"""
        return self.cash.sum(axis=0) - self.spending

    @property
    def penalty(self) -> float:
        return float(self.penalties.sum(axis=(0, 1)).mean())

    @property
    def objective(self) -> float:
        """Equation 1."""
        return float(self.npv.mean()) - self.penalty


def empty_plan(problem: Problem, clusterings: list[Clustering]) -> Plan:
    """Nothing mined, the fewest purchases, each cluster's first route and even shares."""
    network, periods = problem.network, problem.periods
    shares = np.empty((periods, len(network.streams), problem.scenarios))
    for streams in network.splits.values():
        shares[:, streams] = 1 / (streams.stop - streams.start)
    policy = np.tile(network.allowed.argmax(axis=1), (periods, 1))
    return Plan(clusterings, np.full(problem.blocks, periods), policy, problem.purchase_rules.fewest.copy(), shares)


def random_plan(problem: Problem, clusterings: list[Clustering], random: np.random.Generator) -> Plan:
    """Nothing mined, and every other decision drawn within its rules (section 4.1)."""
    empty, rules = empty_plan(problem, clusterings), problem.purchase_rules
    policy = (random.random((problem.periods, *problem.network.allowed.shape)) + problem.network.allowed).argmax(axis=2)
    purchases = random.integers(rules.fewest, rules.most + 1)
    purchases[rules.once] *= purchases[rules.once].cumsum(axis=1) == 1
    return Plan(clusterings, empty.period, policy, purchases, normalized(problem, random.random(empty.shares.shape)))


def normalized(problem: Problem, weights: Floats) -> Floats:
    """Weights (..., streams, S) as shares that sum to 1 for each source."""
    shares = weights.astype(np.float64)
    for streams in problem.network.splits.values():
        shares[..., streams, :] /= shares[..., streams, :].sum(axis=-2, keepdims=True)
    return shares
