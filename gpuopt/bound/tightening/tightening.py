"""Rounds that lower the bounds of a relaxation's parts. The multipliers are the relaxation's own: the closure gains so
much from any change in them that none pays."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from pydantic.dataclasses import dataclass

from gpuopt.bound.envelope.dates import Dates
from gpuopt.bound.envelope.envelope import Envelope
from gpuopt.bound.lagrangian.lagrangian import Lagrangian, most_rounded_off
from gpuopt.bound.lagrangian.relaxation import Allowance, Relaxation, RelaxationState
from gpuopt.bound.linear.routing import Router
from gpuopt.bound.tightening.pledges import Pledges, mixed_piles
from gpuopt.bound.tightening.shared_policy import share_policy
from gpuopt.problem.clusters import Clustering
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Floats, Ints
from gpuopt.support.deadline import Deadline
from gpuopt.support.parameters import CHECKED, Count, Share


@dataclass(frozen=True, config=CHECKED)
class TighteningParameters:
    polishing_rounds: Count = 6  # of the relaxation itself, which ended as soon as it could give a start
    polished_gap: Share = 2e-5
    rounds: Count = 20  # of pledges, for one part
    least_gain: Share = 1e-5  # of the objective, that two such rounds must bring; a pile may dodge the pledges of one


_PARAMETERS = TighteningParameters()


class Part(NamedTuple):
    """The plans with these dates."""

    dates: Dates
    state: RelaxationState


def can_tighten(problem: Problem, envelope: Envelope, has_policy: bool) -> bool:
    return bool(mixed_piles(problem, envelope.model)) or (has_policy and _can_disagree(problem))


def _can_disagree(problem: Problem) -> bool:
    return problem.scenarios > 1 and any(len(material.to) > 1 for material in problem.spec.materials.values())


class Tightening:
    def __init__(
        self, problem: Problem, envelope: Envelope, router: Router, clusterings: Sequence[Clustering] | None
    ) -> None:
        """`clusterings` are those of the plans' policy, if their rock must follow one."""
        self._problem, self._envelope, self._router = problem, envelope, router
        self._clusterings = clusterings if _can_disagree(problem) else None
        self._lagrangian = Lagrangian(problem, envelope, router)

    def run(self, parts: Sequence[Part], rounds: int, deadline: Deadline, on_bound: Callable[[float], None]) -> None:
        """Each round goes to the part with the highest bound, until that can fall no further. The parts must cover
        every plan."""
        bounds = [part.state.bound for part in parts]
        falling = [self._bounds(part, deadline) for part in parts]
        for _ in range(rounds):
            top = bounds.index(max(bounds))
            if deadline.has_passed() or (bound := next(falling[top], None)) is None:
                return
            bounds[top] = min(bounds[top], bound)
            on_bound(max(bounds))

    def _polished(self, part: Part, deadline: Deadline) -> Iterator[RelaxationState]:
        """The states that lower its bound. Under risk aversion a round would change the weights of the other parts."""
        if self._problem.spec.risk_aversion or part.state.gap < _PARAMETERS.polished_gap:
            return
        one_round, lowest = Allowance(1, deadline, 0), part.state.bound
        relaxation = Relaxation(self._problem, self._envelope, self._router, one_round, part.state)
        relaxation.dates, state = part.dates, relaxation.state
        for _ in range(_PARAMETERS.polishing_rounds):
            relaxation.go_on(one_round, lambda: None, 0, -math.inf)
            if state.bound < lowest:
                lowest = state.bound
                yield replace(state)
            if deadline.has_passed() or state.gap < _PARAMETERS.polished_gap:
                return

    def _bounds(self, part: Part, deadline: Deadline) -> Iterator[float]:
        """True bounds on the part, which tend to fall."""
        problem, router, state = self._problem, self._router, part.state
        for state in self._polished(part, deadline):
            yield state.bound
        routes = router.route_values(state.multipliers)
        pledges = Pledges(problem, self._envelope.model, router, routes, state.combination)
        pledges.begin(deadline)
        if deadline.has_passed():
            return
        unpledged, schedule = router.block_values(state.multipliers), None
        rounding, found = sum(map(most_rounded_off, unpledged)), list[float]()

        def close(values: list[Floats], repaid: float) -> tuple[float, Ints | None]:
            begun = state.combination.extent()[0]
            value, closed = self._lagrangian.at(state.multipliers, part.dates, None, deadline, begun, values=values)
            return value + repaid + rounding, closed

        for _ in range(_PARAMETERS.rounds):
            values = [each.astype(float) for each in unpledged]
            if (repaid := pledges.hold_back(values, schedule, deadline)) is None:
                return
            if not pledges:
                break
            bound, schedule = close(values, repaid)
            yield bound
            found.append(bound)
            gain = min(found[:-2], default=math.inf) - min(found)
            if schedule is None or gain < _PARAMETERS.least_gain * state.money:
                break
        if self._clusterings and repaid is not None:
            share_policy(values, problem, self._clusterings, routes, pledges, router.weights, deadline)
            yield close(values, repaid)[0]
