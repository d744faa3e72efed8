"""Each scenario's last period at a plant with a fixed cost. Gradient steps cannot see what stopping would save."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpuopt.backend.engine import Engine
from gpuopt.model import reference
from gpuopt.model.lives import with_streams, working
from gpuopt.model.streams import ShareTable


def fit_last_periods(engine: Engine, chain: int, polish: Callable[[Engine], object]) -> None:
    """Stop each plant's streams a period sooner, or later, for as long as some scenario gains. Every chain is left on
    this one's plan, with the best shares."""
    problem = engine.problem
    switches = [each for each in engine.switches if each.has_life and each.still.intersection(problem.network.streams)]
    if not switches:
        return
    engine.score()
    priced, scores = engine.priced_plan(chain), engine.scenario_scores(chain)
    plan, shares, period = priced.plan, engine.shares(chain), np.arange(problem.periods)[:, None]
    inflow = reference.accumulate(problem, plan)
    for switch in switches:
        for change in (-1, 1):
            for _ in range(problem.periods):
                is_on = working(problem, replace(plan, streams=ShareTable(shares)), switch, inflow)
                last = np.where(is_on, period, -1).max(axis=0) + change
                tried = with_streams(problem, shares, switch, period > last, period == last)
                engine.load(replace(plan, streams=ShareTable(tried)), priced.multipliers)
                polish(engine)
                found = engine.scenario_scores(0)
                has_moved = (working(problem, engine.plan(), switch, inflow) != is_on).any(axis=0)
                shares, has_gained = np.where(found > scores, engine.shares(0), shares), found > scores
                scores = np.fmax(scores, found)
                if not (has_gained & has_moved).any():
                    break
    engine.load(replace(plan, streams=ShareTable(shares)), priced.multipliers)
