"""What a search with pushbacks does when its candidates have given no plan that pays and meets the hard limits."""

import logging
from dataclasses import replace

from pydantic.dataclasses import dataclass

from gpuopt.plans.plan import PricedPlan
from gpuopt.pushbacks.ordering import Orderer
from gpuopt.search.exact.effects import Effects
from gpuopt.search.exact.fronts import schedule_in_order
from gpuopt.search.exact.programme import Effort
from gpuopt.search.exact.search import ExactParameters, envelope_or_estimate
from gpuopt.search.pushbacks.evaluation import CandidateDesign
from gpuopt.search.pushbacks.proposals import Proposals
from gpuopt.search.pushbacks.race import Race
from gpuopt.search.pushbacks.state import PushbackState
from gpuopt.search.run.budget import Budget
from gpuopt.search.run.run import Run
from gpuopt.support.arrays import Floats
from gpuopt.support.deadline import Deadline
from gpuopt.support.parameters import CHECKED, Count, Share


@dataclass(frozen=True, config=CHECKED)
class ResortParameters:
    """In a round, HiGHS schedules one design, and a candidate goes on from there."""

    exact: ExactParameters = ExactParameters()
    rounds: Count = 24
    doubtful_rounds: Count = 2  # where even the plan with no pushbacks misses a hard limit
    fixed_wall_rounds: Count = 3
    round_share: Share = 0.3  # of the time that is left, for HiGHS and again for the candidate
    moves: Count = 200_000  # of a candidate, under a budget of moves
    columns: Count = 600
    reach: Count = 8  # cuts, by which a front may move in a second, finer solve
    nodes: Count = 300


class LastResort:
    def __init__(
        self,
        run: Run[PushbackState],
        state: PushbackState,
        race: Race,
        proposals: Proposals,
        parameters: ResortParameters,
    ) -> None:
        self._run, self._state, self._race, self._proposals, self._parameters = run, state, race, proposals, parameters

    @property
    def is_needed(self) -> bool:
        """Not for a plan that only loses money, if the one with no pushbacks does too."""
        run, free = self._run, self._state.free_objective
        if not self._state.best_designs:
            return not run.is_stopped
        return run.lacks_a_plan and (run.objective is None or free is None or free > 0)

    def search(self, orderer: Orderer, block_value: Floats) -> None:
        """It goes beyond the run's budget."""
        run, parameters = self._run, self._parameters
        seconds = max(run.budget.overtime, run.budget.seconds - run.seconds)
        deadline = run.deadline().after(seconds)
        for number in range(parameters.doubtful_rounds if self._state.free_objective is None else parameters.rounds):
            if deadline.has_passed() or not self.is_needed:
                return
            if not number:
                logging.getLogger(__name__).info("No plan in pushbacks will do yet, so the search takes more time")
            share = parameters.round_share * deadline.seconds_left()
            candidate = self._proposals.as_last_resort(number)
            candidates = [self._scheduled(candidate, orderer, block_value, number, deadline.after(share))]
            candidates += [
                self._proposals.as_last_resort(number + place) for place in range(len(self._race.evaluators) - 1)
            ]
            budget = Budget(run.budget.time_limit and share, run.budget.iterations and parameters.moves)
            self._race.run_candidates([replace(each, budget=budget) for each in candidates])

    def _scheduled(
        self, candidate: CandidateDesign, orderer: Orderer, block_value: Floats, number: int, deadline: Deadline
    ) -> CandidateDesign:
        """With the schedule from HiGHS, if that finds one. With no hard limits, a known design needs only time."""
        problem, parameters, plan = self._run.problem, self._parameters, candidate.start.plan
        if candidate.role.begins_as_guide or (self._state.best_designs and not problem.model.has_hard_limits):
            return candidate
        effects = Effects(problem, envelope_or_estimate(problem, plan), plan, parameters.exact.coarse_scenarios)
        order = orderer.order(plan.design, block_value, near=plan.period if number % 2 else None)
        effort, schedule = Effort(parameters.nodes, self._least_gain, deadline, may_breach=True), None
        for reach in (None, parameters.reach):
            now = plan.period if schedule is None else schedule
            half = effort._replace(deadline=deadline.after(deadline.seconds_left() / (1 if reach else 2)))
            answer = schedule_in_order(effects, order, now, reach, parameters.columns, half)
            if not answer.standing:
                break
            schedule = answer.standing.schedule
        if schedule is None:
            return candidate
        # Walls that move would lose the schedule, so they first get their turn once such schedules have failed.
        moves_walls = candidate.moves_walls and number >= parameters.fixed_wall_rounds and number % 4 < 2
        start = PricedPlan(replace(plan, period=schedule), candidate.start.multipliers)
        return replace(candidate, start=start, is_scheduled=True, moves_walls=moves_walls, is_cautious=True)

    @property
    def _least_gain(self) -> float:
        """Any plan that pays will do."""
        return 0.1 * self._run.scales.sizes.period_money
