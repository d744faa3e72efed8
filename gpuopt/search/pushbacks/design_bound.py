"""The second bound: no plan within one design is worth more."""

import numpy as np

from gpuopt.bound.envelope.envelope import envelope
from gpuopt.bound.lagrangian.relaxation import Allowance, Relaxation
from gpuopt.bound.lagrangian.span_search import rounded_spans
from gpuopt.bound.linear.routing import Router
from gpuopt.bound.rounding.rounding import rounded_plan
from gpuopt.plans.plan import PricedPlan
from gpuopt.pushbacks.ramps.hauls import hauled
from gpuopt.search.annealing.relaxed_start import BoundParameters
from gpuopt.search.pushbacks.state import PushbackState
from gpuopt.search.run.run import Run
from gpuopt.support.machine import one_blas_thread


def bound_design(
    run: Run[PushbackState], best: PricedPlan, share: float, parameters: BoundParameters
) -> tuple[float | None, PricedPlan]:
    """The bound on this plan's design, after so much of the budget at most; and the relaxation's own plan, rounded,
    which need not keep the pushback constraints. The study must have a bound."""
    problem = hauled(run.problem, best.plan.pushbacks)
    model, seconds = envelope(problem, best.plan), share * run.budget.seconds
    allowance = Allowance(parameters.rounds_for(run), run.deadline().after(seconds), seconds)

    def on_round() -> None:
        run.show_progress()
        run.check_in()

    with one_blas_thread(), Router(problem, model.model, run.workers.threads, run.workers.routing_gpu) as router:
        relaxation = Relaxation(problem, model, router, allowance, None, within=best)
        relaxation.solve(on_round)
        spans = rounded_spans(model, relaxation)
    found = relaxation.state
    if np.isfinite(found.value):
        best = rounded_plan(problem, best.plan, model, found, spans)
    return found.bound if np.isfinite(found.bound) else None, best
