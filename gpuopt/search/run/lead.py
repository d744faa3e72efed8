"""What a search leaves for those of like studies to start from."""

from dataclasses import dataclass, replace

import numpy as np

from gpuopt.bound.lagrangian.relaxation import RelaxationState
from gpuopt.model.purchase_ties import made_allowed
from gpuopt.plans.plan import Plan
from gpuopt.problem.clusters import Clustering
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Floats


@dataclass(frozen=True)
class Lead:
    """None of it is trusted: its plans are valued again, and its multipliers only say where to begin."""

    problem: Problem
    relaxation: RelaxationState | None = None  # on merged blocks, if the study has any
    refinement: Floats | None = None  # what the study's own blocks then added to its multipliers
    free_plan: Plan | None = None  # the best with no pushbacks
    shortfall: float | None = None  # money, by which that plan fell short of its relaxation's value
    plan_in_pushbacks: Plan | None = None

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

        plans = suited(self.free_plan), self.shortfall, suited(self.plan_in_pushbacks)
        return Lead(problem, self.relaxation, self.refinement, *plans)


def _shape(problem: Problem) -> tuple[object, ...]:
    """All that the arrays of a plan and of a relaxation are numbered by, besides the blocks."""
    network, spec, limits = problem.network, problem.spec, [(each.quantity, each.side) for each in problem.model.limits]
    scenarios = problem.realization.tolist(), problem.path.tolist()
    return network.routes, network.streams, limits, list(spec.capex), scenarios


def _are_same(one: Clustering, other: Clustering) -> bool:
    return one is other or np.array_equal(one.cluster, other.cluster)
