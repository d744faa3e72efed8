"""A call of `optimize` as a job of a batch."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from gpuopt.api.settings import checked
from gpuopt.batching.batch import Job, Survey
from gpuopt.hardware.choice import Hardware
from gpuopt.hardware.searching import choose_the_faster
from gpuopt.loading.study import Study
from gpuopt.problem.problem import build_problem
from gpuopt.search.recourse.choice import require_recourse
from gpuopt.search.solve import search_precision
from gpuopt.search.solvers import choose_solver
from gpuopt.storage.read_departure import with_departure
from gpuopt.support.errors import GpuoptError
from gpuopt.support.shared_work import SharedWork

_MACHINE = ("backend", "device", "threads")
# Jobs that differ in these are being compared as searches, so none may start from another's plan.
_FAMILY = ("seed", "solver", "time_limit", "iterations", "gap_limit", "precision")


def batch_job(study: Study, arguments: Mapping[str, Any], work: Callable[[], None]) -> Job:
    """`work` calls `optimize` once, with this study and these arguments."""

    def survey(shared: SharedWork) -> Survey:
        settings = checked(**{name: arguments[name] for name in (*_MACHINE, "precision") if name in arguments})
        solver, hardware = choose_solver(arguments.get("solver", "default")), Hardware(*settings.machine)
        require_recourse(study)
        problem = with_departure(build_problem(study, settings.threads, shared))
        precision = search_precision(problem, settings.precision)
        choose_the_faster(problem, problem.clusterings, solver, precision, hardware)
        return problem, precision, hardware

    family: object = json.dumps([arguments.get(name) for name in _FAMILY], sort_keys=True, default=str)
    if arguments.get("start") or study.spec.departure or not _borrows(arguments.get("solver", "default")):
        family = object()
    return Job(study, work, survey, family, tuple((name, str(arguments.get(name))) for name in _MACHINE))


def _borrows(solver: Any) -> bool:
    try:
        return choose_solver(solver).borrows_plans
    except GpuoptError:  # the job itself will say so
        return False
