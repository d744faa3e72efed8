"""What a search leaves for those of like studies to start from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpuopt.bound.lagrangian.relaxation import RelaxationState
from gpuopt.model.purchase_ties import made_allowed
from gpuopt.plans.plan import Plan
from gpuopt.problem.clusters import Clustering
from gpuopt.problem.problem import Problem
from gpuopt.study.prices import mixture, prices_of
from gpuopt.support.arrays import Floats

_ROUNDING = 1e-9  # of the bounds' sizes


class Proof(NamedTuple):
    """What a search without pushbacks has shown of its study."""

    bound: float
    objective: float
    multipliers: Floats  # (T, L, S) the relaxation's


@dataclass(frozen=True)
class Lead:
    """Only its proof is trusted: its plans are valued again, and its multipliers only say where to begin."""

    problem: Problem
    relaxation: RelaxationState | None = None  # on merged blocks, if the study has any
    refinement: Floats | None = None  # what the study's own blocks then added to its multipliers
    free_plan: Plan | None = None  # the best with no pushbacks
    shortfall: float | None = None  # money, by which that plan fell short of its relaxation's value
    plan_in_pushbacks: Plan | None = None
    proof: Proof | None = None

    def without_plans(self) -> "Lead":
        return Lead(self.problem, self.relaxation, self.refinement)

    def suited_to(self, problem: Problem, clusterings: list[Clustering]) -> "Lead":
        """As much of it as this problem can use."""
        own, matrices = self.problem, problem.model.purchases
        if list(map(id, own.amounts)) != list(map(id, problem.amounts)) or _shape(own) != _shape(problem):
            return Lead(problem)

        def suited(plan: Plan | None) -> Plan | None:
            if plan is None or not all(map(_are_same, plan.clusterings, clusterings)):
                return None
            return replace(plan, clusterings=clusterings, purchases=made_allowed(matrices, plan.purchases))

        free, in_pushbacks = suited(self.free_plan), suited(self.plan_in_pushbacks)
        # A bound may hold only for its own clusters.
        return replace(self, free_plan=free, plan_in_pushbacks=in_pushbacks, proof=self.proof if free else None)


def proof_between(problem: Problem, leads: Sequence[Lead]) -> Proof | None:
    """The mixture of the leads' proofs, if this study's prices are a mixture of theirs. Its bound is true."""
    proved = [(each.problem.spec, each.proof) for each in leads if each.proof]
    if not proved:
        return None
    bounds, objectives, multipliers = zip(*(proof for _, proof in proved), strict=True)
    if (weights := mixture(prices_of(problem.spec), [prices_of(spec) for spec, _ in proved], bounds)) is None:
        return None
    bound = float(weights @ bounds + _ROUNDING * np.abs(bounds).max())
    return Proof(bound, float(weights @ objectives), np.tensordot(weights, multipliers, 1))


def _shape(problem: Problem) -> tuple[object, ...]:
    """All that the arrays of a plan and of a relaxation are numbered by, besides the blocks."""
    network, spec, limits = problem.network, problem.spec, [(each.quantity, each.side) for each in problem.model.limits]
    scenarios = problem.realization.tolist(), problem.path.tolist()
    return network.routes, network.streams, limits, list(spec.capex), scenarios


def _are_same(one: Clustering, other: Clustering) -> bool:
    return one is other or np.array_equal(one.cluster, other.cluster)
