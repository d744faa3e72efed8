"""The decisions, and what they are worth. Inside the package periods count from 0."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpuopt.arrays import Floats, Ints
from gpuopt.model.clusters import Clustering
from gpuopt.model.network import SHARED
from gpuopt.model.problem import Problem

NO_ROUTE = -1


@dataclass(frozen=True)
class Plan:
    clusterings: list[Clustering]  # by mine
    period: Ints  # (N,) T for a block that is never mined; x in the paper
    policy: Ints  # (T, C) a route; z
    block_policy: Ints  # (T, N, P) likewise, for the materials with a destination per block
    purchases: Ints  # (K, T + 1) from the day before production; w
    shares: Floats  # (T, streams, S); y
    # In place of `period`, for a plan that splits blocks: (N, T, 1), or (N, T, routes) in place of the policies too.
    fractions: Floats | None = None

    def parts(self, blocks: slice) -> tuple[Ints, Ints, Ints, Floats]:
        """What is mined of these blocks, counted from their first: block, period, place in `fractions`, fraction."""
        if self.fractions is None:
            block = np.flatnonzero(self.period[blocks] < len(self.policy))
            return block, self.period[blocks][block].astype(np.int64), 0 * block, np.ones(len(block))
        block, period, way = np.nonzero(self.fractions[blocks])
        return block, period, way, self.fractions[blocks][block, period, way]

    def routes(self, problem: Problem, mine: int) -> Iterator[tuple[Ints, Ints]]:
        """For each of a mine's realizations, the cluster and the route of each of its `parts`."""
        first, end = problem.first_block[mine : mine + 2]
        block, period, way, _ = self.parts(slice(first, end))
        for clusters in problem.membership(mine, self.clusterings[mine])[:, block]:
            routes, slot = self.policy[period, clusters], problem.network.own_slot[clusters]
            own = np.flatnonzero(slot != SHARED)
            routes[own] = self.block_policy[period[own], first + block[own], slot[own]]
            yield clusters, way if self.fractions is not None and self.fractions.shape[2] > 1 else routes


@dataclass(frozen=True)
class Valuation:
    """Q quantities and L limits, those of `Calendar.limits`. Money is discounted."""

    quantities: Floats  # (Q, T, S)
    levels: Floats  # (L, T, S) as purchases move them; 0 where a limit does not apply
    penalties: Floats  # (L, T, S)
    cash: Floats  # (T, S) before purchases
    spending: float
    width_cost: float = 0

    @property
    def npv(self) -> Floats:
        """(S,)"""
        return self.cash.sum(axis=0) - self.spending

    @property
    def penalty(self) -> float:
        return float(self.penalties.sum(axis=(0, 1)).mean()) + self.width_cost

    @property
    def objective(self) -> float:
        """Equation 1."""
        return float(self.npv.mean()) - self.penalty


def empty_plan(problem: Problem, clusterings: list[Clustering]) -> Plan:
    """Nothing mined before it is due, the fewest purchases, each cluster's first route and even shares."""
    network, periods = problem.network, problem.periods
    shares = np.empty((periods, len(network.streams), problem.scenarios))
    for streams in network.splits.values():
        shares[:, streams] = 1 / (streams.stop - streams.start)
    policy = np.tile(network.allowed.argmax(axis=1), (periods, 1))
    latest, fewest = problem.timing.latest.copy(), problem.purchase_rules.fewest.copy()
    return Plan(clusterings, latest, policy, for_every_block(problem, policy), fewest, shares)


def for_every_block(problem: Problem, policy: Ints) -> Ints:
    """The block policy in which each block follows the place that its material holds in `policy`."""
    by_mine = policy[:, problem.network.first_cluster[:, problem.network.per_block]].astype(np.int16)
    return np.repeat(by_mine, np.diff(problem.first_block), axis=1)


def top_down(problem: Problem, plan: Plan) -> Plan:
    """The plan with every mine taken out bench by bench, evenly over the periods. A yardstick: arcs are not checked."""
    period = np.empty(problem.blocks, dtype=np.int64)
    for _, deposit, blocks in problem.mines():
        rank = np.argsort(np.argsort(-deposit.bench, kind="stable"))
        period[blocks] = rank * problem.periods // len(rank)
    return replace(plan, period=period)


def random_plan(problem: Problem, clusterings: list[Clustering], random: np.random.Generator) -> Plan:
    """Nothing mined before it is due, and every other decision drawn within its rules (section 4.1)."""
    empty, rules = empty_plan(problem, clusterings), problem.purchase_rules
    policy = (random.random((problem.periods, *problem.network.allowed.shape)) + problem.network.allowed).argmax(axis=2)
    purchases = random.integers(rules.fewest, rules.most + 1)
    purchases[rules.once] *= purchases[rules.once].cumsum(axis=1) == 1
    shares = normalized(problem, random.random(empty.shares.shape))
    return replace(
        empty, policy=policy, block_policy=for_every_block(problem, policy), purchases=purchases, shares=shares
    )


def normalized(problem: Problem, weights: Floats) -> Floats:
    """Weights (..., streams, S) as shares that sum to 1 for each source."""
    shares = weights.astype(np.float64)
    for streams in problem.network.splits.values():
        shares[..., streams, :] /= shares[..., streams, :].sum(axis=-2, keepdims=True)
    return shares


def gap_between(objective: float, bound: float | None) -> float | None:
    if bound is None or (bound == 0 and objective != 0):
        return None
    return (bound - objective) / abs(bound) if bound else 0.0
