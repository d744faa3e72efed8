"""In a mine with no width, a bench of a few blocks has no shape to keep, so its blocks may be dug in any order."""

import numpy as np

from gpuopt.arrays import Ints
from gpuopt.backend.engine import Sweep
from gpuopt.backend.moves import at_temperature
from gpuopt.blocks.timing import Timing
from gpuopt.design.benches import benches_of
from gpuopt.model.plan import Plan
from gpuopt.model.problem import Problem
from gpuopt.search.pushbacks.scheduler import Scheduler

_SMALL = 50  # blocks, in the mine's largest bench
_TEMPERATURES = np.geomspace(0.3, 0.003, 30)  # in multiples of the cash flow per block
_MOVES_PER_BLOCK = 5  # at each


def reorder_small_benches(scheduler: Scheduler) -> None:
    """Reheat the run's best plan, with moves of fronts and of such blocks in turn. Without them it does nothing."""
    run, engine, odds = scheduler.run, scheduler.run.engine, scheduler.parameters.stiff_odds
    if _spans(run.problem, engine.plan(engine.best_slot), scheduler.held_timing) is None:
        return
    run.return_to_best()
    for temperature in map(scheduler.in_money, _TEMPERATURES):
        if run.is_stopped:
            break
        scheduler.sweep_exactly(temperature, odds | scheduler.parameters.purchase_odds)
        engine.restore(run.leader)
        engine.confine(_spans(run.problem, engine.plan(), scheduler.held_timing) or scheduler.held_timing)
        run.anneal(Sweep(_MOVES_PER_BLOCK * run.problem.blocks, odds, at_temperature(temperature)))
        engine.confine(scheduler.held_timing)
        scheduler.follow_with_streams()
        engine.restore(run.leader)  # so that the order is made anew


def _spans(problem: Problem, plan: Plan, held: Timing) -> Timing | None:
    """The timing that lets each block of a small bench move among that bench's periods. Then every rule still holds,
    but for the leads, and for `active` if the bench rests between two of them."""
    earliest, latest, is_any = held.earliest.copy(), held.latest.copy(), False
    for _, deposit, blocks in problem.mines_with_pushbacks():
        rules = deposit.rules
        if rules.width or rules.min_lead is not None or rules.max_lead is not None:
            continue
        bench: Ints = benches_of(deposit, plan.design[blocks]).of_block
        if not 0 < np.bincount(bench + 1, minlength=2)[1:].max() <= _SMALL:
            continue
        is_any = True
        for each in range(bench.max() + 1):
            own = np.flatnonzero(bench == each) + blocks.start
            periods = np.unique(plan.period[own])
            if not rules.active or periods[-1] - periods[0] < len(periods):
                earliest[own] = np.maximum(periods[0], problem.timing.earliest[own])
                latest[own] = np.minimum(periods[-1], problem.timing.latest[own])
    return Timing(earliest, latest) if is_any else None
