"""A step like a candidate's, for timing a device before any pushbacks have been designed."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gpuopt.backend.codegen.moves import FRONT_MOVES, at_temperature
from gpuopt.backend.engine.move_batch import MoveBatch
from gpuopt.pushbacks.digging_order import one_pushback
from gpuopt.search.annealing.windows import deal_windows
from gpuopt.search.pushbacks.search import PushbackParameters
from gpuopt.search.recourse.recourse import Recourse
from gpuopt.search.run.run import Run
from gpuopt.search.run.scales import Scales


def candidate_step(run: Run[Any], recourse: Recourse, parameters: PushbackParameters) -> Callable[[], int]:
    """It digs the whole model as one pushback, and counts its moves once for each candidate that would run beside
    it."""
    problem, fronts, plan = run.problem, parameters.candidates.fronts, run.engine.slots.plan()
    engine, *others = run.engine.side_by_side(parameters.most_evaluators, parameters.moves_at_once, parameters.tries)
    candidates = 1 + len(others)
    order = one_pushback(
        problem.periods, np.concatenate([each.bench for each in problem.deposits]), len(problem.deposits)
    )
    ends = (np.arange(1, problem.periods + 1) * problem.blocks // problem.periods)[:, None]
    engine.slots.load(replace(plan, period=order.schedule(ends, plan.period)))
    engine.mover.set_order(order, ends)
    Scales(engine, run.scales.sizes)
    sizes = dict.fromkeys(FRONT_MOVES, max(int(fronts.usual_share * problem.blocks / problem.periods), 1))

    def step() -> int:
        recourse.follow(engine)
        owner = deal_windows(problem.periods, fronts.windows(engine), engine.random)
        batch = MoveBatch(
            fronts.batch_moves(problem.periods), dict.fromkeys(FRONT_MOVES, 1), at_temperature(0), True, owner, sizes
        )
        return candidates * engine.mover.anneal(batch)

    return step
