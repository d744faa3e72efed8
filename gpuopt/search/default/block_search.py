"""The default solver's recipe for a plan in which any block may move by itself. docs/explanation/solvers.md gives the
reasons."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from pydantic.dataclasses import dataclass

from gpuopt.backend.engine.engine import Engine
from gpuopt.backend.engine.scorer import Score
from gpuopt.plans.plan import PricedPlan
from gpuopt.search.annealing.alternatives import noting, tried, unbounded_contenders
from gpuopt.search.annealing.annealer import Annealer, MoveParameters
from gpuopt.search.annealing.annealing_run import COLD, AnnealingParameters, AnnealingRun
from gpuopt.search.annealing.finish import Finish, FinishParameters
from gpuopt.search.annealing.reheating import Reheating, ReheatingParameters
from gpuopt.search.annealing.relaxed_start import BoundParameters
from gpuopt.search.annealing.relaxer import Relaxer
from gpuopt.search.annealing.repair import Repair, RepairParameters
from gpuopt.search.annealing.start import StartParameters, Starts
from gpuopt.search.annealing.state import AnnealingPlace, DefaultState
from gpuopt.search.annealing.stretches import Stretches, StretchParameters
from gpuopt.search.exact.search import ExactParameters, ExactSearch, can_solve_exactly
from gpuopt.search.pushbacks.search import PushbackParameters
from gpuopt.search.recourse.recourse import Recourse
from gpuopt.search.run.run import Run
from gpuopt.search.run.scales import Scales
from gpuopt.search.run.side_by_side import side_by_side
from gpuopt.search.run.swarm import SwarmSettings
from gpuopt.search.run.watchers import Watchers
from gpuopt.search.solver import Start
from gpuopt.support.machine import one_blas_thread
from gpuopt.support.parameters import CHECKED, Share


@dataclass(frozen=True, config=CHECKED)
class DefaultParameters:
    """The tuning numbers of every part. They are multiples of a study's own sizes, so they are not user settings."""

    moves: MoveParameters = MoveParameters()
    start: StartParameters = StartParameters()
    bound: BoundParameters = BoundParameters()
    annealing: AnnealingParameters = AnnealingParameters()
    reheating: ReheatingParameters = ReheatingParameters()
    stretches: StretchParameters = StretchParameters()
    repair: RepairParameters = RepairParameters()
    exact: ExactParameters = ExactParameters()
    finish: FinishParameters = FinishParameters()
    pushbacks: PushbackParameters = PushbackParameters()
    alternatives_share: Share = 0.25  # of the budget that is left, for a first annealing run of each alternative
    close_alternative: Share = 0.01  # of the best objective; one that falls short by less gets a second, longer run
    rival_effort: Share = 0.004  # of a whole annealing run's moves, for a first look at each of the relaxation's starts
    rivals_share: Share = 0.25  # of the budget that is left, at most, for all of those
    put_off_until: Share = 0.3  # of the budget; a borrowed plan that is annealed by then leaves time for a relaxation


class BlockSearch:
    def __init__(self, run: Run[DefaultState], recourse: Recourse, parameters: DefaultParameters) -> None:
        self._run, self._parameters = run, parameters
        self._annealer = annealer = Annealer(run, recourse, parameters.moves)
        self._starts, self._annealing = Starts(annealer, parameters.start), AnnealingRun(annealer, parameters.annealing)
        repair = Repair(annealer, parameters.repair, parameters.annealing.cooling_point_at(COLD).smoothing)
        self._finish = Finish(annealer, repair, parameters.finish)
        self._stretches = Stretches(annealer, self._finish, parameters.annealing, parameters.stretches)
        self._highs = ExactSearch(run, parameters.exact, parameters.moves.search_until)
        self._exact: ExactSearch | None = None  # the same, if its solves are exact for this study

    def search(self, start: Start, has_relaxation: bool, swarm: SwarmSettings) -> None:
        run, annealer, parameters = self._run, self._annealer, self._parameters
        annealer.discount_temperatures()
        state = run.state = run.state or self._starts.take_in(start)
        self._exact = self._highs if can_solve_exactly(run.problem, state.fitted) else None
        with one_blas_thread(), Relaxer(run, state, parameters.bound) as relaxer:
            is_relaxation_put_off = has_relaxation and self._starts.borrow_with_proof(state, partial(self._race, state))
            if has_relaxation:
                relaxer.begin()
                self._starts.borrow(state, relaxer.value)
            moves = self._whole_moves(state)
            if self._exact and run.engine.indicators and not (state.annealing or state.annealing_runs):
                self._highs.find_first_plan(self._relaxed_or_fitted(state), parameters.exact.coarse_share)
                best = run.engine.slots.priced_plan(run.engine.slots.best)
                self._exact.improve(best, state.multipliers, moves, parameters.exact.start_share)
            reheating = Reheating(annealer, parameters.reheating, moves)
            self._race_alternatives(state, moves, reheating)
            while state.annealing or not state.annealing_runs or annealer.has_time:
                best_before = run.best
                if not self._cool_next(state, moves, relaxer, reheating):
                    state.annealing = None
                    continue
                if run.best != best_before:
                    state.prefer_start(state.annealing_runs - state.has_own_start)
                state.annealing_runs, state.annealing = state.annealing_runs + 1, None
                if is_relaxation_put_off and run.done < parameters.put_off_until:
                    is_relaxation_put_off, state.relaxed = False, None
                    relaxer.begin()
                elif annealer.has_time:
                    relaxer.collect()
                if state.annealing_runs >= parameters.reheating.after_annealing_runs and run.problem.spec.capex:
                    reheating.race_purchases(state.multipliers)
                    for each in reheating.leaders() if state.contenders else ():
                        self._note(state, each.priced, each.score)
                if not self._exact and self._stretches.are_due(state.annealing_runs):
                    self._stretches.improve_best()
            self._finish.finish_best(swarm)
            self._resort_to_highs(state, swarm)
            relaxer.end()
        if run.own_lead and run.objective is not None and relaxer.value is not None:
            state.shortfall = relaxer.value - run.objective

    def _relaxed_or_fitted(self, state: DefaultState) -> PricedPlan:
        """A plan whose policy and purchases suit a schedule that mines."""
        return (state.relaxed and state.relaxed.start) or PricedPlan(state.fitted)

    def _resort_to_highs(self, state: DefaultState, swarm: SwarmSettings) -> None:
        """Annealing comes upon a plan within narrow hard limits only by luck."""
        run, slots = self._run, self._run.engine.slots
        if not (run.problem.model.has_hard_limits and run.lacks_a_plan):
            return
        for priced in (self._relaxed_or_fitted(state), slots.priced_plan(slots.best)):
            self._highs.find_first_plan(priced, share=None)
            self._finish.settle()
            if not run.lacks_a_plan:
                self._finish.finish_best(swarm)
                return
            run.return_to_best()

    def _race_alternatives(self, state: DefaultState, moves: int, reheating: Reheating) -> None:
        """Cool a plan for each alternative that has had none. The best of them is then the first start."""
        run, parameters, matrices = self._run, self._parameters, self._run.problem.model.purchases
        blank = replace(state.fitted, period=state.first_schedule)
        state.contenders = state.contenders or unbounded_contenders(matrices, blank) or None
        if all(each.is_tried for each in state.contenders or ()):
            return
        starts = {each.alternative: each.start for each in state.contenders or ()}
        end = run.done + parameters.alternatives_share * (1 - run.done)
        waiting = [each for each in state.contenders or () if not each.is_tried]
        cooled = self._cooled_side_by_side([each.start for each in waiting], moves, end - run.done)
        for place, each in enumerate(waiting):
            if cooled:
                run.engine.slots.load(cooled[place].plan, cooled[place].multipliers)
                score = run.end_step(run.engine.scorer.score())
            else:
                share = max(end - run.done, 0) / (len(waiting) - place) / max(1 - run.done, 1e-9)
                score = self.cool_contender(each.start, moves, share)
            self._enter(state, reheating, score)
            state.contenders = tried(state.contenders or (), each.alternative)
        valued = {each.alternative: each.objective for each in state.contenders or () if each.objective is not None}
        if valued and state.relaxed:
            least = (best := max(valued.values())) - parameters.close_alternative * abs(best)
            close = sorted((each for each in valued if valued[each] >= least), key=valued.__getitem__, reverse=True)
            state.put_first([starts[each] for each in close])

    def cool_contender(self, start: PricedPlan, moves: int, share: float) -> Score:
        """One annealing run, in at most this share of the budget that is left."""
        run, stage = self._run, 0 if start.multipliers is None else self._parameters.start.rough_stage
        self._annealer.discount_temperatures()
        run.engine.slots.load(start.plan, start.multipliers)
        self._annealing.cool(AnnealingPlace(stage, moves * (COLD - stage), run.scales.sizes), share=share)
        return self._finish.settle()

    def _cooled_side_by_side(self, starts: list[PricedPlan], moves: int, share: float) -> list[PricedPlan] | None:
        """None unless the CPU has a thread and the memory for each. A GPU is filled by the chains of one."""
        run = self._run
        if run.engine.in_rounds or not (1 < len(starts) <= run.engine.teams and self._annealer.has_time):
            return None
        if len(engines := run.engine.side_by_side(len(starts))) < len(starts):
            return None
        budget, sizes = run.budget.share(share, workers=len(starts)), run.scales.sizes

        def cool(engine: Engine, start: PricedPlan, should_stop: Callable[[], bool]) -> tuple[PricedPlan, int]:
            own = Run[DefaultState](engine, Scales(engine, sizes), budget, Watchers(should_stop=should_stop))
            BlockSearch(own, self._annealer.recourse, self._parameters).cool_contender(start, moves, share=1)
            return engine.slots.priced_plan(own.leader), own.moves

        for engine in engines:
            engine.reseed(run.engine.draw_seed())
        return side_by_side(run, [partial(cool, *each) for each in zip(engines, starts, strict=True)])

    def _race(self, state: DefaultState, starts: list[PricedPlan], stage: float) -> list[PricedPlan]:
        """One start for each set of purchases, in the order of what a very short annealing run makes of it."""
        run, parameters = self._run, self._parameters
        starts = list({each.plan.purchases.tobytes(): each for each in reversed(starts)}.values())[::-1]
        if len(starts) < 2:
            return starts
        scores, moves = list[Score](), parameters.rival_effort * self._whole_moves(state)
        for start in starts:
            run.engine.slots.load(start.plan, start.multipliers)
            place, before = AnnealingPlace(stage, moves, run.scales.sizes, True), run.moves
            self._annealing.cool(place, share=1 if scores else parameters.rivals_share / len(starts))
            scores.append(run.end_step(self._annealer.recourse.polish(run.engine)))
            moves = moves if len(scores) > 1 else run.moves - before  # the others get as many as the first
        return [starts[each] for each in sorted(range(len(starts)), key=scores.__getitem__, reverse=True)]

    def _whole_moves(self, state: DefaultState) -> int:
        problem = self._run.problem
        return self._parameters.annealing.whole_moves(problem.blocks, state.pit_blocks(problem))

    def _enter(self, state: DefaultState, reheating: Reheating, score: Score) -> None:
        """Keep the leading chain's plan, which has this score, wherever it is the best of its kind."""
        reheating.enter(score)
        if state.contenders:
            self._note(state, self._run.engine.slots.priced_plan(self._run.leader), score)

    def _note(self, state: DefaultState, priced: PricedPlan, score: Score) -> None:
        state.contenders = noting(self._run.problem.model.purchases, state.contenders or (), priced, score)

    def _cool_next(self, state: DefaultState, moves: int, relaxer: Relaxer, reheating: Reheating) -> bool:
        """Take the annealing run that is under way to its end, or else the next start. A whole one has these moves.
        False if better starts came meanwhile."""
        run, engine, exact, parameters = self._run, self._run.engine, self._exact, self._parameters.exact
        if not state.annealing:
            is_chosen = state.annealing_runs or state.has_own_start or state.contenders or engine.indicators
            if state.relaxed and state.relaxed.rivals and not is_chosen:  # its slack differs by fleet
                state.put_first(self._race(state, state.relaxed.starts, self._parameters.start.racing_stage))
            first = self._starts.for_next_annealing(state)
            if exact and not state.annealing_runs:
                exact.improve(first.priced, state.multipliers, moves, parameters.start_share)
            engine.slots.load(first.priced.plan, first.priced.multipliers)
            left = first.effort * moves * (COLD - first.stage)
            state.annealing = AnnealingPlace(first.stage, left, run.scales.sizes, first.keeps_large_units)
        share = 1 - parameters.share if exact else 1
        if not self._annealing.cool(state.annealing, state.move_to, share, relaxer.has_renewed_starts):
            return False
        self._enter(state, reheating, self._finish.settle())
        if exact:
            slots = run.engine.slots  # it may have left its GPU meanwhile
            exact.improve(slots.priced_plan(run.leader), state.multipliers, moves)
            exact.improve(slots.priced_plan(slots.best), state.multipliers, moves)
        return True
