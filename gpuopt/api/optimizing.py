"""`optimize`: the search for a plan."""

import logging
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from gpuopt.api.held_out import on_held_out
from gpuopt.api.reading import read_problem
from gpuopt.api.result import Result
from gpuopt.api.settings import SAVE_EVERY, Backend, Precision, checked
from gpuopt.api.spare_periods import without_spare_periods
from gpuopt.batching.member import current_member
from gpuopt.diagnostics.outcome import warn_of_plan
from gpuopt.diagnostics.pit import warn_of_open_sides, warn_of_pushbacks
from gpuopt.diagnostics.start import warn_if_below_start
from gpuopt.loading.study import Study
from gpuopt.plans.valued import Valued
from gpuopt.search.confirmation import confirmed
from gpuopt.search.run.budget import Budget, Progress
from gpuopt.search.run.snapshot import Snapshot
from gpuopt.search.run.watchers import Watchers
from gpuopt.search.solve import Outcome, Search, search_precision
from gpuopt.search.solvers import choose_solver
from gpuopt.storage.checkpoint.checkpoint import Checkpoint
from gpuopt.storage.claims import Claim
from gpuopt.storage.read_start import read_start
from gpuopt.storage.run_folder import check_room
from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import WriteError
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

    docs/reference/python.md describes every argument.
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
    chosen, member = choose_solver(solver), current_member()
    hardware = member.hardware(*settings.machine)
    if study.spec.has_pushbacks and not chosen.keeps_pushbacks:
        raise GpuoptError(f"{study.source}: solver={chosen.name} cannot keep 'pushbacks'. Use solver=default.")
    if settings.gap_limit is not None and (reason := chosen.why_no_bound(study.model)):
        warn(f"gap_limit cannot stop this run, which has no bound: {reason}")
    if resume and checkpoint is None:
        raise GpuoptError("settings: resume needs a checkpoint. Name its file.")
    problem = read_problem(study, settings.threads)
    file = None if checkpoint is None else Checkpoint(Path(checkpoint), problem, chosen, settings.seed)
    saved = _saved_in(file) if file and resume else None
    if file:
        check_room(file.path.parent, problem)
    if start is None and (departure := study.spec.departure):
        start = study.path(departure.plan)
    has_taken_in_start = saved and saved.place.solver_state is not None
    given = None if start is None or has_taken_in_start else read_start(problem, Path(start))
    seconds = settings.time_limit or (None if settings.iterations else _DEFAULT_TIME_LIMIT)
    search = Search(
        solver=chosen,
        budget=Budget(seconds, settings.iterations, settings.gap_limit),
        threads=hardware.threads,
        seed=settings.seed,
        precision=search_precision(problem, settings.precision),
        watchers=Watchers(on_progress, should_stop, partial(_save, file) if file else None, settings.save_every),
        start_schedule=given.period if given else None,
        start_design=given.pushbacks if given else None,
        start_plan=given.plan if given else None,
        saved=saved,
    )
    _log.info("%s blocks, %d scenarios, %d periods", f"{problem.blocks:,}", problem.scenarios, problem.periods)

    with Claim(file.path.parent).held() if file else nullcontext():
        outcome, used = without_spare_periods(problem, search, partial(member.searched, hardware=hardware))
        used = "numpy" if settings.backend == "numpy" else used
        own = confirmed(problem, outcome, hardware.cpu, search.threads)
        warn_of_open_sides(problem, own.plan.period < problem.periods)
        warn_of_pushbacks(problem, own.plan)
        warn_of_plan(problem, own.plan, own.valuation, search.threads)
        if given and start:
            warn_if_below_start(problem, own.valuation.objective, Path(start), given.stored, given.lost)
        tested = on_held_out(problem, own.plan, hardware, search.precision, is_hasty=outcome.is_stopped)
        return Result(own, tested, _facts(own, search, outcome, used), outcome.trace)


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


def _facts(own: Valued, search: Search, outcome: Outcome, backend: str) -> dict[str, Any]:
    """What the summary says of the search."""
    return {
        "bound": outcome.bound,
        "no_bound": outcome.no_bound,
        "backend": backend,
        "seed": search.seed,
        "seconds": outcome.trace[-1].seconds,
        "moves": outcome.trace[-1].moves,
        "precision": search.precision,
        "solver": search.solver.model_dump(),
        "stopped": outcome.is_stopped,
        "scenario_steps": None,
        **search.solver.facts(outcome.solver_state, own, outcome.bound),
    }
