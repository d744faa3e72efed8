"""Candidates side by side, and the best of what they find."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from gpuopt.search.annealing.alternatives import noting
from gpuopt.search.pushbacks.evaluation import CandidateDesign, DesignEvaluator, Role
from gpuopt.search.pushbacks.ramp_cost import ramp_cost
from gpuopt.search.pushbacks.state import PushbackState, ScheduledDesign
from gpuopt.search.run.run import Run
from gpuopt.search.run.side_by_side import side_by_side
from gpuopt.support.errors import GpuoptError

_LEARNING = 0.75  # of the way from a guide's merit to that of its last plan with ramps
_WORST_LAYING = 0.1  # of a guide's merit, that one poor plan can count against it


class Race:
    """Keeps the run's best plan the same as the first of `state.best_designs`."""

    def __init__(
        self, run: Run[PushbackState], state: PushbackState, evaluators: list[DesignEvaluator], kept: int
    ) -> None:
        self._run, self._state, self.evaluators, self._kept = run, state, evaluators, kept

    @property
    def refusal(self) -> GpuoptError | None:
        """That of some candidate whose ramps did not fit."""
        return next(filter(None, (each.refusal for each in self.evaluators)), None)

    def run_candidates(self, candidates: list[CandidateDesign]) -> list[ScheduledDesign]:
        """Give each evaluator a candidate, and return what they found. Which finishes first makes no difference."""
        run = self._run
        found = side_by_side(run, [partial(e.run, own) for e, own in zip(self.evaluators, candidates, strict=False)])
        state, ended = self._state, [(each, own.role) for each, own in zip(found, candidates, strict=True) if each]
        state.candidates += len(candidates)
        self._note_alternatives(plans := [each for each, role in ended if role.gives_plan])
        self.enter(plans)
        for each, own in zip(found, candidates, strict=True):
            if own.role is Role.LAYING:
                self._reassess(own.family, each)
        for each, role in ended:
            if role is Role.GUIDE:
                state.guides = self._leaders([*(state.guides or ()), each])
            elif role is Role.HEEDLESS and not run.is_stopped:
                state.ramp_cost = ramp_cost(run, state.best_designs[0].priced, each.priced)
        return [each for each, _ in ended]

    def _note_alternatives(self, found: list[ScheduledDesign]) -> None:
        run, state = self._run, self._state
        for each in found if state.contenders else ():
            run.engine.slots.load(each.priced.plan, each.priced.multipliers)
            score = run.engine.scorer.score()[0]
            state.contenders = noting(run.problem.model.purchases, state.contenders or (), each.priced, score)

    def enter(self, found: Iterable[ScheduledDesign]) -> None:
        state = self._state
        former, state.best_designs = state.best_designs[:1], self._leaders([*state.best_designs, *found])
        if state.best_designs and not (former and former[0] is state.best_designs[0]):
            self.take_up_leader()

    def _reassess(self, family: int, laid: ScheduledDesign | None) -> None:
        """A guide's merit is a hope. It moves towards what its ramps have shown, so untried guides get a turn."""

        def reassessed(guide: ScheduledDesign) -> ScheduledDesign:
            least = guide.merit - _WORST_LAYING * abs(guide.merit)
            shown = max(laid.merit, least) if laid else least
            return replace(guide, merit=guide.merit + _LEARNING * (shown - guide.merit))

        guides = self._state.guides or ()
        self._state.guides = self._leaders([reassessed(each) if each.family == family else each for each in guides])

    def _leaders(self, found: list[ScheduledDesign]) -> list[ScheduledDesign]:
        """The best scheduled design of each of the best families."""
        leaders = dict[int, ScheduledDesign]()
        for each in sorted(found, key=lambda each: each.rank, reverse=True):
            leaders.setdefault(each.family, each)
        return list(leaders.values())[: self._kept]

    def take_up_leader(self) -> None:
        """Make the first scheduled design the run's best plan, even if another was worth more."""
        run, best = self._run, self._state.best_designs[0].priced
        run.engine.slots.load(best.plan, best.multipliers)
        run.best = None
        run.end_step(run.engine.scorer.score())
