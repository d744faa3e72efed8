"""A plan or a pit that holds nothing, loses money, or earns too much to be true."""

import numpy as np

from gpuopt.bound.pits import NestedPits, nested_pits, revenue_of
from gpuopt.diagnostics.pit import warn_of_open_sides
from gpuopt.model.canonical.objective import objective_of
from gpuopt.plans.plan import Plan, Valuation
from gpuopt.problem.problem import Problem
from gpuopt.support.warnings import warn

_MOST_REVENUE = 30  # times the costs
_CHECK_UNITS = "Check the prices, the costs, the recoveries and the units of the grades."


def warn_of_pit(problem: Problem, pits: NestedPits, threads: int) -> None:
    warn_of_open_sides(problem, pits.is_ultimate)
    if not pits.is_ultimate.any():
        warn(f"The ultimate pit is empty: {_why_empty(pits)}. {_CHECK_UNITS}")
        return
    # Each block costs about as much as the waste does, which spares most studies the work of finding their revenue.
    value, waste = pits.value[pits.is_ultimate], -pits.value[pits.value < 0]
    is_modest = len(waste) > 0 and value.mean() < _MOST_REVENUE / 2 * waste.mean()
    if not is_modest and _has_costs_apart(problem):
        revenue = revenue_of(problem, pits, threads)
        _warn_of_riches("ultimate pit", revenue, revenue - value.sum())


def warn_of_plan(problem: Problem, plan: Plan, valuation: Valuation, threads: int) -> None:
    _warn_of_idle_ratios(problem, valuation)
    cash = _cash_by_quantity(problem, valuation)
    revenue = sum(each for each in cash.values() if each > 0)
    if (plan.period == problem.periods).all():
        pits = nested_pits(problem, [], threads)
        why = f"{_why_empty(pits)}. {_CHECK_UNITS}"
        if pits.is_ultimate.any():
            why = (
                f"the ultimate pit is worth {pits.value[pits.is_ultimate].sum():,.0f} at period 1's prices, but the "
                "limits, fixed costs, purchases and mining constraints cost more, or the search was too short. "
                "Check them."
            )
        warn(f"The plan mines nothing: {why}")
    elif min(valuation.npv.mean(), valuation.objective) < 0:
        costs = {f"quantities.{name}": -each for name, each in cash.items()} | {"the purchases": valuation.spending}
        for limit, penalty in zip(problem.model.limits, valuation.penalties.sum(axis=1).mean(axis=1), strict=True):
            costs[f"the penalty for missing quantities.{limit.quantity}.{limit.side}"] = penalty
        costs |= {"the mining width": valuation.width_cost, "departure": valuation.departure_cost}
        dearest = max(costs, key=costs.__getitem__)
        fault = "loses money" if valuation.npv.mean() < 0 else "pays more in penalties than it earns"
        warn(
            f"The plan {fault}: its NPV is {valuation.npv.mean():,.0f}, and its objective {valuation.objective:,.0f}. "
            f"It sells {revenue:,.0f}, and its largest cost is {dearest}, {costs[dearest]:,.0f}. Check that, and any "
            "minimum or latest period that forces mining."
        )
    elif _has_costs_apart(problem):
        _warn_of_riches("plan", revenue, revenue - valuation.cash.sum(axis=0).mean())


def _warn_of_idle_ratios(problem: Problem, valuation: Valuation) -> None:
    values = dict(zip(problem.spec.quantities, valuation.quantities, strict=True))
    ratios = zip(problem.model.limits, objective_of(problem.model).is_ratio, valuation.penalties, strict=True)
    for limit, is_ratio, penalties in ratios:
        if is_ratio and (is_idle := (values[limit.quantity] == 0) & (penalties > 0)).any():
            warn(
                f"quantities.{limit.quantity}.{limit.side}: period {is_idle.any(axis=1).argmax() + 1} has no feed, so "
                "its ratio counts as 0 and pays the penalty. If an idle plant should not, name it in 'only_while'."
            )


def _why_empty(pits: NestedPits) -> str:
    if paying := int((pits.value > 0).sum()):
        return f"{paying:,} blocks pay for themselves, but not for the waste above them"
    return f"no block pays for itself, and the best is worth {pits.value.max():,.4g}"


def _has_costs_apart(problem: Problem) -> bool:
    """Not so where the blocks have values that are net of their costs."""
    return problem.spec.weighs_tonnes and all(deposit.amounts[0].min() >= 0 for deposit in problem.deposits)


def _warn_of_riches(what: str, revenue: float, costs: float) -> None:
    if costs <= 1e-6 * revenue and revenue > 0:
        warn(f"The {what} has revenue and no costs. A cost is a quantity with a negative price.")
    elif revenue > _MOST_REVENUE * costs > 0:
        warn(
            f"The {what}'s revenue is {revenue / costs:,.0f} times its costs. Is a percentage not divided by 100, or "
            f"a price in another unit than its attribute? {_CHECK_UNITS}"
        )


def _cash_by_quantity(problem: Problem, valuation: Valuation) -> dict[str, float]:
    """Discounted means, of the quantities whose prices are known in advance."""
    calendar, cash = problem.calendar, {}
    for (name, quantity), values in zip(problem.spec.quantities.items(), valuation.quantities, strict=True):
        if quantity.price and calendar.is_fixed(quantity.price):
            price = np.atleast_2d(calendar.values(quantity.price) * calendar.discount).mean(axis=0)
            cash[name] = float(price[1:] @ values.mean(axis=1))
    return cash
