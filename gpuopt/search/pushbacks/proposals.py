"""What to try next: the user's design, fresh ones, and the best so far, changed or as they are."""

from dataclasses import replace
from statistics import fmean

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.plans.operating_spans import with_another_span
from gpuopt.plans.plan import Plan, PricedPlan
from gpuopt.pushbacks.design_constraints import design_fault
from gpuopt.pushbacks.ramps.exits import faces_its_exits
from gpuopt.pushbacks.ramps.rules import ramp_fault
from gpuopt.pushbacks.retiming import all_mined, retimed
from gpuopt.search.pushbacks.drafts import CHANGES, FRESH_KINDS, Drafter, refusal
from gpuopt.search.pushbacks.evaluation import CandidateDesign, Role
from gpuopt.search.pushbacks.ramp_cost import without_cut_and_fill
from gpuopt.search.pushbacks.state import PushbackState, ScheduledDesign
from gpuopt.search.run.run import Run
from gpuopt.support.errors import GpuoptError
from gpuopt.support.parameters import CHECKED, Count, Positive, Share

_WORST_SHORTFALL = 0.05  # one bad candidate must not rule its kind out
_RETIMED = "retimed"  # leaves the design as it is
_RELAID = "relaid"  # changes only its ramps


@dataclass(frozen=True, config=CHECKED)
class ProposalParameters:
    """Progress runs from 0 to 1 while the design is open."""

    fresh_until: Share = 0.2  # of the progress, every candidate has a fresh design
    # The odds that a later one goes on with a design as it is, for longer. They rise from the first to the last.
    first_refining: Share = 0.1
    last_refining: Share = 0.6
    # Where ramps are designed, candidates are guides until this progress. After it, the odds that one lays ramps into a
    # guide fall from the first to the last.
    guides_until: Share = 0.35
    first_laying: Share = 1
    last_laying: Share = 0.5
    refining_effort: Positive = 1.5
    leader_odds: Share = 0.6  # that a candidate takes the best scheduled design; failing that, the same for the next
    # A kind of variation is drawn less often the further its candidates fell short of the best, as a share of that.
    usual_shortfall: Share = 0.005
    span_odds: Share = (
        0.6  # that another timing is another operating span of a mine or a plant, where those have fixed costs
    )
    # Under a price on departure, the odds that a candidate is cautious. Hot ones stray and seldom find their way back.
    cautious_odds: Share = 0.7
    draws: Count = 40  # for a design that keeps the constraints
    resort_draws: Count = 3  # of each kind, for a design of the last resort
    most_failures: Count = 40  # candidates, before the constraints count as impossible
    most_misfits: Count = 12  # the same where ramps have not fitted, since such a candidate takes far longer


class Proposals:
    def __init__(
        self,
        run: Run[PushbackState],
        state: PushbackState,
        free: PricedPlan,
        first_narrow_cost: float,
        parameters: ProposalParameters,
    ) -> None:
        self._run, self._state, self._free, self._parameters = run, state, free, parameters
        self._problem, self._first_narrow_cost = run.problem, first_narrow_cost
        self._drafter = Drafter(run, state, free.plan.period, parameters.draws)
        self.roomy, self._moves_walls = self._drafter.roomy, any(run.problem.mines_to_design())
        self._kind_of: dict[int, tuple[str, bool]] = {}  # by family, until its first candidate ends; and if a guide
        kinds = [_RETIMED, *(FRESH_KINDS | CHANGES if self._moves_walls else ())]
        has_guides = any(each.has_ramps for each in self.roomy.values())
        self.guides_until = parameters.guides_until * has_guides
        kinds += [_RELAID] * (run.problem.spec.has_ramps and not has_guides)
        self._shortfalls = {kind: [0.0] for kind in kinds}

    def next(self, progress: float, place: int) -> CandidateDesign:
        """The candidate for this place among those that are about to run."""
        state, parameters, random = self._state, self._parameters, self._run.engine.random
        number, guides = state.candidates + place, state.guides or []
        if self._has_given_design(number) and self._has_sound_ramps(state.start):
            plan = replace(self._free.plan, period=state.start.period, pushbacks=state.start.pushbacks)
            return self._candidate(replace(self._free, plan=plan), self._first_narrow_cost, number)
        # The first place lays ramps until there is a plan, so that a study in which none fit is soon refused.
        if max(progress, 0) < self.guides_until and (state.best_designs or place):
            return replace(self._varied(guides, progress / self.guides_until, number), role=Role.GUIDE)
        if not guides:
            return self._varied(state.best_designs, progress, number)
        laying = np.interp(progress, [self.guides_until, 1], [parameters.first_laying, parameters.last_laying])
        if not state.best_designs or random.random() < laying:
            guide = guides[place % len(guides)]
            return self._candidate(guide.priced, guide.narrow_cost, guide.family, Role.LAYING)
        return self.refining(self._drawn(state.best_designs))

    def _drawn(self, known: list[ScheduledDesign]) -> ScheduledDesign:
        return known[min(self._run.engine.random.geometric(self._parameters.leader_odds), len(known)) - 1]

    def _varied(self, known: list[ScheduledDesign], progress: float, number: int) -> CandidateDesign:
        """A fresh design, or one of these, changed or as it is."""
        random, parameters = self._run.engine.random, self._parameters
        are_guides = known is not self._state.best_designs
        parent, is_early = known and self._drawn(known), not known or progress < parameters.fresh_until
        refining = np.interp(progress, [0, 1], [parameters.first_refining, parameters.last_refining])
        if parent and not is_early and random.random() < refining:
            return self.refining(parent)
        kinds = list(FRESH_KINDS if is_early and self._moves_walls else self._shortfalls)
        odds = np.array([(parameters.usual_shortfall + fmean(self._shortfalls[each])) ** -2 for each in kinds])
        kind = kinds[random.choice(len(kinds), p=odds / odds.sum())]
        self._kind_of[number], role = (kind, are_guides), Role.SHAPING if self._problem.spec.has_ramps else Role.PLAN
        if parent and kind == _RETIMED:
            return self._candidate(self._retimed(parent.priced), parent.narrow_cost, number)
        if parent and kind in (*CHANGES, _RELAID):
            design = parent.priced.plan.design if are_guides else self._drafter.as_guide(parent.priced.plan.design)
            changed = replace(
                parent.priced.plan, pushbacks=design if kind == _RELAID else self._drafter.changed(design, kind)
            )
            return self._candidate(replace(parent.priced, plan=changed), parent.narrow_cost, number, role)
        # With ramps a guide has few steps in which to learn what a narrow block should cost.
        narrow_cost = known[0].narrow_cost if known and role is Role.SHAPING else self._first_narrow_cost
        fresh = self._candidate(self._fresh(number, kind), narrow_cost, number, role)
        return fresh if self._has_given_design(number) else replace(fresh, is_cautious=False)

    def refining(self, parent: ScheduledDesign) -> CandidateDesign:
        """A candidate that goes on with a design as it is, for longer."""
        role = Role.REFINING if self._problem.spec.has_ramps else Role.PLAN
        candidate = self._candidate(parent.priced, parent.narrow_cost, parent.family, role)
        return replace(candidate, effort=self._parameters.refining_effort)

    def heedless_of_ramps(self) -> CandidateDesign:
        """The same for the best design, as if its ramps took no room."""
        best = self._state.best_designs[0]
        return replace(self.refining(best), start=without_cut_and_fill(self._run, best.priced), role=Role.HEEDLESS)

    def in_best_design(self, start: PricedPlan, place: int) -> CandidateDesign:
        """A candidate with another plan's schedule and purchases. It begins a family."""
        best = self._state.best_designs[0]
        priced = replace(start, plan=replace(start.plan, pushbacks=best.priced.plan.pushbacks))
        return self._candidate(priced, best.narrow_cost, self._state.candidates + place)

    def learn(self, found: list[ScheduledDesign]) -> None:
        """Note how the last candidates did, once the state has taken them in."""
        for each in found:
            if each.family in self._kind_of:
                kind, is_guide = self._kind_of.pop(each.family)
                best = ((is_guide and self._state.guides) or self._state.best_designs)[0].merit
                self._shortfalls[kind].append(min(abs(best - each.merit) / (abs(best) or 1), _WORST_SHORTFALL))

    def rescheduling(self, start: PricedPlan | None) -> CandidateDesign:
        """A candidate of the best design that leaves its walls alone: from this plan, or else from the best, perhaps
        retimed."""
        best = self._state.best_designs[0]
        if not start and self._run.engine.random.random() >= 0.5:
            return replace(self.refining(best), moves_walls=False, effort=1)
        candidate = self._candidate(start or self._retimed(best.priced), best.narrow_cost, best.family)
        return replace(candidate, moves_walls=False)

    def as_last_resort(self, number: int) -> CandidateDesign:
        """In turn: the best scheduled design, a fresh one, and the best with the free plan's other decisions."""
        state, has_ramps, turn = self._state, self._problem.spec.has_ramps, number % 3
        if state.best_designs and turn == 0:
            return replace(self.refining(state.best_designs[0]), effort=1)
        is_fresh = not state.best_designs or (turn == 1 and self._moves_walls)
        design = (
            self._drafter.least_forced(self._parameters.resort_draws)
            if is_fresh
            else state.best_designs[0].priced.plan.design
        )
        start = replace(self._free, plan=replace(self._free.plan, pushbacks=design))
        role = Role.PLAN if not has_ramps else Role.SHAPING if is_fresh else Role.REFINING
        return self._candidate(start, self._first_narrow_cost, state.candidates + number, role)

    def has_lost_hope(self) -> bool:
        """Whether many candidates have found no schedule that keeps the constraints."""
        return not self._state.best_designs and self._state.candidates >= self._parameters.most_failures

    def require_hope(self, misfit: GpuoptError | None) -> None:
        """Refuse the constraints once many candidates have found no schedule that keeps them. `misfit` is that of one
        whose ramps did not fit."""
        if misfit and not self._state.best_designs and self._state.candidates >= self._parameters.most_misfits:
            raise misfit
        if self.has_lost_hope():
            mines, never = self._problem.mines_with_pushbacks(), self._problem.periods
            raise refusal(
                self._problem,
                min(mines, key=lambda each: each[1].timing.latest.min() == never)[1].name,
                "no schedule was found that mines its blocks by their latest periods. Relax those, or allow more: a "
                "higher count, benches_per_period or active, or looser leads.",
            )

    def require_mining(self, plan: Plan) -> None:
        """Refuse a plan that mines nothing."""
        if not (plan.period < self._problem.periods).any():
            cure = "Relax them, allow more time, or check with task=pit that the pit pays."
            raise refusal(
                self._problem,
                next(self._problem.mines_with_pushbacks())[1].name,
                "no plan was found that pays within these rules. "
                + ("The run was stopped early: resume it." if self._run.is_stopped else cure),
            )

    def _candidate(self, start: PricedPlan, narrow_cost: float, family: int, role: Role = Role.PLAN) -> CandidateDesign:
        random = self._run.engine.random
        seed = int(random.integers(2**63))
        is_cautious = self._problem.departure is not None and random.random() < self._parameters.cautious_odds
        candidate = CandidateDesign(start, self._moves_walls, narrow_cost, family, seed, self._run.budget)
        return replace(candidate, is_cautious=is_cautious, role=role)

    def _has_sound_ramps(self, plan: Plan) -> bool:
        """Whether a start has ramps, and its design keeps every rule that does not depend on its schedule."""
        problem, design = self._problem, plan.design
        if not design.ramps or not faces_its_exits(problem, design):
            return False
        return not any(
            design_fault(deposit, own := design[blocks])
            or (deposit.phases is not None and not np.array_equal(own.pushback, deposit.phases))
            or (deposit.has_ramps and ramp_fault(deposit, own, own.is_inside))
            for _, deposit, blocks in problem.mines_with_pushbacks()
        )

    def _has_given_design(self, number: int) -> bool:
        return number == 0 and self._state.start.pushbacks is not None

    def _retimed(self, priced: PricedPlan) -> PricedPlan:
        engine = self._run.engine
        if engine.indicators and engine.random.random() < self._parameters.span_odds:
            return replace(priced, plan=with_another_span(self._problem, priced.plan, engine.indicators, engine.random))
        period = retimed(self._problem, priced.plan.design, priced.plan.period, engine.random)
        return replace(priced, plan=replace(priced.plan, period=period))

    def _fresh(self, number: int, kind: str) -> PricedPlan:
        """The free schedule in a fresh design. The first candidate has the user's design, if the start had one."""
        problem, start = self._problem, self._state.start
        is_given = self._has_given_design(number)
        design = self._drafter.fresh(kind if number else None, start.pushbacks if is_given else None)
        # The best plan's policy, fleet and prices suit pushbacks better than the free plan's do.
        known = self._state.guides or self._state.best_designs
        priced = known[0].priced if known and self._moves_walls else self._free
        period = start.period if is_given else all_mined(problem, design, self._drafter.outline)
        return replace(priced, plan=replace(priced.plan, period=period, pushbacks=design))
