"""From a problem to a plan, by any solver."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from gpuopt.backend.devices.cpu import Cpu
from gpuopt.backend.devices.device import Device
from gpuopt.backend.engine.engine import Engine
from gpuopt.plans.feasibility import require_finite
from gpuopt.plans.plan import NO_ROUTE, Plan, top_down
from gpuopt.plans.policy import completed
from gpuopt.problem.clusters import Clustering
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.search.recourse.choice import engine_for, recourse_for
from gpuopt.search.run.budget import Budget, TraceRow
from gpuopt.search.run.lead import Lead
from gpuopt.search.run.run import Run
from gpuopt.search.run.scales import Scales
from gpuopt.search.run.snapshot import Snapshot
from gpuopt.search.run.watchers import Watchers
from gpuopt.search.solver import Given, Solver, Start
from gpuopt.support.arrays import Ints
from gpuopt.support.warnings import warn


@dataclass(frozen=True)
class Search:
    """All that a search is asked with."""

    solver: Solver
    budget: Budget
    threads: int  # for the work that is the CPU's on any back end
    seed: int
    precision: str
    watchers: Watchers
    start_schedule: Ints | None = None
    start_design: PushbackDesign | None = None  # that schedule's pushbacks, if it has any and the study does
    start_plan: Plan | None = None  # the whole plan of that schedule, where it suits this study and these clusters
    saved: Snapshot | None = None  # to carry on from
    leads: Sequence[Lead] | None = None  # in a batch: those to follow, the likest first


@dataclass(frozen=True)
class Outcome:
    """What a search found."""

    plan: Plan  # the best, which may miss hard limits
    bound: float | None
    no_bound: str | None  # the reason
    trace: list[TraceRow]  # its last row has the seconds and the moves of the whole search
    solver_state: object
    is_stopped: bool
    lead: Lead | None = None  # in a batch


def search_precision(problem: Problem, wanted: str) -> str:
    """float32, unless float64 is wanted or the study has hard limits."""
    has_hard_limits = problem.model.has_hard_limits
    if has_hard_limits and wanted == "float32":
        warn("Searching in float64: float32 cannot tell whether a hard limit is met")
    return "float64" if has_hard_limits or wanted == "float64" else "float32"


def solve(problem: Problem, clusterings: list[Clustering], device: Device, search: Search) -> Outcome:
    """Run a search on this device. One that was saved with this same budget spent is only read back."""
    solver, saved = search.solver, search.saved
    if saved and saved.finished == search.budget:
        end, plan = saved.place, saved.best.plan
        lead = (
            None
            if search.leads is None
            else solver.lead(Lead(problem), end.solver_state, plan, saved.objective, end.bound)
        )
        return Outcome(plan, end.bound, end.no_bound, end.trace, end.solver_state, False, lead)
    engine = _engine(problem, clusterings, device, search)
    solver.compile(problem)
    start = _start(problem, solver.blank_plan(problem, clusterings, engine.random), search)
    # The start may mine nothing, so the sizes are measured on a plan that mines everything. A study's expressions
    # must be finite at both extremes.
    for plan in (start.plan, top_down(problem, start.plan)):
        engine.slots.load(plan)
        require_finite(problem, engine.scorer.valuation())
    run = Run[Any](engine, Scales(engine), search.budget, search.watchers, search.threads)
    run.no_bound = solver.why_no_bound(problem.model)
    if search.leads is not None:
        run.leads = [each.suited_to(problem, clusterings) for each in search.leads]
        run.own_lead = replace(run.leads[0].without_plans(), problem=problem) if run.leads else Lead(problem)
    if not device.is_host:
        run.cpu_engine = partial(_engine, problem, clusterings, Cpu(search.threads), search)
    del engine  # the run may leave it
    if saved:
        run.resume(saved)
    with run.saving_on_failure():
        solver.search(run, recourse_for(problem.spec), start)
    run.close()
    best = run.engine.slots.plan(run.engine.slots.best)
    lead = run.own_lead and solver.lead(run.own_lead, run.state, best, run.objective, run.bound)
    return Outcome(best, run.bound, run.no_bound, run.monitor.trace, run.state, run.is_stopped, lead)


def _engine(problem: Problem, clusterings: list[Clustering], device: Device, search: Search) -> Engine:
    capacity = search.solver.capacity(problem, device, search.precision)
    return engine_for(problem, clusterings, device, search.precision, capacity, search.seed)


def _start(problem: Problem, blank: Plan, search: Search) -> Start:
    """The user's whole plan, or else the blank plan with the user's schedule."""
    if whole := search.start_plan:
        return Start(completed(problem, whole, whole.policy != NO_ROUTE), Given.PLAN)
    if search.start_schedule is not None:
        return Start(replace(blank, period=search.start_schedule, pushbacks=search.start_design), Given.SCHEDULE)
    return Start(blank, Given.NOTHING)
