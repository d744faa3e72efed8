"""A search in the first periods alone, for a study that has many to spare."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpuopt.bound.envelope.dates import Dates
from gpuopt.bound.envelope.envelope import envelope
from gpuopt.bound.envelope.extremes import NoEnvelope
from gpuopt.bound.lagrangian.lagrangian import Lagrangian, bound_bytes
from gpuopt.bound.life import useful_periods
from gpuopt.bound.linear.routing import Router
from gpuopt.loading.study import Study
from gpuopt.plans import reference
from gpuopt.plans.feasibility import OWN_TOLERANCE, hard_limit_fault
from gpuopt.plans.horizon import with_horizon
from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import Problem, build_problem
from gpuopt.search.run.lead import Lead
from gpuopt.search.solve import Outcome, Search
from gpuopt.support.arrays import Floats
from gpuopt.support.machine import spare_bytes
from gpuopt.support.warnings import deferred

_SECOND_SHARE = 0.3  # of the budget, on top of it, for all the periods where the first prove too few

_log = logging.getLogger(__name__)


def without_spare_periods(
    problem: Problem, search: Search, searched: Callable[[Problem, Search], tuple[Outcome, str]]
) -> tuple[Outcome, str]:
    """What `searched` gives, for all the study's periods. A checkpoint goes on in as many as it has."""
    horizon = len(search.saved.best.plan.policy) if search.saved else _horizon(problem, search)
    if horizon == problem.periods:
        return searched(problem, search)
    _log.info("The pit needs far fewer than %d periods, so the search takes the first %d", problem.periods, horizon)
    with deferred():  # the blocks have been warned of
        study = Study(
            problem.study.spec.model_copy(update={"periods": horizon}), problem.study.source, problem.study.folder
        )
        short = build_problem(study, search.threads, problem.shared)
    short = replace(short, departure=problem.departure and problem.departure.within(horizon))
    schedule = None if search.start_schedule is None else np.minimum(search.start_schedule, horizon)
    start = search.start_plan and with_horizon(search.start_plan, problem, short)
    outcome, backend = searched(short, replace(search, start_schedule=schedule, start_plan=start))
    plan = with_horizon(outcome.plan, short, problem)
    if not outcome.is_stopped and _needs_more_periods(problem, plan, short, outcome.plan):
        _log.info("The plan runs up to period %d, so the search goes on in all the periods", horizon)
        budget = search.budget.share(_SECOND_SHARE)
        return searched(problem, replace(search, budget=budget, start_plan=plan, saved=None))
    proof = search.solver.lead(Lead(short), outcome.solver_state, outcome.plan, 0, outcome.bound).proof
    bound = proof and _bound(problem, plan, proof.multipliers, search.threads)
    no_bound = outcome.no_bound or (None if bound is not None else "none was found for the study's spare periods")
    trace = [*(replace(row, bound=None) for row in outcome.trace[:-1]), replace(outcome.trace[-1], bound=bound)]
    state = search.solver.without_bounds(outcome.solver_state)
    return replace(outcome, plan=plan, bound=bound, no_bound=no_bound, trace=trace, solver_state=state), backend


def _horizon(problem: Problem, search: Search) -> int:
    """It holds all of a start's mining, and of the schedule that a departure is priced from."""
    if search.leads and search.leads[0].problem.periods == problem.periods:  # a like study had none to spare
        return problem.periods
    useful = useful_periods(problem, search.threads)
    given = [search.start_schedule, problem.departure.given if problem.departure else None]
    last = max((int(each[each < problem.periods].max(initial=0)) for each in given if each is not None), default=0)
    return min(useful if last + 2 < useful else last + useful, problem.periods)


def _needs_more_periods(problem: Problem, plan: Plan, short: Problem, short_plan: Plan) -> bool:
    if (short_plan.period == short.periods - 1).any():
        return True
    if not problem.model.has_hard_limits:
        return False
    return bool(hard_limit_fault(problem, reference.value_plan(problem, plan), OWN_TOLERANCE))


def _bound(problem: Problem, plan: Plan, multipliers: Floats, threads: int) -> float | None:
    """The Lagrangian of the whole study, with no price on the limits of the spare periods."""
    if bound_bytes(problem) > spare_bytes():
        return None
    try:
        own = envelope(problem, plan)
    except NoEnvelope:
        return None
    padded = np.pad(multipliers, ((0, problem.periods - len(multipliers)), (0, 0), (0, 0)))
    with Router(problem, own.model, threads) as router:
        dates = Dates.any(problem.model.purchases, own.variables.indicators)
        value = Lagrangian(problem, own, router).at(own.multipliers(padded), dates).value
    return value if np.isfinite(value) else None
