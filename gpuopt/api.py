"""The two tasks: optimize a study, and evaluate a plan."""

import logging
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from gpuopt.backend import reference
from gpuopt.backend.choice import Hardware
from gpuopt.backend.device import Device
from gpuopt.backend.engine import Engine
from gpuopt.backend.memory import Capacity
from gpuopt.errors import GpuoptError
from gpuopt.machine import usable_cores
from gpuopt.model.clusters import cluster_deposit
from gpuopt.model.feasibility import OWN_TOLERANCE, READ_TOLERANCE, finiteness_fault, hard_limit_fault
from gpuopt.model.plan import Valuation
from gpuopt.model.problem import Problem, build_problem
from gpuopt.model.survey import warn_of_open_sides
from gpuopt.results.read_plan import read_plan, read_start
from gpuopt.results.result import Result
from gpuopt.search.run import Budget, Progress
from gpuopt.search.settings import solver_settings
from gpuopt.search.solve import Outcome, Search, search_precision, solve, why_no_bound
from gpuopt.study.load import Study, load_study
from gpuopt.study.validation import Section, validate

__all__ = ["GpuoptError", "Progress", "Result", "Study", "evaluate", "load_study", "optimize"]

Backend = Literal["auto", "cuda", "cpu", "numpy"]
Precision = Literal["auto", "float32", "float64"]
DEFAULT_TIME_LIMIT = 60.0

_log = logging.getLogger(__name__)


class _Options(Section):
    backend: Backend
    device: Annotated[int, Field(ge=0)] | None
    threads: Annotated[int, Field(ge=1, le=1024)] | None
    time_limit: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    iterations: Annotated[int, Field(ge=1)] | None = None
    gap_limit: Annotated[float, Field(ge=0, lt=1)] | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    precision: Precision = "auto"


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
) -> Result:
    """Search for the best plan. The arguments are the command line's keys; see docs/command-line.md."""
    given = {
        "time_limit": time_limit,
        "iterations": iterations,
        "gap_limit": gap_limit,
        "seed": seed,
        "precision": precision,
    }
    options = validate(_Options, {"backend": backend, "device": device, "threads": threads, **given}, "settings")
    settings, hardware = solver_settings(solver), Hardware(options.backend, options.device, options.threads)
    if options.gap_limit is not None and (reason := why_no_bound(study.spec, settings)):
        _log.warning("gap_limit cannot stop this run, which has no bound: %s", reason)
    problem = build_problem(study)
    time_limit = options.time_limit or (None if options.iterations else DEFAULT_TIME_LIMIT)
    search = Search(
        settings=settings,
        budget=Budget(time_limit, options.iterations, options.gap_limit),
        threads=options.threads or usable_cores(),
        seed=options.seed,
        precision=search_precision(problem, options.precision),
        start=None if start is None else read_start(problem, Path(start)),
        on_progress=on_progress,
    )
    _log.info("%s blocks, %d scenarios, %d periods", f"{problem.blocks:,}", problem.scenarios, problem.periods)

    def search_on(chosen: Device) -> tuple[Outcome, str]:
        clusterings = [cluster_deposit(study.spec, deposit, chosen.fit_clusters) for deposit in problem.deposits]
        return solve(problem, clusterings, chosen, search), "numpy" if options.backend == "numpy" else chosen.name

    outcome, used = hardware.run(search_on)
    # The reference has the last word: it is in float64, and owes nothing to the search's device.
    valuation = _finite(problem, reference.value_plan(problem, outcome.plan))
    if fault := hard_limit_fault(problem, valuation, OWN_TOLERANCE):
        raise GpuoptError(
            f"{study.source}: no plan was found that meets the hard limits. In the nearest, {fault}. "
            "Relax the limit, give it a cost in place of 'hard', or allow more time."
        )
    warn_of_open_sides(problem, outcome.plan.period < problem.periods)
    facts = {"bound": outcome.bound, "no_bound": outcome.no_bound, "backend": used, "seed": search.seed}
    effort = {"seconds": outcome.seconds, "moves": outcome.moves, "precision": search.precision}
    return Result(problem, outcome.plan, valuation, {**facts, **effort, "solver": settings.model_dump()})


def evaluate(
    study: Study, plan: str | Path, *, backend: Backend = "auto", device: int | None = None, threads: int | None = None
) -> Result:
    """Value the plan in a folder, or a MineLib .sol, exactly as it is given."""
    options = validate(_Options, {"backend": backend, "device": device, "threads": threads}, "settings")
    hardware, problem = Hardware(options.backend, options.device, options.threads), build_problem(study)
    decisions = read_plan(problem, Path(plan))
    started = time.perf_counter()

    def value_on(chosen: Device) -> tuple[Valuation, str]:
        return Engine(problem, decisions.clusterings, chosen, "float64", Capacity()).valuation(decisions), chosen.name

    if options.backend == "numpy" or decisions.fractions is not None:  # the kernels know only whole blocks
        valuation, used = reference.value_plan(problem, decisions), "numpy"
    else:
        valuation, used = hardware.run(value_on)
    if fault := hard_limit_fault(problem, _finite(problem, valuation), READ_TOLERANCE):
        raise GpuoptError(f"{plan}: the plan breaks a hard limit: {fault}. Change the plan or relax the limit.")
    return Result(
        problem, decisions, valuation, {"backend": used, "seed": None, "seconds": time.perf_counter() - started}
    )


def _finite(problem: Problem, valuation: Valuation) -> Valuation:
    if fault := finiteness_fault(problem, valuation):
        raise GpuoptError(f"{problem.study.source}: {fault}")
    return valuation
