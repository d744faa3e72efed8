"""`operate`: a stored plan and its rule, on new realizations."""

import time
from pathlib import Path

from gpuopt.api.held_out import on_held_out
from gpuopt.api.reading import read_problem
from gpuopt.api.result import Result
from gpuopt.api.settings import Backend, checked
from gpuopt.diagnostics.outcome import warn_of_plan
from gpuopt.hardware.choice import Hardware
from gpuopt.loading.study import Study, varied
from gpuopt.plans.feasibility import READ_TOLERANCE, hard_limit_fault, require_finite
from gpuopt.plans.rule_reference import ReferenceOperator
from gpuopt.plans.valued import Valued
from gpuopt.search.held_out import with_joined_clusters
from gpuopt.search.recourse.operating_rule.kernels import Operator
from gpuopt.search.recourse.operating_rule.operated import operated
from gpuopt.storage.read_operable import check_operable, read_operable
from gpuopt.support.machine import usable_cores
from gpuopt.support.warnings import collecting, warn


@collecting()
def operate(
    study: Study, plan: str | Path, *, backend: Backend = "auto", device: int | None = None, threads: int | None = None
) -> Result:
    """Apply the schedule, the purchases and the rule in a run's folder to the scenarios of a study that has the same
    blocks, with any realizations. Nothing is learned from them. A broken hard limit is reported, and not refused."""
    settings = checked(backend=backend, device=device, threads=threads)
    hardware = Hardware(*settings.machine)
    study = varied(study, {"operation": "rule"})
    check_operable(study, Path(plan))
    problem = read_problem(study, settings.threads)
    stored = read_operable(problem, Path(plan))
    operator, used = (
        (ReferenceOperator(problem), "numpy")
        if settings.backend == "numpy"
        else hardware.run(lambda each: (Operator(problem, each), each.name))
    )
    started, cores = time.perf_counter(), settings.threads or usable_cores()
    own = Valued(problem, *operated(problem, with_joined_clusters(stored, problem, cores), operator, cores))
    facts = {"task": "operate", "backend": used, "seed": None, "seconds": time.perf_counter() - started}
    require_finite(problem, own.valuation)
    if fault := hard_limit_fault(problem, own.valuation, READ_TOLERANCE):
        warn(f"The rule could not hold a hard limit: {fault}")
    warn_of_plan(problem, own.plan, own.valuation, cores)
    tested = on_held_out(problem, own.plan, hardware, "float64", is_hasty=False)
    return Result(own, tested, facts | {"broken_hard_limits": own.breaches()})
