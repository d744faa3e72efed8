"""One job of the command line, from its settings to its folder."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from gpuopt import api
from gpuopt.api.settings import checked
from gpuopt.cli import display
from gpuopt.cli.sharing import Share
from gpuopt.cli.stopping import stopping
from gpuopt.errors import GpuoptError
from gpuopt.storage.run_folder import CHECKPOINT, check_run_folder
from gpuopt.study.load import Study, holding_out, study_from
from gpuopt.study.validation import Section, validate

_HARDWARE = {"backend", "device", "threads"}
_SEARCH = {"solver", "time_limit", "iterations", "gap_limit", "seed", "start", "precision", "resume", "save_every"}
_PLAN_TASKS = {"evaluate": api.evaluate, "operate": api.operate}


class _Settings(Section):
    task: Literal["optimize", "evaluate", "operate", "compare", "scenarios", "report", "pit", "check", "init"]
    study_file: str | None
    study: dict[str, Any] | None = None
    blocks: str | None
    plan: str | None
    start: str | None
    out: str | None
    resume: bool
    overwrite: bool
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
    threads: Any
    hold_out: Any
    scenario_step: Any
    revenue_factors: Any


@dataclass(frozen=True)
class _Job:
    settings: _Settings
    folder: Path
    stop_flag: Path | None

    def arguments(self, names: set[str]) -> dict[str, Any]:
        """These settings, as keyword arguments for the API."""
        return self.settings.model_dump(include=names)


def run_job(given: Any, hydra_folder: Path, share: Share | None) -> None:
    """Run the task that these settings name. `share` is what a sweep gives each of its jobs."""
    settings = validate(_Settings, given, "command line")
    ranged = {"threads", "hold_out", "scenario_step", "revenue_factors"}  # refused even where the task ignores them
    settings = settings.model_copy(update=checked(**settings.model_dump(include=ranged)).model_dump(include=ranged))
    if share:
        device = settings.device if share.device is None else share.device
        settings = settings.model_copy(update={"threads": share.threads, "device": device})
    folder = hydra_folder if share or settings.out is None else Path(settings.out)
    with display.logging_to_terminal():
        _check_settings(settings, is_sweep=share is not None)
        _TASKS[settings.task](_Job(settings, folder, share.stop_flag if share else None))


def _check_settings(settings: _Settings, is_sweep: bool) -> None:
    if (settings.blocks is None) == (settings.task == "init"):
        raise GpuoptError("task=init and blocks= go together: task=init blocks=FILE writes a first study.")
    if settings.plan is not None and settings.task not in (*_PLAN_TASKS, "report"):
        raise GpuoptError(
            "plan= is for task=evaluate, task=operate and task=report. To search from a plan, use start=."
        )
    if settings.plan is None and (settings.task in _PLAN_TASKS or (settings.task == "report" and not settings.out)):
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
        study = api.load_study(settings.study_file, given)
    elif given:
        study = study_from(given, "study", Path.cwd())
    else:
        raise GpuoptError("There is no study to run. Add study_file=FILE, or try +experiment=copper_mine_small.")
    return study if settings.hold_out is None else holding_out(study, settings.hold_out)


def _optimize(job: _Job) -> None:
    study, arguments = _study(job.settings), job.arguments(_SEARCH | _HARDWARE)
    check_run_folder(job.folder, job.settings.overwrite, job.settings.resume)
    with stopping(job.stop_flag) as request:
        with display.ProgressDisplay() as progress:
            checkpoint = job.folder / CHECKPOINT
            result = api.optimize(
                study, on_progress=progress.show, should_stop=request, checkpoint=checkpoint, **arguments
            )
        result.save(job.folder, overwrite=True)
        display.print_result(result, job.folder)


def _value_plan(job: _Job) -> None:
    study = _study(job.settings)
    check_run_folder(job.folder, job.settings.overwrite, job.settings.resume)
    result = _PLAN_TASKS[job.settings.task](study, str(job.settings.plan), **job.arguments(_HARDWARE))
    result.save(job.folder, job.settings.overwrite)
    display.print_result(result, job.folder)


def _compare(job: _Job) -> None:
    display.print_comparison(_several_plans(job, api.compare, set()), job.folder)


def _scenarios(job: _Job) -> None:
    display.print_scenario_curve(_several_plans(job, api.scenario_curve, {"scenario_step"}), job.folder)


def _several_plans(job: _Job, task: Callable[..., dict[str, Any]], own_settings: set[str]) -> dict[str, Any]:
    study = _study(job.settings)
    arguments = job.arguments(_SEARCH | _HARDWARE | {"hold_out", "overwrite"} | own_settings)
    with stopping(job.stop_flag) as request, display.ProgressDisplay() as progress:

        def on_plan(result: api.Result, folder: Path) -> None:
            progress.clear()
            display.print_result(result, folder, out=job.folder)
            request.end_search()

        return task(study, job.folder, on_progress=progress.show, should_stop=request, on_plan=on_plan, **arguments)


def _report(job: _Job) -> None:
    print(f"Wrote {api.write_report(job.settings.plan or job.folder)}")


def _pit(job: _Job) -> None:
    study = _study(job.settings)
    check_run_folder(job.folder, job.settings.overwrite, job.settings.resume)
    pits = api.pits(study, **job.arguments({"revenue_factors", "threads"}))
    pits.save(job.folder, job.settings.overwrite)
    display.print_pits(pits.table.to_pylist(), job.folder)


def _check(job: _Job) -> None:
    display.print_survey(api.check(_study(job.settings), threads=job.settings.threads))


def _init(job: _Job) -> None:
    path = api.init_study(str(job.settings.blocks), job.settings.study_file or job.folder)
    print(f"Wrote {path}. Edit the lines marked GUESS, then run task=check study_file={path}")


_TASKS = {
    "optimize": _optimize,
    **dict.fromkeys(_PLAN_TASKS, _value_plan),
    "compare": _compare,
    "scenarios": _scenarios,
    "report": _report,
    "pit": _pit,
    "check": _check,
    "init": _init,
}
