"""The default solver's use of the relaxation: a bound for the run, and a plan to start from."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic.dataclasses import dataclass
from threadpoolctl import threadpool_limits

from gpuopt.arrays import Ints
from gpuopt.backend.engine import PricedPlan
from gpuopt.bound.branching import Branching
from gpuopt.bound.closure import closure_bytes
from gpuopt.bound.envelope import Envelope, envelope
from gpuopt.bound.extremes import NoEnvelope
from gpuopt.bound.linear_model import linear_model
from gpuopt.bound.linearity import why_no_bound
from gpuopt.bound.paths import TooManyPaths
from gpuopt.bound.relaxation import Allowance, Relaxation
from gpuopt.bound.rounding import rounded_purchases, rounded_schedule, with_cut_offs
from gpuopt.bound.routing import Router
from gpuopt.machine import memory_bytes, spare_bytes
from gpuopt.model.lives import with_life
from gpuopt.model.plan import Plan
from gpuopt.model.problem import Problem
from gpuopt.parameters import CHECKED, Count, Share
from gpuopt.search.default.state import DefaultState, Relaxed
from gpuopt.search.run import Run
from gpuopt.study.switches import switches_of


@dataclass(frozen=True, config=CHECKED)
class BoundParameters:
    """How much of the run's budget the relaxation gets."""

    rounds_share: Share = 0.3  # of the time that is left when it begins
    last_closure_share: Share = 0.2  # of the same, on top of that
    moves_per_round: Count = 50  # per block: under a budget of moves, each so many buy a round
    fewest_rounds: Count = 2
    most_rounds: Count = 40
    most_branching_rounds: Count = 300  # with those before the first split
    root_share: Share = 0.6  # of the rounds' time, at most, before the first split where there are lives to choose

    def rounds_for(self, run: Run[Any], most: int | None = None) -> int:
        """The most rounds that the run's budget of moves buys."""
        affordable = run.budget.moves / self.moves_per_round / run.problem.blocks
        return int(np.clip(affordable, self.fewest_rounds, most or self.most_rounds))


def bound_bytes(problem: Problem) -> float:
    """The memory of the closures and their block values."""
    values = 8 * problem.blocks * problem.periods
    return values + sum(closure_bytes(deposit.precedence, problem.periods) for deposit in problem.deposits)


def relax(run: Run[DefaultState], state: DefaultState, parameters: BoundParameters) -> None:
    """Bring `state.relaxed` and the run's bound as far as the budget allows. A resumed run that has them already goes
    on only if its relaxation was cut short and the budget is now larger; its coolings then begin again too."""
    if state.relaxed and state.relaxation and run.budget.exceeds(state.relaxed.budget):
        state.relaxed, state.relaxation_began, state.coolings = None, None, 0
    if not state.relaxed:
        starts = _solve_and_round(run, state, parameters)
        state.relaxed = Relaxed(starts[0] if starts else None, run.budget, starts[1:] or None)


def _solve_and_round(run: Run[DefaultState], state: DefaultState, parameters: BoundParameters) -> list[PricedPlan]:
    problem = run.problem
    if bound_bytes(problem) > min(memory_bytes() / 2, spare_bytes()):
        run.no_bound = "its closure would take over half of the memory; use larger blocks or fewer periods"
        return []
    if state.relaxation_began is None:
        state.relaxation_began = run.seconds
    with threadpool_limits(1):  # the matrices are small, and idle BLAS threads spin
        try:
            model = _envelope_or_linearization(run, state)
            router = Router(problem, model.model, run.threads)
        except TooManyPaths:
            run.no_bound = (
                "rock can go round a loop of locations in too many ways, since its recoveries change by period"
            )
            return []
        with router:
            parts = _solve(run, state, model, router, parameters)
            plans = [with_cut_offs(problem, state.fitted, router, each.state.multipliers) for each, _ in parts]
    return [rounded_plan(problem, plan, model, *part) for plan, part in zip(plans, parts, strict=True)]


def _envelope_or_linearization(run: Run[DefaultState], state: DefaultState) -> Envelope:
    """A study that can have no bound is linearized about the fitted plan, and still gets a start."""
    had_no_bound, run.no_bound = run.no_bound, why_no_bound(run.problem.spec)
    if not run.no_bound:
        try:
            found = envelope(run.problem, state.fitted)
            if had_no_bound:  # the checkpoint is of a release that could only linearize this study
                state.relaxation = None
            return found
        except NoEnvelope as fault:
            run.no_bound = str(fault)
    return Envelope.of_linear(linear_model(run.problem, state.fitted))


def _solve(
    run: Run[DefaultState], state: DefaultState, model: Envelope, router: Router, parameters: BoundParameters
) -> list[tuple[Relaxation, Ints]]:
    """The solutions to start from, each with its lives, the best first."""
    allowance, saved = _allowance(run, state.relaxation_began or 0, parameters), state.relaxation
    seconds = allowance.deadline.seconds_left() * (parameters.root_share if model.switches else 1)
    root = Relaxation(run.problem, model, router, replace(allowance, deadline=allowance.deadline.after(seconds)), saved)

    def on_bound(bound: float) -> None:
        if np.isfinite(bound) and not run.no_bound:
            run.bound = bound if run.bound is None else min(run.bound, bound)
        run.show_progress()
        run.check_in()

    def on_round() -> None:
        state.relaxation = replace(root.state)  # a copy, since the rounds go on changing it
        on_bound(root.state.bound)

    root.solve(on_round)
    if np.isinf(root.state.value):
        return []
    branching = Branching(run.problem, model, root, on_bound)
    rounds = parameters.rounds_for(run, parameters.most_branching_rounds) - root.state.rounds - 1  # its last closure
    more = allowance.last_seconds if model.switches else 0  # a part needs no last closure
    parts = branching.search(Allowance(rounds, allowance.deadline.after(allowance.deadline.seconds_left() + more), 0))
    if root.is_tight and not branching.is_cut_short:
        state.relaxation = None
    return parts


def rounded_plan(problem: Problem, plan: Plan, model: Envelope, found: Relaxation, lives: Ints) -> PricedPlan:
    """The plan with the relaxation's schedule, purchases and lives, in whole blocks, units and periods, and with its
    multipliers."""
    period, purchases = rounded_schedule(problem, found.state.blend), rounded_purchases(problem, found.state.purchases)
    plan = replace(plan, period=period, purchases=purchases)
    for switch in (each for each in switches_of(problem.calendar) if each not in model.switches):
        plan = with_life(problem, plan, switch, 0, problem.periods - 1)  # opens its streams
    for switch, (first, last) in zip(model.switches, lives.tolist(), strict=True):
        plan = with_life(problem, plan, switch, first, last)
    return PricedPlan(plan, model.shadow_prices(found.state.multipliers))


def _allowance(run: Run[DefaultState], began: float, parameters: BoundParameters) -> Allowance:
    left, spent = run.budget.seconds - began, run.seconds - began
    deadline = run.deadline().after(parameters.rounds_share * left - spent)
    return Allowance(parameters.rounds_for(run), deadline, parameters.last_closure_share * left)
