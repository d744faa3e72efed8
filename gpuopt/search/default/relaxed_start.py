"""The default solver's use of the relaxation: a bound for the run, and a plan to start from."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic.dataclasses import dataclass
from threadpoolctl import threadpool_limits

from gpuopt.backend.engine import PricedPlan
from gpuopt.bound.closure import closure_bytes
from gpuopt.bound.linear_model import linear_model
from gpuopt.bound.paths import TooManyPaths
from gpuopt.bound.relaxation import Allowance, Relaxation, RelaxationState
from gpuopt.bound.rounding import rounded_purchases, rounded_schedule, with_cut_offs
from gpuopt.bound.routing import Router
from gpuopt.machine import memory_bytes, spare_bytes
from gpuopt.model.plan import Plan
from gpuopt.model.problem import Problem
from gpuopt.parameters import CHECKED, Count, Share
from gpuopt.search.default.state import DefaultState, Relaxed
from gpuopt.search.run import Run


@dataclass(frozen=True, config=CHECKED)
class BoundParameters:
    """How much of the run's budget the relaxation gets."""

    rounds_share: Share = 0.3  # of the time that is left when it begins
    last_closure_share: Share = 0.2  # of the same, on top of that
    moves_per_round: Count = 50  # per block: under a budget of moves, each so many buy a round
    fewest_rounds: Count = 2
    most_rounds: Count = 40

    def rounds_for(self, run: Run[Any]) -> int:
        """The most rounds that the run's budget of moves buys."""
        affordable = run.budget.moves / self.moves_per_round / run.problem.blocks
        return int(np.clip(affordable, self.fewest_rounds, self.most_rounds))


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
        state.relaxed = Relaxed(_solve_and_round(run, state, parameters), run.budget)


def _solve_and_round(run: Run[DefaultState], state: DefaultState, parameters: BoundParameters) -> PricedPlan | None:
    """A study that can have no bound is linearized about the fitted plan, and still gets a start."""
    problem = run.problem
    if bound_bytes(problem) > min(memory_bytes() / 2, spare_bytes()):
        run.no_bound = "its closure would take over half of the memory; use larger blocks or fewer periods"
        return None
    model = linear_model(problem, state.fitted if run.no_bound else None)
    try:
        router = Router(problem, model, run.threads)
    except TooManyPaths:
        run.no_bound = "rock can go round a loop of locations in too many ways, since its recoveries change by period"
        return None
    if state.relaxation_began is None:
        state.relaxation_began = run.seconds
    allowance = _allowance(run, state.relaxation_began, parameters)

    def on_round() -> None:
        run.bound = None if run.no_bound or not np.isfinite(found.bound) else found.bound
        state.relaxation = replace(found)  # a copy, since the rounds go on changing it
        run.show_progress()
        run.check_in()

    with router, threadpool_limits(1):  # the matrices are small, and idle BLAS threads spin
        relaxation = Relaxation(problem, model, router, allowance, state.relaxation)
        found = relaxation.state
        relaxation.solve(on_round)
        if relaxation.is_tight:
            state.relaxation = None
        if np.isinf(found.value):
            return None
        plan = with_cut_offs(problem, state.fitted, router, found.multipliers)
    return rounded_plan(problem, plan, found)


def rounded_plan(problem: Problem, plan: Plan, found: RelaxationState) -> PricedPlan:
    """The plan with the relaxation's schedule and purchases, in whole blocks and units, and with its multipliers."""
    period, purchases = rounded_schedule(problem, found.blend), rounded_purchases(problem, found.purchases)
    return PricedPlan(replace(plan, period=period, purchases=purchases), found.multipliers.transpose(1, 2, 0))


def _allowance(run: Run[DefaultState], began: float, parameters: BoundParameters) -> Allowance:
    left, spent = run.budget.seconds - began, run.seconds - began
    deadline = run.deadline().after(parameters.rounds_share * left - spent)
    return Allowance(parameters.rounds_for(run), deadline, parameters.last_closure_share * left)
