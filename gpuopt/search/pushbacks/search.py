"""The recipe for a study with pushbacks. docs/explanation/solvers.md gives the reasons for each part."""

from dataclasses import replace

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.backend.engine.scorer import Score
from gpuopt.plans.feasibility import pushback_fault
from gpuopt.plans.plan import Plan, PricedPlan
from gpuopt.pushbacks.ramps.exits import faces_its_exits
from gpuopt.pushbacks.trimming import trimmed
from gpuopt.search.annealing.alternatives import tried
from gpuopt.search.annealing.relaxed_start import BoundParameters
from gpuopt.search.pushbacks.design_bound import bound_design
from gpuopt.search.pushbacks.evaluation import CandidateDesign, CandidateParameters, DesignEvaluator
from gpuopt.search.pushbacks.free_plan import FreeSearch, find_free_plan
from gpuopt.search.pushbacks.last_resort import LastResort, ResortParameters
from gpuopt.search.pushbacks.proposals import ProposalParameters, Proposals
from gpuopt.search.pushbacks.race import Race
from gpuopt.search.pushbacks.state import PushbackState, ScheduledDesign
from gpuopt.search.recourse.recourse import Recourse
from gpuopt.search.run.run import Run
from gpuopt.search.run.swarm import SwarmSettings
from gpuopt.search.solver import Given, Start
from gpuopt.support.arrays import Floats
from gpuopt.support.parameters import CHECKED, Count, Share


@dataclass(frozen=True, config=CHECKED)
class PushbackParameters:
    """A share is one of the run's budget."""

    candidates: CandidateParameters = CandidateParameters()
    proposals: ProposalParameters = ProposalParameters()
    resort: ResortParameters = ResortParameters()
    bound: BoundParameters = BoundParameters()
    free_share: Share = 0.16
    design_until: Share = 0.87
    own_phases_until: Share = 0.4  # in its place if nothing is designed
    alternatives_from: Share = 0.3  # of the progress of the design, each other alternative gets a candidate
    ramp_cost_share: Share = 0.06  # of that time, for a candidate that shows what the ramps cost
    bound_share: Share = 0.07
    schedule_until: Share = 0.985  # the rest is for the last streams
    candidate_share: Share = 0.09  # at most
    least_candidate_share: Share = 0.02  # with less left, no more candidates begin
    most_evaluators: Count = 8  # each holds a copy of the blocks
    moves_at_once: Count = 32  # of each chain on a GPU; moves of fronts conflict unless they are periods apart
    tries: Count = 3  # of each of those in a round
    families: Count = 4  # that are kept
    largest_move: Count = 8192  # blocks; a front moves many at once
    settling_steps: Count = 20  # of the streams, before the free plan's marginal values are read
    settling_smoothing: Share = 1


class PushbackSearch:
    def __init__(
        self, run: Run[PushbackState], recourse: Recourse, start: Start, parameters: PushbackParameters
    ) -> None:
        self._run, self._recourse, self._parameters = run, recourse, parameters
        self._state = run.state = run.state or PushbackState(start.plan, start.given.name)

    def search(self, search_free: FreeSearch, swarm: SwarmSettings) -> None:
        run, state, parameters = self._run, self._state, self._parameters
        saved = run.engine.slots.plan(run.engine.slots.best) if state.best_designs else None
        run.best = None  # a checkpoint's best plan may be the free one
        if not state.free:
            state.free, state.free_search = find_free_plan(run, state, search_free, parameters.free_share), None
            run.check_in(must_save=True)  # the candidates' engines may find no room
        run.go_on_with_cpu()  # moves of fronts are few, and wait for each other
        if state.given == Given.NOTHING.name and not state.candidates:
            self._borrow_start()
        run.best = None
        block_value = self._block_values(state.free)
        engines = run.engine.side_by_side(parameters.most_evaluators, parameters.moves_at_once, parameters.tries)
        proposals = Proposals(run, state, state.free, parameters.candidates.first_narrow_cost, parameters.proposals)
        known = run.scales.sizes, block_value, proposals.roomy, state.free.plan.period
        evaluators = [DesignEvaluator(each, self._recourse, *known, parameters.candidates) for each in engines]
        race = Race(run, state, evaluators, parameters.families)
        resort = LastResort(run, state, race, proposals, parameters.resort)
        if state.best_designs:
            race.take_up_leader()
        else:
            self._take_in_start(race, proposals, state.free)

        until = parameters.design_until if any(run.problem.mines_to_design()) else parameters.own_phases_until
        until -= parameters.ramp_cost_share * run.problem.spec.has_ramps
        while not state.best_designs or self._has_time(until):
            if proposals.has_lost_hope() and not race.refusal:
                resort.search(evaluators[0].orderer, block_value)
            proposals.require_hope(race.refusal)
            progress = (run.done - parameters.free_share) / (until - parameters.free_share)
            is_due = state.best_designs and progress >= proposals.guides_until + parameters.alternatives_from
            waiting = [each for each in state.contenders or () if is_due and not each.is_tried][: len(evaluators)]
            candidates = [proposals.in_best_design(each.start, place) for place, each in enumerate(waiting)]
            candidates += [proposals.next(progress, place) for place in range(len(waiting), len(evaluators))]
            proposals.learn(self._run_candidates(race, candidates, until))
            for each in waiting:
                state.contenders = tried(state.contenders or (), each.alternative)
        resort.search(evaluators[0].orderer, block_value)
        if run.problem.spec.has_ramps and not run.is_stopped:
            self._price_ramps(race, proposals, until + parameters.ramp_cost_share)
        relaxed = self._settle_design(race)
        while self._has_time(parameters.schedule_until):
            candidates = [proposals.rescheduling(None if place else relaxed) for place in range(len(evaluators))]
            self._run_candidates(race, candidates, parameters.schedule_until)
            relaxed = None
        self._finish(swarm, saved)
        proposals.require_mining(run.engine.slots.plan(run.engine.slots.best))

    def _borrow_start(self) -> None:
        """The plan of the run's leads that is worth most here stands for a start of the user's."""
        engine = self._run.engine

        def score(plan: Plan) -> Score:
            engine.slots.load(plan)
            return engine.scorer.score()[0]

        if plans := [each.plan_in_pushbacks for each in self._run.leads if each.plan_in_pushbacks]:
            self._state.start, self._state.given = max(plans, key=score), Given.PLAN.name

    def _has_time(self, until: float) -> bool:
        return self._run.done < until - self._parameters.least_candidate_share

    def _run_candidates(self, race: Race, candidates: list[CandidateDesign], until: float) -> list[ScheduledDesign]:
        run, parameters = self._run, self._parameters
        share = np.clip(until - run.done, parameters.least_candidate_share, parameters.candidate_share)
        budget = run.budget.share(float(share), workers=len(candidates))
        return race.run_candidates([replace(candidate, budget=budget) for candidate in candidates])

    def _block_values(self, free: PricedPlan) -> Floats:
        """(N,): each block's marginal value in the free plan, not discounted. The run takes that plan's sizes."""
        engine, scales, problem = self._run.engine, self._run.scales, self._run.problem
        engine.slots.load(free.plan, free.multipliers)
        scales.adopt(scales.measure(0))
        scales.set_smoothing(self._parameters.settling_smoothing)
        for _ in range(self._parameters.settling_steps):
            self._recourse.follow(engine, step_factor=0)
        period = np.minimum(free.plan.period, free.plan.period[free.plan.period < problem.periods].max(initial=0))
        return (
            engine.mover.marginal_values(0, np.arange(problem.blocks), period) / problem.calendar.discount[1:][period]
        )

    @property
    def _is_start_whole(self) -> bool:
        problem, start = self._run.problem, self._state.start
        is_whole = self._state.given == Given.PLAN.name and not pushback_fault(problem, start)
        return is_whole and faces_its_exits(problem, start.design)

    def _take_in_start(self, race: Race, proposals: Proposals, free: PricedPlan) -> None:
        """A whole plan is first scheduled again within its own walls. Moving them loses value before it gains any."""
        run, state, parameters = self._run, self._state, self._parameters
        if not self._is_start_whole:
            return
        run.engine.slots.load(state.start, free.multipliers)
        run.end_step(run.engine.scorer.score())
        race.enter([race.evaluators[0].judged(run, parameters.candidates.first_narrow_cost, family=-1)])
        if any(run.problem.mines_to_design()) and self._has_time(parameters.design_until):
            objective = run.objective
            self._run_candidates(race, [proposals.rescheduling(None) for _ in race.evaluators], parameters.design_until)
            state.candidates = 0  # those began no family
            if objective is None or (run.objective or objective) > objective:
                state.start = state.best_designs[0].priced.plan

    def _price_ramps(self, race: Race, proposals: Proposals, until: float) -> None:
        """One candidate shows what the ramps cost, unless a resumed run has been past here with the same design."""
        best = self._state.best_designs[0]
        if best.priced.plan.design != self._state.bounded_design:
            others = [proposals.refining(best) for _ in race.evaluators[1:]]
            self._run_candidates(race, [proposals.heedless_of_ramps(), *others], until)

    def _settle_design(self, race: Race) -> PricedPlan | None:
        """Keep only the best design, less what it leaves unmined, and bound it. Returns the relaxation's plan."""
        run, state = self._run, self._state
        best = state.best_designs[0]
        if best.priced.plan.design == state.bounded_design:
            return None
        plan = best.priced.plan
        priced = replace(best.priced, plan=replace(plan, pushbacks=trimmed(run.problem, plan.design, plan.period)))
        state.best_designs = [replace(best, priced=priced), *state.best_designs[1:]]
        state.design_bound, state.bounded_design = None, None
        race.take_up_leader()
        if run.no_bound or run.is_stopped:
            return None
        state.design_bound, relaxed = bound_design(run, priced, self._parameters.bound_share, self._parameters.bound)
        state.bounded_design = None if run.is_stopped else priced.plan.design
        if state.design_bound is not None and run.bound is not None:
            state.design_bound = min(state.design_bound, run.bound)
            # Then every plan of the study is within this design, and has its hauls.
            if all(each.has_fixed_design and not each.haulage for _, each, _ in run.problem.mines_with_pushbacks()):
                run.bound = state.design_bound
        return relaxed

    def _finish(self, swarm: SwarmSettings, saved: Plan | None) -> None:
        """Give the best plan its last streams. The user's start is returned if it is worth more, however narrow; and so
        is a checkpoint's best plan, which may have had its last streams already, if its design is still the best."""
        run, state = self._run, self._state
        rivals = [state.start] * self._is_start_whole
        if saved and saved.design == state.best_designs[0].priced.plan.design:
            rivals.append(saved)
        for plan in rivals:
            run.engine.slots.load(plan)
            run.end_step(run.engine.scorer.score())
        run.return_to_best()
        self._recourse.finish(run, swarm)
        if run.engine.slots.plan(run.engine.slots.best).design != state.bounded_design:
            state.design_bound = None
