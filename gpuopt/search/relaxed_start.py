"""The default solver's use of the relaxation: a bound for the run, and a plan to start from."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from threadpoolctl import threadpool_limits

from gpuopt.arrays import Floats
from gpuopt.backend.native import host_library
from gpuopt.bound.closure import closure_bytes
from gpuopt.bound.linear_model import linear_model
from gpuopt.bound.paths import TooManyPaths
from gpuopt.bound.relaxation import Allowance, Relaxation
from gpuopt.bound.rounding import rounded_purchases, rounded_schedule, with_cut_offs
from gpuopt.bound.routing import Router, routing_library
from gpuopt.machine import memory_bytes
from gpuopt.model.clusters import Clustering
from gpuopt.model.plan import Plan
from gpuopt.model.problem import Problem
from gpuopt.search.checkpoint import State, plan_from, plan_state
from gpuopt.search.run import Run

_ROUNDS_SHARE, _LAST_CLOSURE_SHARE = 0.3, 0.2  # of the time limit
_FEWEST_ROUNDS, _MOST_ROUNDS = 2, 40
_MOVES_PER_ROUND = 50  # per block; what a round is worth under an iteration budget


@dataclass(frozen=True)
class Start:
    plan: Plan
    multipliers: Floats | None = None  # (T, L, S)

    def state(self) -> State:
        return {**plan_state(self.plan), "multipliers": self.multipliers}

    @classmethod
    def of(cls, state: State, clusterings: list[Clustering]) -> Self:
        return cls(plan_from(state, clusterings), state["multipliers"])


def bound_bytes(problem: Problem) -> float:
    values = 8 * problem.blocks * problem.periods
    return values + sum(closure_bytes(deposit.precedence, problem.periods) for deposit in problem.deposits)


def compile_relaxation(problem: Problem) -> None:
    """Before the clock starts."""
    host_library("closure.cpp")
    routing_library(len(problem.spec.attributes), len(problem.calendar.limits) + 1)


def relaxed_start(run: Run, near: Plan, threads: int) -> Start | None:
    """Sets the run's bound. A study that can have none is linearized about `near`."""
    problem = run.engine.problem
    if bound_bytes(problem) > memory_bytes() / 2:
        run.no_bound = "its closure would take over half of the memory; use larger blocks or fewer periods"
        return None
    model = linear_model(problem, near if run.no_bound else None)
    try:
        router = Router(problem, model, threads)
    except TooManyPaths:
        run.no_bound = "rock can go round a loop of locations in too many ways, since its recoveries change by period"
        return None
    rounds = np.clip((run.iterations or np.inf) / _MOVES_PER_ROUND / problem.blocks, _FEWEST_ROUNDS, _MOST_ROUNDS)
    began, saved = run.notes.setdefault("relaxation_began", run.seconds), run.notes.get("relaxation")
    left = run.time_limit - began
    seconds = _ROUNDS_SHARE * left - (run.seconds - began)
    allowance = Allowance(int(rounds), seconds, _LAST_CLOSURE_SHARE * left, run.must_stop)

    def on_round() -> None:
        run.bound = None if run.no_bound or not np.isfinite(relaxation.bound) else relaxation.bound
        run.notes["relaxation"] = relaxation.state()
        run.show_progress()

    with router, threadpool_limits(1):  # the matrices are small, and idle BLAS threads spin
        relaxation = Relaxation(problem, model, router, allowance)
        if saved:
            relaxation.resume(saved)
        relaxation.solve(on_round)
        if relaxation.is_tight:
            run.notes["relaxation"] = None
        if np.isinf(relaxation.value):
            return None
        plan = with_cut_offs(problem, near, router, relaxation.multipliers)
    period, purchases = rounded_schedule(problem, relaxation.blend), rounded_purchases(problem, relaxation.purchases)
    return Start(replace(plan, period=period, purchases=purchases), relaxation.multipliers.transpose(1, 2, 0))
