"""One job of the command line, from its settings to its folder."""

import shlex
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpuopt import api
from gpuopt.api.drafting import first_study
from gpuopt.api.reading import study_of_run
from gpuopt.api.settings import checked
from gpuopt.cli import display
from gpuopt.cli.settings import Settings
from gpuopt.cli.sharing import Share
from gpuopt.cli.stopping import stopping
from gpuopt.loading.study import Study, holding_out, refuse_idle_overrides, study_from
from gpuopt.search.run.budget import Progress
from gpuopt.storage.claims import require_unclaimed
from gpuopt.storage.run_folder import CHECKPOINT, check_run_folder, holds_results, require_departure_kept, write_summary
from gpuopt.study.validation import validate
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import warn

_HARDWARE = {"backend", "device", "threads"}
SEARCH = _HARDWARE | {"solver", "time_limit", "iterations", "gap_limit", "seed", "start", "precision"}
SEARCH |= {"resume", "save_every"}
_PLAN_TASKS = {"evaluate": api.evaluate, "operate": api.operate}
# The keys that only some tasks take, and then those that each task cannot do without.
_TASKS_OF = dict.fromkeys(("after", "scenario", "surface"), "advance") | {"against": "diff", "inputs": "sensitivity"}
_NEEDED = {"advance": {"plan": "FOLDER", "after": "PERIOD"}, "diff": {"plan": "NEW_FOLDER", "against": "OLD_FOLDER"}}


@dataclass(frozen=True)
class Job:
    settings: Settings
    folder: Path
    stop_flag: Path | None
    added_constants: Collection[str]  # by the command line, to an experiment

    def arguments(self, names: set[str]) -> dict[str, Any]:
        """These settings, as keyword arguments for the API."""
        return self.settings.model_dump(include=names)


def run_job(given: Any, hydra_folder: Path, share: Share | None, added_constants: Collection[str] = ()) -> None:
    """Run the task that these settings name. `share` is what a sweep gives each of its jobs."""
    with display.logging_to_terminal():
        run_task(checked_job(given, hydra_folder, share, added_constants))


def run_task(job: Job) -> None:
    _TASKS[job.settings.task](job)


def checked_job(given: Any, hydra_folder: Path, share: Share | None, added_constants: Collection[str]) -> Job:
    settings = validate(Settings, given, "command line")
    ranged = {"threads", "hold_out", "scenario_step", "revenue_factors"}  # refused even where the task ignores them
    settings = settings.model_copy(update=checked(**settings.model_dump(include=ranged)).model_dump(include=ranged))
    if share:
        device = settings.device if share.device is None else share.device
        settings = settings.model_copy(update={"threads": share.threads or settings.threads, "device": device})
    folder = hydra_folder if share or settings.out is None else Path(settings.out)
    _check_settings(settings, is_sweep=share is not None)
    return Job(settings, folder, share.stop_flag if share else None, added_constants)


def _check_settings(settings: Settings, is_sweep: bool) -> None:
    for key, task in _TASKS_OF.items():
        if getattr(settings, key) is not None and settings.task != task:
            raise GpuoptError(f"{key}= is for task={task}. Add that, or drop it.")
    for key, value in _NEEDED.get(settings.task, {}).items():
        if getattr(settings, key) is None:
            raise GpuoptError(f"task={settings.task} needs {key}=. Add {key}={value}.")
    if (settings.blocks is None) == (settings.task == "init") and settings.task != "advance":
        raise GpuoptError("task=init and blocks= go together: task=init blocks=FILE writes a first study.")
    if settings.stated and settings.task != "init":
        raise GpuoptError("'stated' is for task=init. Override a study's values with ++study.KEY=VALUE.")
    if settings.plan is not None and settings.task not in (*_PLAN_TASKS, *_NEEDED, "sensitivity", "report"):
        raise GpuoptError(
            "plan= is for task=evaluate, operate, advance, diff, sensitivity and report. To search from a plan, use "
            "start=."
        )
    if settings.plan is None and (settings.task in _PLAN_TASKS or (settings.task == "report" and not settings.out)):
        raise GpuoptError(f"task={settings.task} needs a plan. Add plan=FOLDER.")
    if settings.task == "report" and settings.plan and settings.out and Path(settings.plan) != Path(settings.out):
        raise GpuoptError("task=report writes into the plan's own folder. Drop out=.")
    if settings.resume and settings.out is None and not is_sweep:
        raise GpuoptError("resume=true needs the folder of the run to carry on. Add out=FOLDER.")
    if settings.resume and settings.overwrite:
        raise GpuoptError("resume=true carries a run on, and overwrite=true starts it afresh. Use one of them.")


def study_of(job: Job) -> Study:
    settings, given = job.settings, job.settings.study
    is_whole = given and "mines" in given and "locations" in given and "quantities" in given
    if settings.study_file is not None:
        if is_whole:
            raise GpuoptError("study_file= and the experiment each give a whole study. Use one of them.")
        study = api.load_study(settings.study_file, given)
    elif settings.plan and settings.task in ("advance", "sensitivity") and not is_whole:
        study = study_of_run(Path(settings.plan), given)
    elif given:
        study = study_from(given, "study", Path.cwd())
        refuse_idle_overrides(study, job.added_constants)
    else:
        raise GpuoptError("There is no study to run. Add study_file=FILE, or try +experiment=copper_mine_small.")
    return study if settings.hold_out is None else holding_out(study, settings.hold_out)


def saved_plan(
    job: Job, study: Study, should_stop: Callable[[], bool], on_progress: Callable[[Progress], None]
) -> api.Result:
    """Search for the job's plan, and write its run folder."""
    require_departure_kept(job.folder, study)
    check_run_folder(job.folder, job.settings.overwrite, job.settings.resume)
    arguments, checkpoint = job.arguments(SEARCH), job.folder / CHECKPOINT
    result = api.optimize(study, on_progress=on_progress, should_stop=should_stop, checkpoint=checkpoint, **arguments)
    result.save(job.folder, overwrite=True)
    return result


def _optimize(job: Job) -> None:
    study = study_of(job)
    with stopping(job.stop_flag) as request:
        with display.ProgressDisplay() as progress:
            result = saved_plan(job, study, request, progress.show)
        display.print_result(result, job.folder)


def _value_plan(job: Job) -> None:
    study = study_of(job)
    check_run_folder(job.folder, job.settings.overwrite, job.settings.resume)
    result = _PLAN_TASKS[job.settings.task](study, str(job.settings.plan), **job.arguments(_HARDWARE))
    result.save(job.folder, job.settings.overwrite)
    display.print_result(result, job.folder)


def _advance(job: Job) -> None:
    arguments = job.arguments({"after", "scenario", "surface", "blocks", "overwrite"} | _HARDWARE)
    result = api.advance(str(job.settings.plan), job.folder, study=study_of(job), **arguments)
    display.print_result(result, job.folder)
    print(f"Put what really happened into {job.folder / 'study.yaml'}, and plan again from it")


def _diff(job: Job) -> None:
    settings = job.settings
    if settings.study or settings.study_file:
        raise GpuoptError("task=diff reads each run's own study. Drop the study, and any change to it.")
    summary = api.diff(str(settings.plan), str(settings.against), job.folder, overwrite=settings.overwrite)
    display.print_diff(summary, job.folder)


def _sensitivity(job: Job) -> None:
    summary = _several_plans(job, api.sensitivity, {"plan", "inputs", "change"}, is_brief=True)
    display.print_sensitivity(summary, job.folder)


def _compare(job: Job) -> None:
    display.print_comparison(_several_plans(job, api.compare, {"hold_out"}), job.folder)


def _scenarios(job: Job) -> None:
    display.print_scenario_curve(_several_plans(job, api.scenario_curve, {"hold_out", "scenario_step"}), job.folder)


def _several_plans(
    job: Job, task: Callable[..., dict[str, Any]], own_settings: set[str], is_brief: bool = False
) -> dict[str, Any]:
    study = study_of(job)
    arguments = job.arguments(SEARCH | {"overwrite"} | own_settings)
    with stopping(job.stop_flag) as request, display.ProgressDisplay() as progress:

        def on_plan(result: api.Result, folder: Path) -> None:
            progress.clear()
            if not is_brief or result.summary.get("stopped"):
                display.print_result(result, folder, out=job.folder)
            request.end_search()

        return task(study, job.folder, on_progress=progress.show, should_stop=request, on_plan=on_plan, **arguments)


def _report(job: Job) -> None:
    print(f"Wrote {api.write_report(job.settings.plan or job.folder)}")


def _pit(job: Job) -> None:
    study = study_of(job)
    check_run_folder(job.folder, job.settings.overwrite, job.settings.resume)
    pits = api.pits(study, **job.arguments({"revenue_factors", "threads"}))
    pits.save(job.folder, job.settings.overwrite)
    display.print_pits(pits.table.to_pylist(), job.folder)


def _check(job: Job) -> None:
    study, drawing = study_of(job), job.folder / "ground.html"
    require_unclaimed(job.folder)
    model_summary = api.check(study, threads=job.settings.threads, drawing=drawing)
    display.print_survey(model_summary)
    if any(mine.topography or mine.surveys for mine in study.spec.mines.values()):
        print(f"The ground is drawn over the model in {drawing}")
    if job.settings.out is not None and holds_results(job.folder):
        warn(f"{job.folder}: it holds a run, whose summary.json is kept. For the check's, choose another 'out'.")
    elif job.settings.out is not None:
        write_summary(job.folder, model_summary)


def _init(job: Job) -> None:
    settings = job.settings
    blocks, out = Path(str(settings.blocks)), Path(settings.study_file or job.folder)
    first = first_study(blocks, out, settings.stated or {}, settings.study or {}, settings.overwrite)
    display.print_first_study(first.roles, first.model_summary)
    checking = f"task=check study_file={shlex.quote(str(first.path))}"
    print(f"Wrote {first.path}. Edit the lines marked GUESS, then run {checking}")


_TASKS = {
    "optimize": _optimize,
    **dict.fromkeys(_PLAN_TASKS, _value_plan),
    "advance": _advance,
    "diff": _diff,
    "sensitivity": _sensitivity,
    "compare": _compare,
    "scenarios": _scenarios,
    "report": _report,
    "pit": _pit,
    "check": _check,
    "init": _init,
}
