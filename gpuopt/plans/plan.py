"""The decisions, and what they are worth. Inside the package periods count from 0."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from gpuopt.model.network import SHARED
from gpuopt.model.purchase_ties import made_allowed
from gpuopt.plans.operating_rule import OperatingRule
from gpuopt.plans.risk import downside
from gpuopt.plans.streams import ShareTable, even_shares, normalized
from gpuopt.problem.clusters import Clustering
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.study.schema import RiskAversion
from gpuopt.support.arrays import Floats, Ints

NO_ROUTE = -1


class Streams(Protocol):
    """Whatever decides the shares. The evaluators and the run folder ask it for them, and need not know how."""

    def shares(self, problem: Problem, plan: "Plan") -> Floats:
        """(T, streams, S): each stream's share of its source, when this plan is mined in the problem's scenarios."""


@dataclass(frozen=True)
class Plan:
    """N blocks, T periods, C clusters, K capex options, and P materials with a destination per block."""

    clusterings: list[Clustering]  # by mine
    period: Ints  # (N,) T for a block that is never mined; x in the paper
    policy: Ints  # (T, C) each cluster's route; z
    block_policy: Ints  # (T, N, P) each block's route, where it is of such a material
    purchases: Ints  # (K, T + 1) units bought, from the day before production on; w
    streams: Streams  # what decides the shares out of stockpiles and processors
    # Only where a MineLib solution splits blocks: the fraction of each that is mined in each period, (N, T, 1), which
    # overrides `period`; or by route as well, (N, T, routes), which overrides the policies too.
    fractions: Floats | None = None
    pushbacks: PushbackDesign | None = None
    rule: OperatingRule | None = None  # what decides the diversions and the streams in any scenario
    # (T, C, choices, S) each cluster's shares among `Network.choices`, which take the place of `policy`
    diversions: Floats | None = None
    shadow_prices: Floats | None = None  # (T, L, S) of the limits, discounted, if the rule made these decisions

    @property
    def design(self) -> PushbackDesign:
        """`pushbacks`, or else an empty design."""
        return self.pushbacks or PushbackDesign.empty(len(self.period))

    def parts(self, blocks: slice) -> tuple[Ints, Ints, Ints, Floats]:
        """The mined parts of these blocks, as four arrays: the block, counted from the slice's start; the period; the
        index on the last axis of `fractions`; and the fraction. A whole block is one part."""
        if self.fractions is None:
            block = np.flatnonzero(self.period[blocks] < len(self.policy))
            return block, self.period[blocks][block].astype(np.int64), 0 * block, np.ones(len(block))
        block, period, way = np.nonzero(self.fractions[blocks])
        return block, period, way, self.fractions[blocks][block, period, way]

    def routes(self, problem: Problem, mine: int) -> Iterator[tuple[Ints, Ints]]:
        """For each of a mine's realizations in turn: the cluster and the route of each part that `parts` lists."""
        first, end = problem.first_block[mine : mine + 2]
        block, period, way, _ = self.parts(slice(first, end))
        first_in_policy = period * self.policy.shape[1]
        for clusters in problem.membership(mine, self.clusterings[mine]).take(block, axis=1):
            routes = self.policy.take(first_in_policy + clusters)
            if problem.network.per_block:
                own = np.flatnonzero((slot := problem.network.own_slot[clusters]) != SHARED)
                routes[own] = self.block_policy[period[own], first + block[own], slot[own]]
            yield clusters, way if self.fractions is not None and self.fractions.shape[2] > 1 else routes

    def policy_shares(self, problem: Problem) -> Floats:
        """(T, C, choices, 1): the policy in the form of `diversions`. A block's own route is not among them."""
        network = problem.network
        is_taken = (self.policy[..., None] == network.choices) & (network.own_slot == SHARED)[:, None]
        return is_taken[..., None].astype(np.float64)

    def sent(self, problem: Problem, mine: int) -> Iterator[tuple[int, Ints, Floats]]:
        """Where the parts that `parts` lists go: a realization, each part's route, and the share of all the scenarios
        that have this realization and send the part there. With diversions a realization comes several times."""
        _, period, _, _ = self.parts(slice(*problem.first_block[mine : mine + 2]))
        for realization, (clusters, routes) in enumerate(self.routes(problem, mine)):
            scenarios = problem.realization[mine] == realization
            is_shared = (problem.network.own_slot.take(clusters) == SHARED) & (self.diversions is not None)
            if not is_shared.all() or not len(routes):
                yield realization, routes, ~is_shared * scenarios.mean()
            if self.diversions is not None:
                shares = self.diversions[..., scenarios].sum(axis=-1) / problem.scenarios
                for choice, by_cluster in enumerate(problem.network.choices.T):
                    yield realization, by_cluster[clusters], shares[period, clusters, choice]


@dataclass(frozen=True)
class PricedPlan:
    """A plan with the shadow prices of its limits."""

    plan: Plan
    multipliers: Floats | None = None  # (T, L, S); None for zeros


@dataclass(frozen=True)
class Valuation:
    """What a plan does, with Q quantities and the L limits of `Calendar.limits`. Money is discounted."""

    quantities: Floats  # (Q, T, S)
    levels: Floats  # (L, T, S) as purchases move them; 0 where a limit does not apply
    penalties: Floats  # (L, T, S)
    cash: Floats  # (T, S) before purchases
    spending: float
    width_cost: float = 0
    risk: RiskAversion | None = None
    departure_cost: float = 0
    inflow: Floats | None = None  # (T, routes, A, S), if the reference made it

    @property
    def npv(self) -> Floats:
        """(S,): the cash after purchases."""
        return self.cash.sum(axis=0) - self.spending

    @property
    def penalty(self) -> float:
        """The mean cost of missed limits, and those of the mining width and of departure."""
        return float(self.penalties.sum(axis=(0, 1)).mean()) + self.width_cost + self.departure_cost

    @property
    def objectives(self) -> Floats:
        """(S,): each scenario's NPV less its penalties."""
        return self.npv - self.penalties.sum(axis=(0, 1)) - self.width_cost - self.departure_cost

    @property
    def objective(self) -> float:
        """The mean NPV less the penalty (equation 1), moved towards its downside by the study's aversion to risk."""
        mean = float(self.npv.mean()) - self.penalty
        return mean if self.risk is None else mean + self.risk.weight * (downside(self.risk, self.objectives) - mean)


def departure_cost(problem: Problem, period: Ints) -> float:
    return float(problem.departure.costs(period).sum()) if problem.departure else 0.0


def stream_shares(problem: Problem, plan: Plan) -> Floats:
    """(T, streams, S): the shares that the plan's streams decide on."""
    return plan.streams.shares(problem, plan)


def empty_plan(problem: Problem, clusterings: list[Clustering]) -> Plan:
    """Nothing mined before it is due, the fewest purchases, each cluster's first route and even shares."""
    policy = np.tile(problem.network.allowed.argmax(axis=1), (problem.periods, 1))
    latest, matrices = problem.timing.latest.copy(), problem.model.purchases
    fewest = made_allowed(matrices, matrices.fewest)
    return Plan(clusterings, latest, policy, for_every_block(problem, policy), fewest, ShareTable(even_shares(problem)))


def for_every_block(problem: Problem, policy: Ints) -> Ints:
    """A block policy that sends all blocks of a material along the route that `policy` gives that material."""
    by_mine = policy[:, problem.network.first_cluster[:, problem.network.per_block]].astype(np.int16)
    if not by_mine.size:  # NumPy would still take a step for each block
        return np.zeros((len(policy), problem.blocks, 0), np.int16)
    return np.repeat(by_mine, np.diff(problem.first_block), axis=1)


def top_down(problem: Problem, plan: Plan) -> Plan:
    """The plan with every mine taken out bench by bench, evenly over the years. It only serves to measure a study's
    sizes, and may break its mining constraints."""
    period = np.empty(problem.blocks, dtype=np.int64)
    for _, deposit, blocks in problem.mines():
        rank = np.argsort(np.argsort(-deposit.bench, kind="stable"))
        period[blocks] = problem.calendar.period_at(rank / len(rank))
    return replace(plan, period=period)


def random_plan(problem: Problem, clusterings: list[Clustering], random: np.random.Generator) -> Plan:
    """Nothing mined before it is due, and every other decision drawn within its rules (section 4.1)."""
    empty, matrices = empty_plan(problem, clusterings), problem.model.purchases
    policy = (random.random((problem.periods, *problem.network.allowed.shape)) + problem.network.allowed).argmax(axis=2)
    purchases = random.integers(matrices.fewest, matrices.most + 1)
    purchases[matrices.once] *= purchases[matrices.once].cumsum(axis=1) == 1
    allowed = made_allowed(matrices, purchases)
    streams = ShareTable(normalized(problem, random.random(stream_shares(problem, empty).shape)))
    return replace(
        empty, policy=policy, block_policy=for_every_block(problem, policy), purchases=allowed, streams=streams
    )


def gap_between(objective: float, bound: float | None) -> float | None:
    """(bound - objective) / |bound|, or None where that has no value."""
    if bound is None or (bound == 0 and objective != 0):
        return None
    return (bound - objective) / abs(bound) if bound else 0.0
