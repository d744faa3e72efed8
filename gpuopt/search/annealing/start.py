"""The plans that annealing runs start from: the user's, the relaxation's, and an empty pit."""

import dataclasses
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.backend.codegen.moves import MoveKind
from gpuopt.backend.engine.move_batch import MoveBatch
from gpuopt.backend.engine.scorer import Score
from gpuopt.plans.operating_spans import with_another_span, with_span
from gpuopt.plans.plan import Plan, PricedPlan, top_down
from gpuopt.search.annealing.annealer import Annealer
from gpuopt.search.annealing.state import DefaultState, Relaxed
from gpuopt.search.run.lead import proof_between
from gpuopt.search.solver import Given, Start
from gpuopt.support.arrays import Floats
from gpuopt.support.parameters import CHECKED, Count, Positive, Share


@dataclass(frozen=True, config=CHECKED)
class StartParameters:
    """A stage is a point of the annealing run, from 0 for hot to 1 for cold."""

    cool_stage: Share = 0.55  # from the relaxation, keeping its shape and its large units
    rough_stage: Share = 0.4  # in its place, where the relaxation's walls are rough
    warm_stage: Share = 0.35  # from the relaxation again: warm enough to change both
    racing_stage: Share = 0.75  # for a first look at the relaxation's starts; a warmer one only measures the heat
    given_stage: Share = 0.45  # from the user's schedule
    borrowed_stage: Share = 0.75  # from the plan of a like study
    repriced_stage: Share = 0.92  # in its place if only the prices differ, which leave the plan's limits met
    borrowed_effort: Share = 0.2  # of the usual moves: more would not change its large purchases
    valued_leads: Count = 3  # the likest, whose plans are valued in this study
    close_lead: Share = 1e-3  # of the bound; a plan that falls short of the best by less may adapt better
    most_regret: Share = 0.01  # of the relaxation's value, that such a plan may have lost on the way to this study
    cutting_odds: Share = 0.8  # that last periods which lose money are cut off; they may be forced, or not to blame
    # Fitting a policy and purchases to a schedule, in rounds of greedy moves.
    fitting_rounds: Count = 10
    fitting_smoothing: Positive = 10
    moves_per_destination: Count = 2  # in a round, for each cluster in each period
    purchase_moves: Count = 200  # in a round
    exact_rounds: Count = 3  # after those, for a user's schedule
    exact_moves: Count = 1000  # in each


@dataclasses.dataclass(frozen=True)
class AnnealingStart:
    """A plan for an annealing run to begin with."""

    priced: PricedPlan
    stage: float  # at which its annealing run begins
    keeps_large_units: bool | None = None
    effort: float = 1  # a factor on its moves


class _Borrowed(NamedTuple):
    score: Score  # in this study
    shortfall: float | None  # as in Lead
    plan: Plan


class Starts:
    def __init__(self, annealer: Annealer, parameters: StartParameters) -> None:
        self._annealer, self._run, self._parameters = annealer, annealer.run, parameters
        self._borrowed_stage = parameters.borrowed_stage

    def take_in(self, start: Start) -> DefaultState:
        """Make the start the first best plan, and return the state of a search that begins with it."""
        run, is_given = self._run, start.given is not Given.NOTHING
        run.engine.slots.load(start.plan)
        run.end_step(run.engine.scorer.score())
        if start.given is Given.PLAN:
            return DefaultState(start.plan, start.plan.period, is_given)
        fitted = self.fit_to_schedule(start.plan if is_given else top_down(run.problem, start.plan))
        if is_given:
            self._keep_as_given()
        return DefaultState(fitted, start.plan.period, is_given)

    def _keep_as_given(self) -> None:
        """Fit the engine's plan on the exact objective too, so that a search which melts it in vain returns it."""
        run, annealer = self._run, self._annealer
        odds = annealer.parameters.purchase_odds | {MoveKind.POLICY: sum(annealer.parameters.purchase_odds.values())}
        for _ in range(self._parameters.exact_rounds):
            run.engine.mover.anneal(MoveBatch(self._parameters.exact_moves, odds, {}))
            run.end_step(annealer.recourse.polish(run.engine))

    def fit_to_schedule(self, plan: Plan) -> Plan:
        """The plan with a policy and purchases that suit its schedule. Without them, the first blocks that an annealing
        run mines would go to the wrong places, and look worthless."""
        engine, parameters = self._run.engine, self._parameters
        engine.slots.load(plan)
        self._run.scales.set_smoothing(parameters.fitting_smoothing)
        one_window = np.zeros(engine.problem.periods + 1, dtype=int)
        policy_moves = parameters.moves_per_destination * (plan.policy.size + plan.block_policy[0].size)
        for _ in range(parameters.fitting_rounds):
            self._annealer.recourse.follow(engine)
            engine.mover.anneal(MoveBatch(policy_moves, {MoveKind.POLICY: 1}, {}, smooth=True, owner=one_window))
            engine.mover.anneal(
                MoveBatch(parameters.purchase_moves, self._annealer.parameters.purchase_odds, {}, smooth=True)
            )
        return engine.slots.plan()

    def borrow_with_proof(
        self, state: DefaultState, race: Callable[[list[PricedPlan], float], list[PricedPlan]]
    ) -> bool:
        """Whether the leads' prices enclose this study's so closely that their plans and bounds can stand in for its
        relaxation. Alternatives need one for their own bounds. `race` puts plans in order, from a stage."""
        run, parameters = self._run, self._parameters
        if state.relaxed or state.relaxation or run.no_bound or run.problem.model.purchases.alternatives:
            return False
        if not (self._may_borrow(state) and (proof := proof_between(run.problem, run.leads))):
            return False
        run.bound = proof.bound if run.bound is None else min(run.bound, proof.bound)
        found = self._valued_leads(proof.multipliers)
        if not found or proof.objective - found[0].score.objective > parameters.most_regret * abs(proof.bound):
            return False
        least = found[0].score.objective - parameters.close_lead * abs(proof.bound)
        close = [PricedPlan(each.plan, proof.multipliers) for each in found if each.score.objective >= least]
        run.scales.adopt(run.scales.measure(run.leader))
        first = race(close, parameters.repriced_stage)[0]
        state.relaxed, self._borrowed_stage = Relaxed(first, run.budget), parameters.repriced_stage
        self._take(state, first.plan)
        return True

    def borrow(self, state: DefaultState, relaxed_value: float | None) -> None:
        """Enter the plans of the run's leads. The best becomes the first start, unless it falls much further short of
        this study's relaxation than it did of its own."""
        if not (self._may_borrow(state) and (found := self._valued_leads(state.multipliers))):
            return
        best = found[0]
        if relaxed_value is not None and best.shortfall is not None:
            regret = relaxed_value - best.score.objective - best.shortfall
            if regret > self._parameters.most_regret * abs(relaxed_value):
                return
        self._take(state, best.plan)

    def _may_borrow(self, state: DefaultState) -> bool:
        return not (state.has_own_start or state.annealing or state.annealing_runs)

    def _valued_leads(self, multipliers: Floats | None) -> list[_Borrowed]:
        """The best first."""
        run, found = self._run, list[_Borrowed]()
        for lead in run.leads[: self._parameters.valued_leads]:
            if lead.free_plan:
                run.engine.slots.load(lead.free_plan, multipliers)
                run.scales.set_smoothing(self._parameters.fitting_smoothing)
                score = run.end_step(self._annealer.recourse.polish(run.engine))
                found.append(_Borrowed(score, lead.shortfall, run.engine.slots.plan(run.leader)))
        return sorted(found, key=lambda each: each.score, reverse=True)

    def _take(self, state: DefaultState, borrowed: Plan) -> None:
        run, state.borrowed = self._run, borrowed
        run.engine.slots.load(borrowed, state.multipliers)
        run.end_step(run.engine.scorer.score())
        run.scales.adopt(run.scales.measure(run.leader))

    def for_next_annealing(self, state: DefaultState) -> AnnealingStart:
        """The annealing runs take the starts in turn: the user's and then the relaxation's, or the relaxation's and
        then an empty pit. The relaxation's rivals get one annealing run each. Where there are fixed costs, the best
        plan with another operating span takes the place of the empty pit, whose first block would never pay them."""
        parameters, relaxed = self._parameters, state.relaxed.starts if state.relaxed else []
        turn, rivals = state.annealing_runs, relaxed[1:]
        if 0 <= (place := turn - state.has_own_start - 1) < len(rivals):
            return AnnealingStart(rivals[place], parameters.warm_stage)
        turn -= len(rivals) * (place >= 0)
        cool = parameters.rough_stage if state.relaxed and state.relaxed.is_rough else parameters.cool_stage
        ways = (cool, True), (parameters.warm_stage, None), (cool, True)
        starts = [AnnealingStart(relaxed[0], *way) for way in ways] if relaxed else []
        own = PricedPlan(replace(state.fitted, period=state.first_schedule))
        if state.is_given:
            starts.insert(0, AnnealingStart(own, parameters.given_stage))
        if state.borrowed:
            priced = PricedPlan(state.borrowed, state.multipliers)
            starts.insert(0, AnnealingStart(priced, self._borrowed_stage, effort=parameters.borrowed_effort))
        if not self._run.engine.indicators:
            starts += [] if state.is_given else [AnnealingStart(own, stage=0)]
            return starts[turn % len(starts)]
        if not starts:
            everything = replace(state.fitted, period=self._run.problem.made_minable(state.fitted.period))
            starts = [AnnealingStart(PricedPlan(everything), stage=0)]
        if self._run.no_bound:  # then nothing has chosen the operating spans
            return self._with_another_span() if turn else starts[0]
        turn %= len(starts) + 1
        return starts[turn] if turn < len(starts) else self._with_another_span()

    def _with_another_span(self) -> AnnealingStart:
        """If the best plan's last periods lose money, it ends before them; otherwise the change is drawn."""
        engine, problem = self._run.engine, self._run.problem
        engine.slots.restore(engine.slots.best)
        best, valuation = engine.slots.priced_plan(engine.slots.best), engine.scorer.valuation()
        plan, so_far = best.plan, (valuation.cash - valuation.penalties.sum(axis=0)).mean(axis=1).cumsum()
        if so_far.max() > max(so_far[-1], 0) and engine.random.random() < self._parameters.cutting_odds:
            for indicator in (each for each in engine.indicators if each.has_span):
                plan = with_span(problem, plan, indicator, 0, int(so_far.argmax()))
        else:
            plan = with_another_span(problem, plan, engine.indicators, engine.random)
        return AnnealingStart(replace(best, plan=plan), self._parameters.warm_stage)
