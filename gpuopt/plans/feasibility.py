"""The constraints that a plan must keep. Each check returns the first fault in words, or None."""

from collections.abc import Iterator

import numpy as np

from gpuopt.model.model import Limit
from gpuopt.model.purchase_ties import tie_fault
from gpuopt.plans.plan import NO_ROUTE, Plan, Valuation
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.schedule_constraints import schedule_fault
from gpuopt.support.arrays import Bools, Floats
from gpuopt.support.errors import GpuoptError

READ_TOLERANCE = 3e-6  # relative; MineLib's solutions have six decimals
OWN_TOLERANCE = 1e-9
FRACTION_TOLERANCE = 1e-4  # of a block; MineLib's own solutions leave up to 2e-5 of one unmined


def constraint_fault(problem: Problem, plan: Plan) -> str | None:
    """Any fault of the decisions that all scenarios share, but for the policy."""
    checks = slope_fault, timing_fault, pushback_fault, purchase_fault
    return next(filter(None, (check(problem, plan) for check in checks)), None)


def slope_fault(problem: Problem, plan: Plan) -> str | None:
    """A block that is mined before one that it needs."""
    mined = None if plan.fractions is None else plan.fractions.sum(axis=2).cumsum(axis=1)
    for _, deposit, blocks in problem.mines():
        if mined is None and deposit.precedence.is_kept_by(plan.period[blocks]):
            continue
        for pair in deposit.precedence.pairs():
            lower, upper = np.add(pair, blocks.start)
            if mined is None:
                broken = plan.period[upper] > plan.period[lower]
            else:
                broken = (mined[lower] > mined[upper] + FRACTION_TOLERANCE).any(axis=1)
            if broken.any():
                return _broken_slope(problem, plan, lower[broken][0], upper[broken][0])
    return None


def _broken_slope(problem: Problem, plan: Plan, lower: int, upper: int) -> str:
    first = plan.period[lower] if plan.fractions is None else np.nonzero(plan.fractions[lower])[0][0]
    when = "is never mined" if plan.period[upper] == problem.periods else f"lasts until period {plan.period[upper] + 1}"
    return (
        f"the plan breaks a slope: {problem.describe(lower)} is mined in period {first + 1} but needs "
        f"{problem.describe(upper)}, which {when}. Mine the second no later than the first."
    )


def timing_fault(problem: Problem, plan: Plan) -> str | None:
    """A block that breaks the sinking rate, or its earliest or latest period."""
    timing, never, finished = problem.timing, problem.periods, plan.period
    begun = finished if plan.fractions is None else (plan.fractions.sum(axis=2).cumsum(axis=1) == 0).sum(axis=1)
    for _, deposit, blocks in problem.mines():
        for applies, *pair in deposit.precedence.sinking_pairs():
            lower, upper = np.add(pair, blocks.start)
            if (too_fast := (begun[lower] <= finished[upper]) & np.append(applies, False)[begun[lower]]).any():
                deep, high = lower[too_fast][0], upper[too_fast][0]
                return (
                    f"the plan breaks the sinking rate: {problem.describe(deep)} is mined in period {begun[deep] + 1}, "
                    f"with {problem.describe(high)}. Mine the first in a later period."
                )
    if (early := begun < timing.earliest).any():
        block = int(early.argmax())
        cure = "Leave it" if timing.earliest[block] == never else f"Wait until period {timing.earliest[block] + 1}"
        fault = f"{problem.describe(block)} is mined in period {begun[block] + 1}"
        return f"the plan breaks an earliest period: {fault}. {cure}."
    if (late := finished > timing.latest).any():
        block = int(late.argmax())
        cure = f"Mine it by period {timing.latest[block] + 1}"
        return f"the plan breaks a latest period: {problem.describe(block)} is late. {cure}."
    return None


def pushback_fault(problem: Problem, plan: Plan) -> str | None:
    """A design, or a schedule within it, that its mine's `pushbacks` do not allow."""
    for _, deposit, _ in problem.mines_with_pushbacks() if plan.fractions is not None else ():
        return f"the plan splits blocks, which cannot go with the pushbacks of {deposit.name}. Mine whole blocks."
    fault = schedule_fault(problem, plan.design, plan.period)
    return fault and f"the plan breaks a pushback constraint: {fault}"


def policy_fault(problem: Problem, plan: Plan) -> str | None:
    """A cluster that is mined and has no destination."""
    for mine, deposit, blocks in problem.mines():
        block, period, _, _ = plan.parts(blocks)
        for clusters, routes in plan.routes(problem, mine):
            if (routes == NO_ROUTE).any():
                first = int((routes == NO_ROUTE).argmax())
                _, material, number = problem.network.clusters[clusters[first]]
                number = int(deposit.rows[block[first]]) if problem.spec.materials[material].is_per_block else number
                return (
                    f"cluster {number} of {material} in {deposit.name} is mined in period {period[first] + 1} and has "
                    "no destination. Add its row to policy.csv."
                )
    return None


def purchase_fault(problem: Problem, plan: Plan) -> str | None:
    """A purchase that its option does not allow."""
    matrices = problem.model.purchases
    for index, option in enumerate(problem.spec.capex):
        for period, units in enumerate(plan.purchases[index]):
            fewest, most = matrices.fewest[index, period], matrices.most[index, period]
            if not fewest <= units <= most:
                cure = (
                    f"Buy {fewest} to {most}." if most else "None can be bought then: see first, last, every and cost."
                )
                return f"the plan breaks a purchase constraint: it buys {units} of {option} in period {period}. {cure}"
    fault = tie_fault(matrices, plan.purchases)
    return fault and f"the plan breaks a purchase constraint: {fault}"


def finiteness_fault(problem: Problem, valuation: Valuation) -> str | None:
    """A quantity, limit or price that is not a finite number."""
    named = [(f"quantities.{name}", v) for name, v in zip(problem.spec.quantities, valuation.quantities, strict=True)]
    for limit, levels, penalties in zip(problem.model.limits, valuation.levels, valuation.penalties, strict=True):
        named.append((f"quantities.{limit.quantity}.{limit.side} or its cost", levels + penalties))
    for key, values in [*named, ("a price under quantities", valuation.cash)]:
        if not np.isfinite(values).all():
            period, scenario = np.argwhere(~np.isfinite(values))[0] + 1
            return (
                f"{key} is not finite in period {period}, scenario {scenario}. Guard its log, sqrt or **, and those "
                "of the recoveries, with where() or max(): a flow can be 0."
            )
    return None


def require_finite(problem: Problem, valuation: Valuation) -> None:
    """Raise a `finiteness_fault` as an error of the study."""
    if fault := finiteness_fault(problem, valuation):
        raise GpuoptError(f"{problem.study.source}: {fault}")


def broken_hard_limits(
    problem: Problem, valuation: Valuation, tolerance: float
) -> Iterator[tuple[Limit, Floats, Floats, Bools]]:
    """Each hard limit that is missed, with its values, its levels and where it is missed, by period and scenario."""
    quantities = dict(zip(problem.spec.quantities, valuation.quantities, strict=True))
    for limit, levels in zip(problem.model.limits, valuation.levels, strict=True):
        values = quantities[limit.quantity]
        missed = limit.applies[:, None] & (limit.sign * (values - levels) > tolerance * np.maximum(np.abs(levels), 1))
        if limit.hard and missed.any():
            yield limit, values, levels, missed


def hard_limit_fault(problem: Problem, valuation: Valuation, tolerance: float) -> str | None:
    """A hard limit that is missed by more than this relative tolerance."""
    for limit, values, levels, missed in broken_hard_limits(problem, valuation, tolerance):
        period, scenario = np.argwhere(missed)[0]
        return (
            f"{limit.quantity} is {values[period, scenario]:,.10g} in period {period + 1}, "
            f"scenario {scenario + 1}, against a hard {limit.side} of {levels[period, scenario]:,.10g}"
        )
    return None
