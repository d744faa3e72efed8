"""The plan with no pushbacks. It gives the run its bound, shows what the pushbacks cost, and suggests the designs."""

import logging
from collections.abc import Callable
from dataclasses import replace

from gpuopt.plans.plan import PricedPlan
from gpuopt.search.annealing.state import DefaultState
from gpuopt.search.pushbacks.state import PushbackState
from gpuopt.search.run.budget import Budget, Progress
from gpuopt.search.run.run import Run
from gpuopt.search.run.snapshot import Snapshot
from gpuopt.search.run.watchers import Watchers
from gpuopt.search.solver import Given, Start

_MORE_MOVES_PER_BLOCK = 100  # beyond a budget of moves, if that has given no plan that pays

FreeSearch = Callable[[Run[DefaultState], Start], None]


def find_free_plan(run: Run[PushbackState], state: PushbackState, search: FreeSearch, share: float) -> PricedPlan:
    """Search on the run's engine for this share of its budget. The run itself has no best plan meanwhile."""
    logging.getLogger(__name__).info("Planning without pushbacks first, for the bound and the first designs")

    def on_progress(progress: Progress) -> None:
        run.moves, run.bound = free.moves, progress.bound
        run.show_progress()

    def save(snapshot: Snapshot) -> None:
        state.free_search, run.moves, run.engine = snapshot, free.moves, free.engine
        run.check_in(must_save=True)

    watchers = Watchers(on_progress, run.monitor.poll_for_stop, save, run.monitor.save_every)
    free = Run[DefaultState](run.engine, run.scales, run.budget.share(share), watchers, run.workers.threads)
    free.no_bound, free.cpu_engine, free.leads, free.own_lead = run.no_bound, run.cpu_engine, run.leads, run.own_lead
    if state.free_search:
        free.resume(state.free_search)
    with free.saving_on_failure():
        search(free, start := Start(replace(state.start, pushbacks=None), Given[state.given]))
        if free.lacks_a_plan and free.objective is not None:  # too hurried to give any design a shape
            logging.getLogger(__name__).info("No plan pays yet, so the search goes on beyond its budget")
            moves = free.budget.iterations and free.moves + _MORE_MOVES_PER_BLOCK * run.problem.blocks
            free.budget = Budget(free.budget.time_limit and free.seconds + run.budget.overtime, moves)
            search(free, start)
    run.moves, run.bound, run.no_bound, state.free_objective = free.moves, free.bound, free.no_bound, free.objective
    run.engine, run.scales, run.cpu_engine = free.engine, free.scales, free.cpu_engine
    run.own_lead = free.own_lead and replace(free.own_lead, shortfall=free.state.shortfall if free.state else None)
    contenders = free.state.contenders if free.state else None
    state.contenders = contenders and [replace(each, objective=None, is_tried=False) for each in contenders]
    relaxed = free.state and free.state.relaxed and free.state.relaxed.start
    return PricedPlan(run.engine.slots.plan(run.engine.slots.best), relaxed.multipliers if relaxed else None)
