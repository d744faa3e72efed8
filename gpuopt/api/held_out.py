"""How every task that has a plan ends: the plan is tested on the held-out realizations."""

from gpuopt.backend.devices.device import DeviceTooSmall
from gpuopt.hardware.choice import Hardware
from gpuopt.plans import reference
from gpuopt.plans.feasibility import (
    finiteness_fault,
)
from gpuopt.plans.plan import Plan
from gpuopt.plans.valued import Valued
from gpuopt.problem.problem import Problem
from gpuopt.search.held_out import carried_over, why_untestable
from gpuopt.search.solve import search_precision
from gpuopt.support.warnings import warn


def on_held_out(problem: Problem, plan: Plan, hardware: Hardware, precision: str, is_hasty: bool) -> Valued | None:
    """The plan on the held-out realizations, if there are any. A fault there is only a warning, so the plan is kept."""
    if (unseen := problem.held_out) is None:
        return None
    if not (fault := why_untestable(problem, plan)):
        precision = search_precision(unseen, "float64" if precision == "float64" else "auto")
        try:
            carried = carried_over(problem, plan, unseen, hardware.cpu, precision, is_hasty)  # too narrow for a GPU
            valuation = reference.value_plan(unseen, carried)
            if not (fault := finiteness_fault(unseen, valuation)):
                return Valued(unseen, carried, valuation)
        except (DeviceTooSmall, MemoryError):
            fault = "the memory ran out. Hold out fewer, with task=evaluate on this plan."
    warn(f"The held-out realizations were not valued: {fault}")
    return None
