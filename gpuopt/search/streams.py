"""The last word on the streams, once the schedule, the policy and the purchases are fixed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpuopt.backend.engine import Engine, Tuning
from gpuopt.model.plan import empty_plan, normalized
from gpuopt.search.scales import Scales

THOROUGH_STEPS, HASTY_STEPS = 200, 20
_SOFTNESS = np.geomspace(3, 0.003, 7)


def finish_streams(engine: Engine, scales: Scales, steps: int, must_stop: Callable[[], bool] = bool) -> None:
    """Gradient steps from soft limits to stiff ones, of which each scenario keeps the best that it sees.

    Mixed stockpiles have local optima, so there are several starts. The engine's scores must be up to date.
    """
    if not engine.problem.network.streams:
        return
    plan, best = engine.plan(), engine.scenario_scores(0)
    even, random = empty_plan(engine.problem, plan.clusterings).shares, engine.random.random
    for shares in (plan.shares, even, *(normalized(engine.problem, random(even.shape) ** 3) for _ in range(2))):
        engine.load(replace(plan, shares=shares))
        for softness in _SOFTNESS:
            scales.set_softness(softness)
            engine.tune_streams(Tuning(steps, 0.01 * min(softness, 1), multiplier_rate=0.1))
            engine.tune_streams(Tuning(steps // 2, 1e-7, multiplier_rate=0.1, keep_best=True))
            scores = engine.scenario_scores(0)
            plan = replace(plan, shares=np.where(scores > best, engine.plan().shares, plan.shares))
            best = np.fmax(scores, best)
        if must_stop():
            break
    engine.load(plan)
