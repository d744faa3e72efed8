"""A proof that no plan meets the hard limits. docs/explanation/bound.md has the argument."""

from dataclasses import replace

import numpy as np

from gpuopt.bound.envelope.envelope import Envelope, envelope
from gpuopt.bound.envelope.extremes import NoEnvelope
from gpuopt.bound.lagrangian.lagrangian import Lagrangian, bound_bytes
from gpuopt.bound.lagrangian.relaxation import Allowance, Relaxation
from gpuopt.bound.lagrangian.units import measure_units
from gpuopt.bound.linear.paths import TooManyPaths
from gpuopt.bound.linear.routing import Router
from gpuopt.model.linearity import why_no_bound
from gpuopt.model.model import Limit
from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Floats, Ints
from gpuopt.support.deadline import Deadline
from gpuopt.support.machine import one_blas_thread, spare_bytes

_ROUNDS = 60
_CLEARLY = 1e-6  # of the priced limits' sizes; a plan that is valid may miss one by rounding


def conflicting_limits(problem: Problem, guess: Plan, threads: int, deadline: Deadline) -> list[tuple[Limit, Ints]]:
    """Hard limits that no plan can meet together, each with its periods; none if that could not be proved."""
    # Amounts that follow the hauls are not those of every plan.
    if why_no_bound(problem.model) or any(each.haulage for each in problem.deposits):
        return []
    if bound_bytes(problem) > spare_bytes():
        return []
    try:
        problem, own = _without_money(problem, envelope(problem, guess))
        with one_blas_thread(), Router(problem, own.model, threads) as router:
            return _conflict(problem, own, router, deadline)
    except (NoEnvelope, TooManyPaths):
        return []


def _without_money(problem: Problem, own: Envelope) -> tuple[Problem, Envelope]:
    """Every plan that meets the hard limits is then worth 0, so a bound below 0 leaves none."""

    def unpaid(outputs: Floats) -> Floats:
        return np.concatenate([outputs[..., :-1], 0 * outputs[..., -1:]], axis=-1)

    model, variables, matrices = own.model, own.variables, problem.model.purchases
    model = replace(
        model,
        effects=unpaid(model.effects),
        per_holding=unpaid(model.per_holding),
        constant=unpaid(model.constant),
        top_price=np.where(np.isinf(model.top_price), np.inf, 0),
        tax=None,
    )
    variables = replace(variables, outputs=unpaid(variables.outputs), events=0 * variables.events, deductions=None)
    free = replace(problem.model, purchases=replace(matrices, cost=0 * matrices.cost))
    return replace(problem, model=free, departure=None), replace(own, model=model, variables=variables)


def _conflict(problem: Problem, own: Envelope, router: Router, deadline: Deadline) -> list[tuple[Limit, Ints]]:
    relaxation = Relaxation(problem, own, router, Allowance(_ROUNDS, deadline, deadline.seconds_left()), None)
    lagrangian, sizes = Lagrangian(problem, own, router), measure_units(problem, own, router).size

    def proves(multipliers: Floats) -> bool:
        least = -_CLEARLY * (multipliers.mean(axis=0) * sizes).sum()
        return lagrangian.at(own.settled(multipliers), relaxation.dates, deadline=deadline).value < least

    relaxation.solve(lambda: None)
    if not proves(multipliers := relaxation.state.multipliers):
        return []
    # Whatever the proof can do without is left out: whole limits first, and then single periods.
    limits = range(len(problem.model.limits))
    for place in [*(np.s_[:, :, limit] for limit in limits), *(np.s_[:, t] for t in range(problem.periods))]:
        fewer = multipliers.copy()
        fewer[place] = 0
        if multipliers[place].any() and not deadline.has_passed() and proves(fewer):
            multipliers = fewer
    is_used = own.shadow_prices(own.settled(multipliers)).max(axis=2).T > 0
    return [
        (limit, np.flatnonzero(used)) for limit, used in zip(problem.model.limits, is_used, strict=True) if used.any()
    ]
