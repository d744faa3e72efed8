"""The tasks that give one plan: `optimize` and `evaluate`."""

import logging
import time
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from gpuopt.api.reading import read_problem
from gpuopt.api.result import Result
from gpuopt.api.settings import SAVE_EVERY, Backend, Precision, checked
from gpuopt.backend.devices.device import Device, DeviceTooSmall
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.backend.engine.engine import Engine
from gpuopt.diagnostics.outcome import warn_of_plan
from gpuopt.expressions.parser import milestone_of
from gpuopt.hardware.choice import Hardware
from gpuopt.hardware.throughput import moves_per_second, pace_key
from gpuopt.loading.study import Study
from gpuopt.plans import reference
from gpuopt.plans.feasibility import (
    OWN_TOLERANCE,
    READ_TOLERANCE,
    finiteness_fault,
    hard_limit_fault,
    require_finite,
    slope_fault,
    timing_fault,
)
from gpuopt.plans.plan import Plan, Valuation
from gpuopt.plans.policy import clusters_mined, completed
from gpuopt.plans.valued import Valued
from gpuopt.problem.clusters import Clustering, KMeansFit, cluster_deposit, fit_on_cpu
from gpuopt.problem.problem import Problem
from gpuopt.problem.summary import warn_of_open_sides
from gpuopt.pushbacks.schedule_constraints import pushback_fault, warn_of_pushbacks
from gpuopt.search.held_out import carried_over, why_untestable
from gpuopt.search.recourse.operated import operated
from gpuopt.search.recourse.rule_kernels import Operator
from gpuopt.search.run.budget import Budget, Progress
from gpuopt.search.run.run import Snapshot, Watchers
from gpuopt.search.solve import Outcome, Search, search_precision, solve
from gpuopt.search.solvers import choose_solver
from gpuopt.storage.checkpoint.checkpoint import Checkpoint
from gpuopt.storage.read_plan import read_plan
from gpuopt.storage.read_start import read_start
from gpuopt.storage.run_folder import check_room, claiming
from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import WriteError
from gpuopt.support.machine import usable_cores
from gpuopt.support.warnings import collecting, warn

_DEFAULT_TIME_LIMIT = 60.0  # seconds

_log = logging.getLogger(__name__)


@collecting()
def optimize(
    study: Study,
    *,
    time_limit: float | None = None,
    iterations: int | None = None,
    gap_limit: float | None = None,
    seed: int = 0,
    solver: str | Mapping[str, Any] = "default",
    start: str | Path | None = None,
    backend: Backend = "auto",
    device: int | None = None,
    precision: Precision = "auto",
    threads: int | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
    save_every: float = SAVE_EVERY,
) -> Result:
    """Search for the best plan, for `time_limit` seconds or `iterations` moves; for a minute if neither is given.

    docs/python.md describes every argument.
    """
    settings = checked(
        backend=backend,
        device=device,
        threads=threads,
        time_limit=time_limit,
        iterations=iterations,
        gap_limit=gap_limit,
        seed=seed,
        precision=precision,
        save_every=save_every,
    )
    chosen, hardware = choose_solver(solver), Hardware(settings.backend, settings.device, settings.threads)
    if study.spec.has_pushbacks and not chosen.keeps_pushbacks:
        raise GpuoptError(f"{study.source}: solver={chosen.name} cannot keep 'pushbacks'. Use solver=default.")
    if settings.gap_limit is not None and (reason := chosen.why_no_bound(study.spec)):
        warn(f"gap_limit cannot stop this run, which has no bound: {reason}")
    if resume and checkpoint is None:
        raise GpuoptError("settings: resume needs a checkpoint. Name its file.")
    problem = read_problem(study, settings.threads)
    file = None if checkpoint is None else Checkpoint(Path(checkpoint), problem, chosen, settings.seed)
    saved = _saved_in(file) if file and resume else None
    if file:
        check_room(file.path.parent, problem)
    has_taken_in_start = saved and saved.place.solver_state is not None
    given = None if start is None or has_taken_in_start else read_start(problem, Path(start))
    seconds = settings.time_limit or (None if settings.iterations else _DEFAULT_TIME_LIMIT)
    search = Search(
        solver=chosen,
        budget=Budget(seconds, settings.iterations, settings.gap_limit),
        threads=settings.threads or usable_cores(),
        seed=settings.seed,
        precision=search_precision(problem, settings.precision),
        watchers=Watchers(on_progress, should_stop, partial(_save, file) if file else None, settings.save_every),
        start_schedule=given.period if given else None,
        start_design=given.pushback if given else None,
        start_plan=given.plan if given else None,
        saved=saved,
    )
    _log.info("%s blocks, %d scenarios, %d periods", f"{problem.blocks:,}", problem.scenarios, problem.periods)

    with claiming(file.path.parent) if file else nullcontext():
        outcome, used = _searched(problem, search, hardware)
    used = "numpy" if settings.backend == "numpy" else used
    own = _confirmed(problem, outcome, hardware)
    warn_of_open_sides(problem, own.plan.period < problem.periods)
    warn_of_pushbacks(problem, own.plan)
    warn_of_plan(problem, own.plan, own.valuation, search.threads)
    tested = on_held_out(problem, own.plan, hardware, search.precision, is_hasty=outcome.is_stopped)
    return Result(own, tested, _facts(own, search, outcome, used), outcome.trace)


@collecting()
def evaluate(
    study: Study, plan: str | Path, *, backend: Backend = "auto", device: int | None = None, threads: int | None = None
) -> Result:
    """Value the plan in a folder, or a MineLib .sol, exactly as it is given. One that breaks a rule is refused."""
    settings = checked(backend=backend, device=device, threads=threads)
    hardware = Hardware(settings.backend, settings.device, settings.threads)
    problem = read_problem(study, settings.threads)
    decisions = read_plan(problem, Path(plan))
    started = time.perf_counter()

    def value_on(each: Device) -> tuple[Valuation, str]:
        engine = Engine(problem, decisions.clusterings, each, "float64", Capacity())
        engine.load(decisions)
        return engine.valuation(), each.name

    # The kernels know only whole blocks, no diversions but those that they make themselves, and of a closure's cost
    # the sum but not the period.
    is_plain = decisions.fractions is None and decisions.diversions is None and not problem.spec.has_rule
    is_plain &= not any(milestone_of(quantity.value.term) for quantity in problem.spec.quantities.values())
    if settings.backend == "numpy" or not is_plain:
        valuation, used = reference.value_plan(problem, decisions), "numpy"
    else:
        valuation, used = hardware.run(value_on)
    require_finite(problem, valuation)
    if fault := hard_limit_fault(problem, valuation, READ_TOLERANCE):
        raise GpuoptError(f"{plan}: the plan breaks a hard limit: {fault}. Change the plan or relax the limit.")
    facts = {"backend": used, "seed": None, "seconds": time.perf_counter() - started}
    warn_of_plan(problem, decisions, valuation, settings.threads or usable_cores())
    tested = on_held_out(problem, decisions, hardware, search_precision(problem, "auto"), is_hasty=False)
    return Result(Valued(problem, decisions, valuation), tested, facts)


def _searched(problem: Problem, search: Search, hardware: Hardware) -> tuple[Outcome, str]:
    """The outcome, and the back end that it ended on. If a GPU fails, the CPU goes on from the last snapshot."""
    latest, solver, precision = search.saved, search.solver, search.precision

    def clustered(fit: KMeansFit = fit_on_cpu) -> list[Clustering]:
        known = latest.best.plan if latest else search.start_plan
        return known.clusterings if known else [cluster_deposit(problem.spec, each, fit) for each in problem.deposits]

    def save(snapshot: Snapshot) -> None:
        nonlocal latest
        latest = snapshot
        if search.watchers.save:
            search.watchers.save(snapshot)

    def search_on(device: Device) -> tuple[Outcome, str]:
        watchers = search.watchers if device.is_host else replace(search.watchers, save=save)
        resumed = replace(search, watchers=watchers, saved=latest)
        return solve(problem, clustered(device.fit_clusters), device, resumed), device.name

    hardware.take_the_faster(
        partial(pace_key, problem, solver, precision),
        lambda device: moves_per_second(problem, clustered(), solver, precision, device),
    )
    return hardware.run(search_on)


def _save(file: Checkpoint, snapshot: Snapshot) -> None:
    try:
        file.write(snapshot)
    except WriteError as error:
        warn(f"{error.fault}, so a checkpoint was not saved. The search goes on.")


def _saved_in(file: Checkpoint) -> Snapshot | None:
    if not file.path.exists():
        _log.info("There is no %s to resume from, so the search begins", file.path)
        return None
    saved = file.read()
    _log.info("Resuming after %.0f s of search", saved.place.seconds)
    return saved


def _confirmed(problem: Problem, outcome: Outcome, hardware: Hardware) -> Valued:
    """The search's plan, valued by the reference: that is in float64, and owes nothing to the search's device."""
    plan = completed(problem, outcome.plan, clusters_mined(problem, outcome.plan))
    checks = (slope_fault, timing_fault, pushback_fault) if problem.spec.has_pushbacks else ()
    if fault := next(filter(None, (check(problem, plan) for check in checks)), None):
        raise RuntimeError(f"The search went wrong, which is a fault in gpuopt: {fault}")
    if problem.spec.has_rule:
        plan, valuation = hardware.run(lambda each: operated(problem, plan, Operator(problem, each), sets_policy=True))
    else:
        valuation = reference.value_plan(problem, plan)
    require_finite(problem, valuation)
    if fault := hard_limit_fault(problem, valuation, OWN_TOLERANCE):
        cure = "Relax the limit, give it a cost in place of 'hard', or allow more time."
        raise GpuoptError(
            f"{problem.study.source}: no plan was found that meets the hard limits. In the nearest, {fault}. "
            + ("The run was stopped early: resume it." if outcome.is_stopped else cure)
        )
    return Valued(problem, plan, valuation)


def _facts(own: Valued, search: Search, outcome: Outcome, backend: str) -> dict[str, Any]:
    """What the summary says of the search."""
    steps = outcome.scenario_steps
    # A plan with pushbacks is a free one too.
    free = outcome.free_objective and max(outcome.free_objective, own.valuation.objective)
    costs = {"free_objective": free, "design_bound": outcome.design_bound}
    return {
        "bound": outcome.bound,
        "no_bound": outcome.no_bound,
        **(costs if own.problem.spec.has_pushbacks else {}),
        "backend": backend,
        "seed": search.seed,
        "seconds": outcome.trace[-1].seconds,
        "moves": outcome.trace[-1].moves,
        "precision": search.precision,
        "solver": search.solver.model_dump(),
        "stopped": outcome.is_stopped,
        "scenario_steps": None if steps is None else [[step.scenarios, step.objective] for step in steps],
    }


def on_held_out(problem: Problem, plan: Plan, hardware: Hardware, precision: str, is_hasty: bool) -> Valued | None:
    """The plan on the held-out realizations, if there are any. A fault there is only a warning, so the plan is kept."""
    if (unseen := problem.held_out) is None:
        return None
    if not (fault := why_untestable(problem, plan)):
        precision = search_precision(unseen, "float64" if precision == "float64" else "auto")
        try:
            carried = hardware.run(lambda device: carried_over(problem, plan, unseen, device, precision, is_hasty))
            valuation = reference.value_plan(unseen, carried)
            if not (fault := finiteness_fault(unseen, valuation)):
                return Valued(unseen, carried, valuation)
        except (DeviceTooSmall, MemoryError):
            fault = "the memory ran out. Hold out fewer, with task=evaluate on this plan."
    warn(f"The held-out realizations were not valued: {fault}")
    return None
