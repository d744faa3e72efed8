"""One job of the command line, from its settings to its run folder."""

import time
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from gpuopt.api import evaluate, optimize
from gpuopt.backend.cpu import Cpu
from gpuopt.bound.linearity import nonlinearity
from gpuopt.bound.pits import nested_pits
from gpuopt.display import logging_to_terminal, print_pits, print_result, print_survey, progress_display
from gpuopt.errors import GpuoptError
from gpuopt.machine import usable_cores
from gpuopt.model.first_study import write_first_study
from gpuopt.model.problem import build_problem
from gpuopt.model.survey import warn_of_open_sides
from gpuopt.results.pit_folder import pit_table, write_pit_folder
from gpuopt.results.run_folder import check_run_folder
from gpuopt.search.relaxed_start import bound_bytes
from gpuopt.search.solve import bytes_to_search
from gpuopt.study.load import Study, load_study, study_from
from gpuopt.study.validation import Section, validate
from gpuopt.study.values import Number


class _Job(Section):
    task: Literal["optimize", "evaluate", "pit", "check", "init"]
    study_file: str | None
    study: dict[str, Any] | None = None
    blocks: str | None
    plan: str | None
    start: str | None
    out: str | None
    revenue_factors: list[Annotated[Number, Field(gt=0)]]
    # The API checks these.
    solver: Any
    time_limit: Any
    iterations: Any
    gap_limit: Any
    seed: Any
    backend: Any
    device: Any
    precision: Any
    threads: Annotated[int, Field(ge=1, le=1024)] | None


def run_job(settings: Any, hydra_folder: Path, is_sweep: bool) -> None:
    job = validate(_Job, settings, "command line")
    folder = hydra_folder if is_sweep or job.out is None else Path(job.out)
    with logging_to_terminal():
        if (job.blocks is None) == (job.task == "init"):
            raise GpuoptError("task=init and blocks= go together: task=init blocks=FILE writes a first study.")
        if job.blocks is not None:
            path = Path(job.study_file or (folder if folder.suffix in (".yaml", ".yml") else folder / "study.yaml"))
            write_first_study(Path(job.blocks), path)
            return print(f"Wrote {path}. Edit the lines marked GUESS, then run task=check study_file={path}")
        study = _study(job)
        if job.task == "check":
            return _check(study)
        check_run_folder(folder)
        if job.plan is not None and job.task != "evaluate":
            raise GpuoptError("plan= is for task=evaluate. To search from a plan's schedule, use start=.")
        if job.task == "pit":
            return _find_pits(job, study, folder)
        hardware = job.model_dump(include={"backend", "device", "threads"})
        if job.task == "evaluate":
            if job.plan is None:
                raise GpuoptError("task=evaluate needs a plan. Add plan=FOLDER.")
            result = evaluate(study, job.plan, **hardware)
        else:
            search = job.model_dump(
                include={"solver", "time_limit", "iterations", "gap_limit", "seed", "start", "precision"}
            )
            with progress_display() as show:
                result = optimize(study, on_progress=show, **search, **hardware)
        result.save(folder)
    print_result(result, folder)


def _find_pits(job: _Job, study: Study, folder: Path) -> None:
    problem = build_problem(study)
    started = time.perf_counter()
    pits = nested_pits(problem, job.revenue_factors, job.threads or usable_cores())
    warn_of_open_sides(problem, pits.first_factor <= 1)
    write_pit_folder(folder, problem, pits, time.perf_counter() - started)
    print_pits(pit_table(problem, pits), folder)


def _check(study: Study) -> None:
    problem = build_problem(study)
    reason = nonlinearity(problem.spec)
    if not reason:
        warn_of_open_sides(problem, nested_pits(problem, [], usable_cores()).first_factor <= 1)
    blocks = sum(deposit.amounts.nbytes for deposit in problem.deposits)
    print_survey(problem, blocks + bytes_to_search(problem, Cpu()) + bound_bytes(problem), reason)


def _study(job: _Job) -> Study:
    if job.study_file is not None:
        if job.study and "mines" in job.study and "locations" in job.study and "quantities" in job.study:
            raise GpuoptError("study_file= and the experiment each give a whole study. Use one of them.")
        return load_study(job.study_file, job.study)
    if not job.study:
        raise GpuoptError("There is no study to run. Add study_file=FILE, or try +experiment=copper_small.")
    return study_from(job.study, "study", Path.cwd())
