"""One job of the command line, from its settings to its run folder."""

from pathlib import Path
from typing import Any, Literal

from gpuopt.api import evaluate, optimize
from gpuopt.display import logging_to_terminal, print_result, progress_display
from gpuopt.errors import GpuoptError
from gpuopt.results.run_folder import check_run_folder
from gpuopt.study.load import Study, load_study, study_from
from gpuopt.study.validation import Section, validate


class _Job(Section):
    task: Literal["optimize", "evaluate"]
    study_file: str | None
    study: dict[str, Any] | None = None
    plan: str | None
    start: str | None
    out: str | None
    # The API checks these.
    solver: Any
    time_limit: Any
    iterations: Any
    seed: Any
    backend: Any
    device: Any
    precision: Any
    threads: Any


def run_job(settings: Any, hydra_folder: Path, is_sweep: bool) -> None:
    job = validate(_Job, settings, "command line")
    folder = hydra_folder if is_sweep or job.out is None else Path(job.out)
    with logging_to_terminal():
        study = _study(job)
        check_run_folder(folder)
        hardware = job.model_dump(include={"backend", "device", "threads"})
        if job.task == "evaluate":
            if job.plan is None:
                raise GpuoptError("task=evaluate needs a plan. Add plan=FOLDER.")
            result = evaluate(study, job.plan, **hardware)
        else:
            if job.plan is not None:
                raise GpuoptError("plan= is for task=evaluate. To search from a plan's schedule, use start=.")
            search = job.model_dump(include={"solver", "time_limit", "iterations", "seed", "start", "precision"})
            with progress_display() as show:
                result = optimize(study, on_progress=show, **search, **hardware)
        result.save(folder)
    print_result(result, folder)


def _study(job: _Job) -> Study:
    if job.study_file is not None:
        if job.study and "mines" in job.study and "locations" in job.study and "quantities" in job.study:
            raise GpuoptError("study_file= and the experiment each give a whole study. Use one of them.")
        return load_study(job.study_file, job.study)
    if not job.study:
        raise GpuoptError("There is no study to run. Add study_file=FILE, or try +experiment=copper_small.")
    return study_from(job.study, "study", Path.cwd())
