"""The default solver's use of the relaxation: plans to start from, and a bound."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.bound.envelope.envelope import Envelope, envelope
from gpuopt.bound.envelope.extremes import NoEnvelope
from gpuopt.bound.lagrangian.branching import BoundedAlternative, Branching
from gpuopt.bound.lagrangian.lagrangian import bound_bytes
from gpuopt.bound.lagrangian.relaxation import Allowance, Relaxation, RelaxationState
from gpuopt.bound.linear.linear_model import linear_model
from gpuopt.bound.linear.paths import TooManyPaths
from gpuopt.bound.linear.routing import Router
from gpuopt.bound.rounding.merged import Merged, merge_blocks
from gpuopt.bound.rounding.rounding import rounded_plan, with_cut_offs
from gpuopt.bound.rounding.whole_fleets import whole_fleets
from gpuopt.bound.rounding.whole_pits import whole_pits
from gpuopt.bound.tightening.tightening import Part, Tightening, can_tighten
from gpuopt.model.linearity import why_no_bound
from gpuopt.plans.plan import PricedPlan
from gpuopt.problem.haul_effects import why_hauls_may_gain
from gpuopt.search.annealing.alternatives import Contender, contender
from gpuopt.search.annealing.state import DefaultState
from gpuopt.search.recourse.choice import recourse_for
from gpuopt.search.run.run import Run
from gpuopt.support.arrays import Floats, Ints
from gpuopt.support.deadline import Deadline
from gpuopt.support.machine import memory_bytes, spare_bytes
from gpuopt.support.parameters import CHECKED, Count, Share


@dataclass(frozen=True, config=CHECKED)
class BoundParameters:
    """How much of the run's budget the relaxation gets. A share is one of the time that is left when it begins."""

    rounds_share: Share = 0.3
    merged_share: Share = 0.4  # in its place on merged blocks, whose rounds end once they have found the fleets
    last_closure_share: Share = 0.2  # on top of that
    start_share: Share = 0.1  # before the search begins, unless there are dates to choose or the blocks are merged
    proof_share: Share = 0.4  # in place of rounds_share, for rounds beside the search
    tightening_share: Share = 0.6  # likewise, for the tightening that follows them
    renew_until: Share = 0.6  # of the whole budget: until then, their starts take the place of a first annealing run
    moves_per_round: Count = 50  # per block: under a budget of moves, each so many buy a round
    fewest_rounds: Count = 2
    most_rounds: Count = 40
    most_branching_rounds: Count = 300  # with those before the first split
    alternative_rounds: Count = 8  # for each alternative, however few moves there are
    root_share: Share = 0.6  # of the rounds' time, at most, before the first split of operating spans or alternatives
    whole_pits_share: Share = 0.06  # of the whole budget
    closed_blocks_per_move: Count = 10  # what that takes of a budget of moves
    merged_blocks: Count = 12_000
    least_merged_factor: Count = 8  # a model with fewer times as many is quick enough as it is
    merged_gap: Share = 2e-3  # to which the relaxation is solved on those
    threads_per_lent: Count = 4  # the bound takes one thread in so many from the search

    def rounds_for(self, run: Run[Any], most: int | None = None, blocks: int | None = None) -> int:
        """The most rounds that the run's budget of moves buys, on the study's blocks or on so many."""
        affordable = run.budget.moves / self.moves_per_round / (blocks or run.problem.blocks)
        return int(np.clip(affordable, self.fewest_rounds, most or self.most_rounds))


class Found(NamedTuple):
    starts: Sequence[PricedPlan] = ()  # the best first
    contenders: Sequence[Contender] = ()


class _Solutions(NamedTuple):
    parts: Sequence[tuple[Relaxation, Ints]] = ()  # to start from, each with its operating spans; the best first
    alternatives: Sequence[BoundedAlternative] = ()
    is_cut_short: bool = True  # whether the allowance ran out
    covering: Sequence[Part] = ()  # every plan
    spare_rounds: int = 0  # of the allowance


class RelaxedSolves:
    """They keep `state.relaxation` and the run's bound, and return plans to start from."""

    def __init__(self, run: Run[DefaultState], state: DefaultState, parameters: BoundParameters) -> None:
        self._run, self._state, self._parameters = run, state, parameters
        self._weights: Floats | None = None  # of the scenarios, where the last solve left them
        self._merged_multipliers: Floats | None = None
        self._loose: _Solutions | None = None  # of the last solve, until `tighten` takes them
        self.value: float | None = None  # of the solution that gave the first start

    def first_starts(self) -> Found:
        """It sets `state.is_proving` if it leaves work for `prove`."""
        run, state, parameters = self._run, self._state, self._parameters
        if bound_bytes(run.problem) > min(memory_bytes() / 2, spare_bytes()):
            run.no_bound = "its closure would take over half of the memory; use larger blocks or fewer periods"
            return Found()
        if state.relaxation_began is None:
            state.relaxation_began = run.seconds
        try:
            router = Router(run.problem, self._envelope.model, run.workers.threads, run.workers.routing_gpu)
        except TooManyPaths:
            run.no_bound = (
                "rock can go round a loop of locations in too many ways, since its recoveries change by period"
            )
            return Found()
        with router:
            if (
                self._is_large
                and not state.relaxation
                and (merged := merge_blocks(run.problem, parameters.merged_blocks))
            ):
                return self._starts_from_merged(merged, router)
            is_shared = run.workers.spare_threads > 0 and not self._has_dates
            allowance = self._allowance(run.deadline(), parameters.start_share if is_shared else None)
            root, solved = self._solve(router, allowance, self._check_in)
            self._note_value(solved)
            if is_shared and state.relaxation and (root.was_hurried or allowance.deadline.has_passed()):
                state.is_proving = True
            return self._found(router, solved, run.deadline())

    def _starts_from_merged(self, merged: Merged, own_router: Router) -> Found:
        run, state, parameters, blocks = self._run, self._state, self._parameters, merged.problem.blocks
        allowance = self._allowance(run.deadline(), parameters.merged_share, blocks)
        with Router(merged.problem, self._envelope.model, run.workers.threads, run.workers.routing_gpu) as router:
            rough = replace(allowance, rough_gap=parameters.merged_gap)
            root = Relaxation(merged.problem, self._envelope, router, self._for_root(rough), None)
            if run.own_lead and run.own_lead.relaxation:
                root.begin_near(run.own_lead.relaxation)
            root.solve(self._check_in)
            solved = self._branch(root, rough, lambda _: self._check_in(), may_split=self._has_dates)
            self._note_value(solved)
            if solved.parts and not (self._has_dates or any(each.free_plan for each in run.leads)):
                spans = solved.parts[0][1]
                solved = solved._replace(parts=[(each, spans) for each in whole_fleets(root, rough, self._check_in)])
            own_router.weights = self._weights = router.weights
        state.relaxation, state.is_proving = merged.refined(root.state, run.problem), True
        if lead := run.own_lead:
            self._merged_multipliers = multipliers = root.state.multipliers
            if lead.refinement is not None and lead.refinement.shape == multipliers.shape:
                state.relaxation.multipliers = self._envelope.settled(multipliers + lead.refinement)
            run.own_lead = replace(lead, relaxation=root.state)

        def start(found: RelaxationState, spans: Ints) -> PricedPlan:
            return self._start(own_router, replace(found, combination=merged.spread(found.combination)), spans)

        others = [(each._replace(bound=np.inf), start(each.best.state, each.spans)) for each in solved.alternatives]
        return Found([start(each.state, spans) for each, spans in solved.parts], self._contenders(others))

    def prove(self, deadline: Deadline, threads: int) -> Found:
        """This may run beside the search. It returns no starts unless they are better than the first."""
        run = self._run
        with Router(run.problem, self._envelope.model, threads, run.workers.routing_gpu) as router:
            router.weights = router.weights if self._weights is None else self._weights
            before = self._state.relaxation.rounds if self._state.relaxation else 0
            first_by = deadline.after(run.budget.seconds - run.seconds)
            allowance = self._allowance(deadline, self._parameters.proof_share)
            root, solved = self._solve(router, allowance, lambda: None, first_by)
            is_better = root.state.rounds > before and root.state.gap < self._parameters.merged_gap
            is_wanted = is_better and not deadline.is_cancelled()
            return self._found(router, solved if is_wanted else solved._replace(parts=()), deadline)

    @property
    def can_tighten(self) -> bool:
        """Whether the last solve left work for `tighten`."""
        return bool(self._loose) and not self._run.no_bound

    def tighten(self, deadline: Deadline, threads: int, share: float) -> None:
        """Lower the bound further, until this share of the time is gone. This may run beside the search."""
        run, loose, self._loose = self._run, self._loose, None
        deadline = self._allowance(deadline, share).deadline
        if not loose or deadline.has_passed() or bound_bytes(run.problem) > spare_bytes() / 2:
            return
        with Router(run.problem, self._envelope.model, threads) as router:
            router.weights = router.weights if self._weights is None else self._weights
            clusterings = self._state.fitted.clusterings if self._has_policy else None
            tightening = Tightening(run.problem, self._envelope, router, clusterings)
            tightening.run(loose.covering, loose.spare_rounds, deadline, self._lower_bound)

    def _lower_bound(self, bound: float) -> None:
        run = self._run
        if np.isfinite(bound) and not run.no_bound:
            run.bound = bound if run.bound is None else min(run.bound, bound)

    def _solve(
        self, router: Router, allowance: Allowance, check_in: Callable[[], None], first_by: Deadline | None = None
    ) -> tuple[Relaxation, _Solutions]:
        """On the study's own blocks. Returns the root, and the solutions to start from. With `first_by`, a first bound
        comes before any round."""
        run, state = self._run, self._state
        root = Relaxation(run.problem, self._envelope, router, self._for_root(allowance), state.relaxation)
        if run.own_lead and run.own_lead.relaxation and not self._is_large:
            root.begin_near(run.own_lead.relaxation)

        def on_bound(bound: float) -> None:
            self._lower_bound(bound)
            check_in()

        def on_round() -> None:
            state.relaxation = replace(root.state)  # a copy, since the rounds go on changing it
            on_bound(root.state.bound)

        if first_by and np.isinf(root.state.bound) and not run.no_bound:
            began = run.seconds
            root.prove(first_by)
            on_round()
            if allowance.deadline.seconds_left() < 2 * (run.seconds - began):  # too little for a round and its bound
                return root, _Solutions()
        root.solve(on_round)
        if run.own_lead and not self._is_large:
            run.own_lead = replace(run.own_lead, relaxation=replace(root.state))
        elif run.own_lead and self._merged_multipliers is not None and root.state.gap < self._parameters.merged_gap:
            run.own_lead = replace(run.own_lead, refinement=root.state.multipliers - self._merged_multipliers)
        solved = self._branch(root, allowance, on_bound)
        if root.is_tight and not solved.is_cut_short:
            state.relaxation = None
        self._weights = router.weights
        is_loose = solved.spare_rounds > 0 and can_tighten(run.problem, self._envelope, self._has_policy)
        self._loose = solved._replace(parts=(), alternatives=()) if is_loose and not root.was_hurried else None
        return root, solved

    def _note_value(self, solved: _Solutions) -> None:
        self.value = next(filter(np.isfinite, (relaxation.state.value for relaxation, _ in solved.parts)), None)

    def _branch(
        self, root: Relaxation, allowance: Allowance, on_bound: Callable[[float], None], may_split: bool = True
    ) -> _Solutions:
        if np.isinf(root.state.value):
            return _Solutions()
        parameters, deadline = self._parameters, allowance.deadline
        branching = Branching(root.problem, self._envelope, root, on_bound)
        rounds = parameters.rounds_for(self._run, parameters.most_branching_rounds, root.problem.blocks)
        alternatives = len(root.problem.model.purchases.alternatives)
        rounds = max(rounds - root.state.rounds - 1, parameters.alternative_rounds * alternatives)
        rounds = rounds if may_split else 0
        more = allowance.last_seconds if self._has_choices else 0  # a part needs no last closure
        left = Allowance(rounds, deadline.after(deadline.seconds_left() + more), 0)
        starts, covering = branching.search(left), [Part(each.dates, each.state) for each in branching.parts]
        return _Solutions(starts, branching.alternatives(), branching.is_cut_short, covering, rounds - branching.rounds)

    def _found(self, router: Router, solved: _Solutions, deadline: Deadline) -> Found:
        """The starts have whole pits. An alternative that is none of them is only rounded."""
        starts = [self._start(router, found, spans) for found, spans in self._whole(router, solved.parts, deadline)]
        start_of = {relaxation: start for (relaxation, _), start in zip(solved.parts, starts, strict=True)}
        others = [
            (each, start_of.get(each.best) or self._start(router, each.best.state, each.spans))
            for each in solved.alternatives
        ]
        return Found(starts, self._contenders(others))

    def _contenders(self, found: list[tuple[BoundedAlternative, PricedPlan]]) -> list[Contender]:
        matrices, is_proved = self._run.problem.model.purchases, not self._run.no_bound
        contenders = (
            contender(matrices, each.alternative, start, each.bound if is_proved and np.isfinite(each.bound) else None)
            for each, start in found
        )
        return list(filter(None, contenders))

    def _whole(
        self, router: Router, parts: Sequence[tuple[Relaxation, Ints]], deadline: Deadline
    ) -> list[tuple[RelaxationState, Ints]]:
        """The solutions with whole pits in place of their convex combinations."""
        budget, parameters, found = self._run.budget, self._parameters, []
        for relaxation, spans in parts:
            share, state = parameters.whole_pits_share / len(parts), relaxation.state
            work, own = share * budget.moves * parameters.closed_blocks_per_move, deadline.after(share * budget.seconds)
            combination = whole_pits(relaxation.problem, router, state.combination, state.multipliers, own, work)
            found.append((replace(state, combination=combination), spans))
        return found

    def _start(self, router: Router, found: RelaxationState, spans: Ints) -> PricedPlan:
        plan = with_cut_offs(self._run.problem, self._state.fitted, router, found.multipliers)
        return rounded_plan(self._run.problem, plan, self._envelope, found, spans)

    @cached_property
    def _envelope(self) -> Envelope:
        """A study that can have no bound is linearized about the fitted plan, and still gets a start."""
        run, state = self._run, self._state
        had_no_bound, run.no_bound = run.no_bound, why_no_bound(run.problem.model) or why_hauls_may_gain(run.problem)
        if not run.no_bound:
            try:
                found = envelope(run.problem, state.fitted)
                if had_no_bound:  # the checkpoint is of a release that could only linearize this study
                    state.relaxation = None
                return found
            except NoEnvelope as fault:
                run.no_bound = str(fault)
        return Envelope.of_linear(linear_model(run.problem, state.fitted))

    @property
    def _has_dates(self) -> bool:
        """Whether there is more to branch on than counts of units."""
        return self._has_choices or bool(self._run.problem.model.purchases.once.any())

    @property
    def _has_policy(self) -> bool:
        return recourse_for(self._run.problem.spec).obeys_the_plan

    @property
    def _is_large(self) -> bool:
        """Whether to begin on merged blocks."""
        return self._run.problem.blocks >= self._parameters.least_merged_factor * self._parameters.merged_blocks

    @property
    def _has_choices(self) -> bool:
        """Whether there are operating spans or alternatives to choose among, which takes rounds after the root's."""
        return bool(self._envelope.indicators or self._run.problem.model.purchases.alternatives)

    def _allowance(self, deadline: Deadline, share: float | None = None, blocks: int | None = None) -> Allowance:
        run, parameters, began = self._run, self._parameters, self._state.relaxation_began or 0
        left, spent = run.budget.seconds - began, run.seconds - began
        deadline = deadline.after((share or parameters.rounds_share) * left - spent)
        return Allowance(parameters.rounds_for(run, blocks=blocks), deadline, parameters.last_closure_share * left)

    def _for_root(self, allowance: Allowance) -> Allowance:
        share, deadline = self._parameters.root_share if self._has_choices else 1, allowance.deadline
        return replace(allowance, deadline=deadline.after(share * deadline.seconds_left()))

    def _check_in(self) -> None:
        self._run.show_progress()
        self._run.check_in()
