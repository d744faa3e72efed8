"""The two tasks: optimize a study, and evaluate a plan."""

import logging
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from gpuopt.api.result import Result
from gpuopt.backend.choice import Hardware
from gpuopt.backend.device import Device
from gpuopt.backend.engine import Engine
from gpuopt.backend.memory import Capacity
from gpuopt.errors import GpuoptError
from gpuopt.machine import usable_cores
from gpuopt.model import reference
from gpuopt.model.feasibility import OWN_TOLERANCE, READ_TOLERANCE, finiteness_fault, hard_limit_fault
from gpuopt.model.plan import Plan, Valuation
from gpuopt.model.policy import clusters_mined, completed
from gpuopt.model.problem import Problem, build_problem
from gpuopt.model.survey import warn_of_open_sides
from gpuopt.search.held_out import carried_over, why_untestable
from gpuopt.search.run import Budget, Progress, Watchers
from gpuopt.search.settings import solver_settings
from gpuopt.search.solve import Outcome, Search, search_precision, solve, why_no_bound
from gpuopt.search.streams import HASTY_STEPS, THOROUGH_STEPS
from gpuopt.storage.keeper import Keeper
from gpuopt.storage.read_plan import read_plan
from gpuopt.storage.read_start import read_start
from gpuopt.storage.valued import Valued
from gpuopt.study.load import Study, load_study
from gpuopt.study.validation import Section, validate

__all__ = ["GpuoptError", "Progress", "Result", "Study", "evaluate", "load_study", "optimize"]

Backend = Literal["auto", "cuda", "cpu", "numpy"]
Precision = Literal["auto", "float32", "float64"]
DEFAULT_TIME_LIMIT = 60.0
SAVE_EVERY = 20.0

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
    save_every: Annotated[float, Field(gt=0, le=30)] = SAVE_EVERY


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
    """Search for the best plan. docs/python.md describes the arguments."""
    given = {
        "time_limit": time_limit,
        "iterations": iterations,
        "gap_limit": gap_limit,
        "seed": seed,
        "precision": precision,
        "save_every": save_every,
    }
    options = validate(_Options, {"backend": backend, "device": device, "threads": threads, **given}, "settings")
    settings, hardware = solver_settings(solver), Hardware(options.backend, options.device, options.threads)
    if options.gap_limit is not None and (reason := why_no_bound(study.spec, settings)):
        _log.warning("gap_limit cannot stop this run, which has no bound: %s", reason)
    if resume and checkpoint is None:
        raise GpuoptError("settings: resume needs a checkpoint. Name its file.")
    problem = build_problem(study, options.threads)
    keeper = Keeper(problem, None if checkpoint is None else Path(checkpoint), settings, options.seed, resume)
    time_limit = options.time_limit or (None if options.iterations else DEFAULT_TIME_LIMIT)
    is_under_way = keeper.saved and keeper.saved["notes"]
    schedule, start_plan = (None, None) if start is None or is_under_way else read_start(problem, Path(start))
    search = Search(
        settings=settings,
        budget=Budget(time_limit, options.iterations, options.gap_limit),
        threads=options.threads or usable_cores(),
        seed=options.seed,
        precision=search_precision(problem, options.precision),
        watchers=Watchers(on_progress, should_stop or bool, keeper.keep if checkpoint else None, options.save_every),
        start=schedule,
        start_plan=start_plan,
        saved=keeper.saved,
    )
    _log.info("%s blocks, %d scenarios, %d periods", f"{problem.blocks:,}", problem.scenarios, problem.periods)

    def search_on(chosen: Device) -> tuple[Outcome, str]:
        outcome = solve(problem, keeper.clusterings(chosen.fit_clusters), chosen, search)
        return outcome, "numpy" if options.backend == "numpy" else chosen.name

    with keeper.claiming():
        outcome, used = hardware.run(search_on)
    plan = completed(problem, outcome.plan, clusters_mined(problem, outcome.plan))
    # The reference has the last word: it is in float64, and owes nothing to the search's device.
    valuation = _finite(problem, reference.value_plan(problem, plan))
    if fault := hard_limit_fault(problem, valuation, OWN_TOLERANCE):
        cure = "Relax the limit, give it a cost in place of 'hard', or allow more time."
        raise GpuoptError(
            f"{study.source}: no plan was found that meets the hard limits. In the nearest, {fault}. "
            + ("The run was stopped early: resume it." if outcome.is_stopped else cure)
        )
    warn_of_open_sides(problem, plan.period < problem.periods)
    facts: dict[str, Any] = {"bound": outcome.bound, "no_bound": outcome.no_bound, "backend": used, "seed": search.seed}
    facts |= {"seconds": outcome.seconds, "moves": outcome.moves, "precision": search.precision}
    facts |= {"solver": settings.model_dump(), "stopped": outcome.is_stopped, "scenario_steps": outcome.scenario_steps}
    tested = _tested(problem, plan, hardware, search.precision, HASTY_STEPS if outcome.is_stopped else THOROUGH_STEPS)
    return Result(Valued(problem, plan, valuation), tested, facts, outcome.trace)


def evaluate(
    study: Study, plan: str | Path, *, backend: Backend = "auto", device: int | None = None, threads: int | None = None
) -> Result:
    """Value the plan in a folder, or a MineLib .sol, exactly as it is given."""
    options = validate(_Options, {"backend": backend, "device": device, "threads": threads}, "settings")
    hardware, problem = (
        Hardware(options.backend, options.device, options.threads),
        build_problem(study, options.threads),
    )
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
    facts = {"backend": used, "seed": None, "seconds": time.perf_counter() - started}
    tested = _tested(problem, decisions, hardware, search_precision(problem, "auto"), THOROUGH_STEPS)
    return Result(Valued(problem, decisions, valuation), tested, facts)


def _tested(problem: Problem, plan: Plan, hardware: Hardware, precision: str, steps: int) -> Valued | None:
    """On the held-out realizations. No fault of theirs may cost the user the plan."""
    if (unseen := problem.held_out) is None:
        return None
    if not (fault := why_untestable(problem, plan)):
        precision = search_precision(unseen, "float64" if precision == "float64" else "auto")
        carried = hardware.run(lambda chosen: carried_over(problem, plan, unseen, chosen, precision, steps))
        valuation = reference.value_plan(unseen, carried)
        if not (fault := finiteness_fault(unseen, valuation)):
            return Valued(unseen, carried, valuation)
    _log.warning("The held-out realizations were not valued: %s", fault)
    return None


def _finite(problem: Problem, valuation: Valuation) -> Valuation:
    if fault := finiteness_fault(problem, valuation):
        raise GpuoptError(f"{problem.study.source}: {fault}")
    return valuation
