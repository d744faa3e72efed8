"""The last period of a mine or a plant with a fixed cost. No small step shows what stopping would save."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpuopt.backend.engine.engine import Engine
from gpuopt.backend.engine.scorer import Score
from gpuopt.plans import reference
from gpuopt.plans.operating_spans import blocks_of, with_streams, working
from gpuopt.plans.streams import ShareTable

Polish = Callable[[Engine], list[Score]]


def end_mines_sooner(engine: Engine, chain: int, polish: Polish) -> None:
    """Leave the rock of each mine's last period, for as long as that gains. Every chain is left on the result."""
    problem, best, score = engine.problem, engine.slots.priced_plan(chain), engine.scorer.score()[chain]
    for indicator in engine.indicators:
        # Only whole mines: to leave part of one could break its pushbacks.
        is_whole = all(flow.attribute == problem.spec.tonnage for flow in indicator.flows)
        own = blocks_of(problem, indicator) & is_whole & indicator.has_span
        for _, _, blocks in problem.mines():
            own[blocks] = own[blocks].any()
        while (mined := own & (best.plan.period < problem.periods)).any():
            is_left = mined & (best.plan.period == best.plan.period[mined].max())
            if (problem.timing.latest[is_left] < problem.periods).any():
                break
            engine.slots.load(
                replace(best.plan, period=np.where(is_left, problem.periods, best.plan.period)), best.multipliers
            )
            if (found := polish(engine)[0]) <= score:
                break
            best, score = engine.slots.priced_plan(0), found
    engine.slots.load(best.plan, best.multipliers)


def fit_last_periods(engine: Engine, chain: int, polish: Polish) -> None:
    """Stop each plant's streams a period sooner, or later, for as long as some scenario gains. Every chain is left on
    this one's plan, with the best shares."""
    problem = engine.problem
    indicators = [
        each for each in engine.indicators if each.has_span and each.still.intersection(problem.network.streams)
    ]
    if not indicators:
        return
    engine.scorer.score()
    priced, scores = engine.slots.priced_plan(chain), engine.scorer.scenario_scores(chain)
    plan, shares, period = priced.plan, engine.slots.shares(chain), np.arange(problem.periods)[:, None]
    inflow = reference.accumulate(problem, plan)
    for indicator in indicators:
        for change in (-1, 1):
            for _ in range(problem.periods):
                is_on = working(problem, replace(plan, streams=ShareTable(shares)), indicator, inflow)
                last = np.where(is_on, period, -1).max(axis=0) + change
                tried = with_streams(problem, shares, indicator, period > last, period == last)
                engine.slots.load(replace(plan, streams=ShareTable(tried)), priced.multipliers)
                polish(engine)
                found = engine.scorer.scenario_scores(0)
                has_moved = (working(problem, engine.slots.plan(), indicator, inflow) != is_on).any(axis=0)
                shares, has_gained = np.where(found > scores, engine.slots.shares(0), shares), found > scores
                scores = np.fmax(scores, found)
                if not (has_gained & has_moved).any():
                    break
    engine.slots.load(replace(plan, streams=ShareTable(shares)), priced.multipliers)
