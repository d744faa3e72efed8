"""The default solver's use of the relaxation: a bound for the run, and a plan to start from."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from gpuopt.arrays import Floats
from gpuopt.bound.linear_model import linear_model
from gpuopt.bound.linearity import nonlinearity
from gpuopt.bound.paths import TooManyPaths
from gpuopt.bound.relaxation import E, Relaxation
from gpuopt.bound.rounding import rounded_purchases, rounded_schedule, with_cut_offs
from gpuopt.bound.routing import Router
from gpuopt.model.plan import Plan
from gpuopt.search.run import Run

_UNTIL, _LAST_CLOSURE_UNTIL = E("UNTIL", 0.4), 0.6  # of the time limit
_MOST_ROUNDS = 60
_MOVES_PER_ROUND = 30  # per block; what a round is worth under an iteration budget


@dataclass(frozen=True)
class Start:
    plan: Plan
    multipliers: Floats | None = None  # (T, L, S)


def relaxed_start(run: Run, near: Start, threads: int) -> Start | None:
    """Sets the run's bound, or the reason that it has none. A non-linear study is linearized about `near`."""
    problem = run.engine.problem
    reason = nonlinearity(problem.spec)
    model = linear_model(problem, near.plan if reason else None)
    try:
        router = Router(problem, model, threads)
    except TooManyPaths:
        run.no_bound = "rock can go round a loop of locations, at recoveries that change, in too many ways"
        return None
    rounds = min(max(int(run.iterations / _MOVES_PER_ROUND / problem.blocks), 2), _MOST_ROUNDS) if run.iterations else _MOST_ROUNDS
    with router:
        relaxation = Relaxation(problem, model, router, near.plan.period, near.multipliers.mean(axis=-1))

        def on_round() -> None:
            run.no_bound, run.bound = reason, None if reason or np.isinf(relaxation.bound) else relaxation.bound
            run.show_progress()

        grace = (_LAST_CLOSURE_UNTIL - _UNTIL) * run.time_limit
        relaxation.solve(rounds, lambda: run.seconds_until(_UNTIL), grace, on_round)
        plan = with_cut_offs(problem, near.plan, router, relaxation.multipliers)
    period, purchases = rounded_schedule(problem, relaxation.blend), rounded_purchases(problem, relaxation.purchases)
    if E("V", 0):
        print(relaxation.purchases[relaxation.purchases > 0.01].round(2), near.plan.purchases[near.plan.purchases > 0])
    return Start(replace(plan, period=period, purchases=purchases), relaxation.multipliers.transpose(1, 2, 0))
