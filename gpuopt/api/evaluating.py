"""`evaluate`: the value of a plan, exactly as it is given."""

import time
from pathlib import Path

from gpuopt.api.held_out import on_held_out
from gpuopt.api.reading import read_problem
from gpuopt.api.result import Result
from gpuopt.api.settings import Backend, checked
from gpuopt.backend.devices.device import Device
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.diagnostics.outcome import warn_of_plan
from gpuopt.diagnostics.pit import warn_of_cut_and_fill
from gpuopt.hardware.choice import Hardware
from gpuopt.loading.study import Study
from gpuopt.plans import reference
from gpuopt.plans.feasibility import (
    READ_TOLERANCE,
    hard_limit_fault,
    require_finite,
)
from gpuopt.plans.plan import Valuation
from gpuopt.plans.valued import Valued
from gpuopt.search.recourse.choice import engine_for, recourse_for
from gpuopt.search.solve import search_precision
from gpuopt.storage.read_plan import read_plan
from gpuopt.support.errors import GpuoptError
from gpuopt.support.machine import usable_cores
from gpuopt.support.warnings import collecting


@collecting()
def evaluate(
    study: Study, plan: str | Path, *, backend: Backend = "auto", device: int | None = None, threads: int | None = None
) -> Result:
    """Value the plan in a folder, or a MineLib .sol, exactly as it is given. One that breaks a rule is refused."""
    settings = checked(backend=backend, device=device, threads=threads)
    hardware = Hardware(*settings.machine)
    problem = read_problem(study, settings.threads)
    decisions = read_plan(problem, Path(plan))
    started = time.perf_counter()

    def value_on(each: Device) -> tuple[Valuation, str]:
        engine = engine_for(problem, decisions.clusterings, each, "float64", Capacity())
        engine.slots.load(decisions)
        return engine.scorer.valuation(), each.name

    # The kernels know only whole blocks, no diversions but those that they make themselves, and of a closure's cost
    # the sum but not the period.
    is_plain = decisions.fractions is None and decisions.diversions is None
    is_plain &= recourse_for(problem.spec).obeys_the_plan and not problem.model.has_events
    if settings.backend == "numpy" or not is_plain:
        valuation, used = reference.value_plan(problem, decisions), "numpy"
    else:
        valuation, used = hardware.run(value_on)
    require_finite(problem, valuation)
    if fault := hard_limit_fault(problem, valuation, READ_TOLERANCE):
        raise GpuoptError(f"{plan}: the plan breaks a hard limit: {fault}. Change the plan or relax the limit.")
    facts = {"backend": used, "seed": None, "seconds": time.perf_counter() - started}
    warn_of_cut_and_fill(problem, decisions)
    warn_of_plan(problem, decisions, valuation, settings.threads or usable_cores())
    tested = on_held_out(problem, decisions, hardware, search_precision(problem, "auto"), is_hasty=False)
    return Result(Valued(problem, decisions, valuation), tested, facts)
