"""From a problem to a plan, by either solver."""

import logging
from dataclasses import asdict, dataclass, replace

import numpy as np

from gpuopt.arrays import Ints
from gpuopt.backend.device import Device
from gpuopt.backend.engine import Engine
from gpuopt.backend.memory import Capacity, bytes_needed
from gpuopt.bound.linearity import nonlinearity
from gpuopt.errors import GpuoptError
from gpuopt.model.clusters import Clustering
from gpuopt.model.feasibility import finiteness_fault
from gpuopt.model.plan import NO_ROUTE, Plan, empty_plan, random_plan, top_down
from gpuopt.model.policy import completed
from gpuopt.model.problem import Problem
from gpuopt.search.checkpoint import State, plan_from
from gpuopt.search.default import DefaultSolver, Given
from gpuopt.search.paper import solve_as_paper
from gpuopt.search.relaxed_start import compile_relaxation
from gpuopt.search.run import Budget, Run, Watchers
from gpuopt.search.scales import Scales
from gpuopt.search.settings import DefaultSettings, PaperSettings, SolverSettings
from gpuopt.search.windows import most_windows
from gpuopt.study.schema import Spec

_LARGEST_MOVE = 2048  # blocks, for the default solver


@dataclass(frozen=True)
class Search:
    settings: SolverSettings
    budget: Budget
    threads: int  # for the work that is the CPU's on any back end
    seed: int
    precision: str
    watchers: Watchers
    start: Ints | None = None  # a schedule
    start_plan: Plan | None = None  # the whole of it, where it suits this study
    saved: State | None = None  # to carry on from


@dataclass(frozen=True)
class Outcome:
    plan: Plan  # the best found, which may miss hard limits
    seconds: float
    moves: int
    bound: float | None
    no_bound: str | None  # the reason
    trace: list[list[float | None]]
    scenario_steps: list[list[float]] | None  # the count and the objective, where a solver adds them in steps
    is_stopped: bool = False


def search_precision(problem: Problem, wanted: str) -> str:
    has_hard_limits = any(limit.hard for limit in problem.calendar.limits)
    if has_hard_limits and wanted == "float32":
        logging.getLogger(__name__).warning("Searching in float64: float32 cannot tell whether a hard limit is met")
    return "float64" if has_hard_limits or wanted == "float64" else "float32"


def why_no_bound(spec: Spec, settings: SolverSettings) -> str | None:
    if isinstance(settings, PaperSettings):
        return "solver=paper computes none"
    return nonlinearity(spec) if settings.relaxation else "solver.relaxation is false"


def capacity_for(problem: Problem, device: Device, precision: str, settings: SolverSettings) -> Capacity:
    particles = settings.swarm.particles
    if isinstance(settings, PaperSettings):
        return Capacity(1, 1, particles, problem.blocks, settings.samples)
    # Windows differ in cost, and spare ones even that out. Workers beyond the windows anneal chains of their own.
    windows = most_windows(problem.periods, 2 * device.workers)
    capacity = Capacity(1, windows, particles, min(problem.blocks, _LARGEST_MOVE))
    target = device.target(precision, problem.scenarios)
    one, two = (bytes_needed(problem, target, replace(capacity, chains=chains)) for chains in (1, 2))
    room = 1 + (device.free_bytes() - one) / (two - one)
    return replace(capacity, chains=max(int(min(device.workers / windows, room)), 1))


def bytes_to_search(problem: Problem, device: Device) -> int:
    """On the device, with the default settings."""
    precision = search_precision(problem, "auto")
    capacity = capacity_for(problem, device, precision, DefaultSettings())
    return bytes_needed(problem, device.target(precision, problem.scenarios), capacity)


def solve(problem: Problem, clusterings: list[Clustering], device: Device, search: Search) -> Outcome:
    settings, saved = search.settings, search.saved
    if saved and saved["finished"] == asdict(search.budget):
        (seconds, moves, *_), steps = saved["trace"][-1], saved["notes"].get("steps")
        best = plan_from(saved["best"], clusterings)
        return Outcome(best, seconds, moves, saved["bound"], saved["no_bound"], saved["trace"], steps)
    capacity = capacity_for(problem, device, search.precision, settings)
    engine = Engine(problem, clusterings, device, search.precision, capacity, search.seed)
    if isinstance(settings, DefaultSettings) and settings.relaxation:
        compile_relaxation(problem)
    run = Run(engine, search.budget, search.watchers)
    run.no_bound = why_no_bound(problem.spec, settings)
    is_paper = isinstance(settings, PaperSettings)
    start = random_plan(problem, clusterings, engine.random) if is_paper else empty_plan(problem, clusterings)
    given: Given = None
    if search.start_plan and _are_alike(search.start_plan.clusterings, clusterings):
        start, given = completed(problem, search.start_plan, search.start_plan.policy != NO_ROUTE), "plan"
    elif search.start is not None:
        start, given = replace(start, period=search.start), "schedule"
    for plan in (start, top_down(problem, start)):
        if fault := finiteness_fault(problem, engine.valuation(plan)):
            raise GpuoptError(f"{problem.study.source}: {fault}")
    scales = Scales(engine)
    if saved:
        run.resume(saved)
    if isinstance(settings, PaperSettings):
        solve_as_paper(run, start, settings)
    else:
        DefaultSolver(run, scales, settings).solve(start, given, search.threads)
    run.trace.append(run.trace_row())
    run.save(is_over=True)
    effort, steps = (run.seconds, run.moves * engine.chains), run.notes.get("steps")
    return Outcome(engine.plan(engine.best_slot), *effort, run.bound, run.no_bound, run.trace, steps, run.is_stopped)


def _are_alike(these: list[Clustering], those: list[Clustering]) -> bool:
    return all(np.array_equal(one.cluster, other.cluster) for one, other in zip(these, those, strict=True))
