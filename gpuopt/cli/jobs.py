"""One job of the command line, from its settings to its folder."""

import json
import logging
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from gpuopt.api import evaluate, optimize
from gpuopt.backend.cpu import Cpu
from gpuopt.bound.linearity import nonlinearity
from gpuopt.bound.pits import nested_pits
from gpuopt.cli import display
from gpuopt.cli.sharing import Share
from gpuopt.cli.stopping import stopping
from gpuopt.errors import GpuoptError
from gpuopt.files import replacing, writing
from gpuopt.first_study.write import write_first_study
from gpuopt.machine import usable_cores
from gpuopt.model.problem import build_problem
from gpuopt.model.scenarios import count_scenarios
from gpuopt.model.survey import warn_of_open_sides
from gpuopt.report.comparison import DESIGNS, comparison
from gpuopt.report.scenario_curve import scenario_curve, step_folder
from gpuopt.report.stored import read_summary
from gpuopt.report.write import write_report
from gpuopt.search.relaxed_start import bound_bytes
from gpuopt.search.solve import bytes_to_search
from gpuopt.storage.pit_folder import pit_table, write_pit_folder
from gpuopt.storage.run_folder import CHECKPOINT, FORMAT, SUMMARY, check_run_folder
from gpuopt.study.load import Study, holding_out, load_study, study_from, varied
from gpuopt.study.validation import Section, validate
from gpuopt.study.values import Count, Number

_HARDWARE = {"backend", "device", "threads"}
_SEARCH = {"solver", "time_limit", "iterations", "gap_limit", "seed", "start", "precision", "resume", "save_every"}

_log = logging.getLogger(__name__)


class _Settings(Section):
    task: Literal["optimize", "evaluate", "compare", "scenarios", "report", "pit", "check", "init"]
    study_file: str | None
    study: dict[str, Any] | None = None
    blocks: str | None
    plan: str | None
    start: str | None
    out: str | None
    resume: bool
    overwrite: bool
    hold_out: Count | None
    scenario_step: Annotated[Count, Field(ge=1)]
    revenue_factors: list[Annotated[Number, Field(gt=0)]]
    threads: Annotated[int, Field(ge=1, le=1024)] | None
    # The API checks these.
    solver: Any
    time_limit: Any
    iterations: Any
    gap_limit: Any
    save_every: Any
    seed: Any
    backend: Any
    device: Any
    precision: Any


@dataclass(frozen=True)
class _Job:
    settings: _Settings
    study: Study
    folder: Path
    stop_flag: Path | None


def run_job(given: Any, hydra_folder: Path, share: Share | None) -> None:
    """`share` is what a sweep gives each of its jobs."""
    settings = validate(_Settings, given, "command line")
    if share:
        device = settings.device if share.device is None else share.device
        settings = settings.model_copy(update={"threads": share.threads, "device": device})
    folder = hydra_folder if share or settings.out is None else Path(settings.out)
    with display.logging_to_terminal():
        _check_settings(settings, is_sweep=share is not None)
        if settings.blocks is not None:
            return _init(Path(settings.blocks), Path(settings.study_file or folder))
        if settings.task == "report":
            write_report(run := Path(settings.plan or folder))
            return print(f"Wrote {run / 'report.html'}")
        job = _Job(settings, _study(settings), folder, share.stop_flag if share else None)
        if settings.task != "check":
            is_family = settings.task in ("compare", "scenarios")
            is_carried_on = is_family and settings.resume and _task_of(folder) == settings.task
            if is_family and _task_of(folder) not in (None, settings.task):
                raise GpuoptError(f"{folder}: it holds the results of another task. Choose another 'out'.")
            check_run_folder(folder, settings.overwrite or is_carried_on, settings.resume)
        tasks = {"optimize": _optimize, "evaluate": _evaluate, "compare": _compare, "scenarios": _add_scenarios}
        (tasks | {"pit": _find_pits, "check": _check})[settings.task](job)


def _check_settings(settings: _Settings, is_sweep: bool) -> None:
    if (settings.blocks is None) == (settings.task == "init"):
        raise GpuoptError("task=init and blocks= go together: task=init blocks=FILE writes a first study.")
    if settings.plan is not None and settings.task not in ("evaluate", "report"):
        raise GpuoptError("plan= is for task=evaluate and task=report. To search from a plan, use start=.")
    if settings.plan is None and (settings.task == "evaluate" or (settings.task == "report" and not settings.out)):
        raise GpuoptError(f"task={settings.task} needs a plan. Add plan=FOLDER.")
    if settings.task == "report" and settings.plan and settings.out and Path(settings.plan) != Path(settings.out):
        raise GpuoptError("task=report writes into the plan's own folder. Drop out=.")
    if settings.resume and settings.out is None and not is_sweep:
        raise GpuoptError("resume=true needs the folder of the run to carry on. Add out=FOLDER.")
    if settings.resume and settings.overwrite:
        raise GpuoptError("resume=true carries a run on, and overwrite=true starts it afresh. Use one of them.")


def _study(settings: _Settings) -> Study:
    given = settings.study
    if settings.study_file is not None:
        if given and "mines" in given and "locations" in given and "quantities" in given:
            raise GpuoptError("study_file= and the experiment each give a whole study. Use one of them.")
        study = load_study(settings.study_file, given)
    elif given:
        study = study_from(given, "study", Path.cwd())
    else:
        raise GpuoptError("There is no study to run. Add study_file=FILE, or try +experiment=copper_small.")
    return study if settings.hold_out is None else holding_out(study, settings.hold_out)


def _task_of(folder: Path) -> str | None:
    return read_summary(folder).get("task", "optimize") if (folder / SUMMARY).exists() else None


def _init(blocks: Path, place: Path) -> None:
    path = place if place.suffix in (".yaml", ".yml") else place / "study.yaml"
    write_first_study(blocks, path)
    print(f"Wrote {path}. Edit the lines marked GUESS, then run task=check study_file={path}")


def _optimize(job: _Job) -> None:
    with stopping(job.stop_flag) as should_stop:
        with display.progress_display() as show:
            result = optimize(
                job.study,
                on_progress=show,
                should_stop=should_stop,
                checkpoint=job.folder / CHECKPOINT,
                **job.settings.model_dump(include=_SEARCH | _HARDWARE),
            )
        result.save(job.folder, overwrite=True)
        display.print_result(result, job.folder)


def _evaluate(job: _Job) -> None:
    result = evaluate(job.study, str(job.settings.plan), **job.settings.model_dump(include=_HARDWARE))
    result.save(job.folder, job.settings.overwrite)
    display.print_result(result, job.folder)


def _compare(job: _Job) -> None:
    study = _with_held_out(job)
    _optimize_each(job, {job.folder / design: varied(study, {"design": design}) for design in DESIGNS})
    display.print_comparison(_conclude(job.folder, comparison(job.folder)), job.folder)


def _add_scenarios(job: _Job) -> None:
    study, step = varied(_with_held_out(job), {"design": "stochastic"}), job.settings.scenario_step
    counts = sorted({1, *range(step, most := count_scenarios(study.spec), step), most})
    _optimize_each(job, {step_folder(job.folder, n): varied(study, {"scenarios": {"sample": n}}) for n in counts})
    display.print_scenario_curve(_conclude(job.folder, scenario_curve(job.folder, counts)), job.folder)


def _with_held_out(job: _Job) -> Study:
    mines = job.study.spec.mines.values()
    if any(mine.held_out for mine in mines):
        return job.study
    fewest = min((mine.realizations for mine in mines if mine.realizations > 1), default=0)
    if not fewest or job.settings.hold_out == 0:
        cure = "Drop hold_out=0." if fewest else "Give a mine several."
        raise GpuoptError(f"{job.study.source}: task={job.settings.task} needs realizations to hold out. {cure}")
    _log.info("Holding out the last %d realizations. hold_out=N chooses how many", count := max(fewest // 3, 1))
    return holding_out(job.study, count)


def _optimize_each(job: _Job, studies: dict[Path, Study]) -> None:
    for folder in studies:
        check_run_folder(folder, job.settings.overwrite, job.settings.resume)
    for folder, study in studies.items():
        _log.info("Planning %s", folder)
        _optimize(_Job(job.settings, study, folder, job.stop_flag))
        if not read_summary(folder)["held_out"]:
            raise GpuoptError(f"{folder}: its plan could not be valued on the held-out realizations. See the warning.")


def _conclude(folder: Path, summary: dict[str, Any]) -> dict[str, Any]:
    with writing(folder), replacing(folder / SUMMARY) as draft:
        draft.write_text(json.dumps({"format": FORMAT, **summary}, indent=1) + "\n")
    write_report(folder)
    return summary


def _find_pits(job: _Job) -> None:
    problem = build_problem(job.study, job.settings.threads)
    started = time.perf_counter()
    pits = nested_pits(problem, job.settings.revenue_factors, job.settings.threads or usable_cores())
    warn_of_open_sides(problem, pits.first_factor <= 1)
    write_pit_folder(job.folder, problem, pits, time.perf_counter() - started, job.settings.overwrite)
    display.print_pits(pit_table(problem, pits), job.folder)


def _check(job: _Job) -> None:
    problem = build_problem(job.study, job.settings.threads)
    reason = nonlinearity(problem.spec)
    if not reason:
        warn_of_open_sides(problem, nested_pits(problem, [], usable_cores()).first_factor <= 1)
    deposits = [*problem.deposits, *(problem.held_out.deposits if problem.held_out else ())]
    blocks = sum(deposit.amounts.nbytes for deposit in deposits)
    display.print_survey(problem, blocks + bytes_to_search(problem, Cpu()) + bound_bytes(problem), reason)
