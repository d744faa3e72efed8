"""Whether a model is linear apart from the mixing in its stockpiles, and whether it can have a bound."""

from functools import cache

from gpuopt.expressions.degree import AFFINE, FIXED, NONLINEAR, Degree
from gpuopt.model.canonical.objective import objective_of
from gpuopt.model.model import Model
from gpuopt.study.references import FIXED_KINDS, resolve

_COST_KEYS = {"min": "shortage_cost", "max": "surplus_cost"}


def is_linear(model: Model) -> bool:
    """Whether `linear_model` is exact."""
    has_steps = any(limit.condition for limit in model.limits) or any(each.is_lump for each in model.priced_terms)
    return not (has_steps or nonlinearity(model))


def why_no_bound(model: Model) -> str | None:
    """The first expression that no relaxation covers, in words; None if there is none."""
    return None if is_linear(model) else objective_of(model).unrecognized


def nonlinearity(model: Model) -> str | None:
    """The first expression that is not linear, in words; None if there is none. A quantity with no price and no limit
    may be anything. Lump sums do not count, since no tonne changes them, and nor does the tax, which has a row of
    its own."""

    @cache
    def of_name(dotted: str) -> int:
        kind, subject, _, _ = resolve(model.spec, dotted)
        if kind == "quantity":
            return degree(model.quantities[subject])
        return FIXED if kind in FIXED_KINDS else AFFINE

    degrees = Degree(of_name)
    degree = degrees.fold
    for (location, attribute), recovery in model.recoveries.items():
        if degree(recovery):
            return f"locations.{location}.recovery.{attribute} depends on flows or units"
    prices = {each.quantity: each.price for each in model.before_tax if not each.is_lump}
    for name in model.quantities:
        limits = [limit for limit in model.limits if limit.quantity == name]
        if (name in prices or limits) and of_name(name) == NONLINEAR:
            return f"quantities.{name}.value is not linear in flows and units"
        if name in prices and of_name(name) + degree(prices[name]) > AFFINE:
            return f"quantities.{name}.price depends on flows or units"
        for limit in limits:
            if degree(limit.level) == NONLINEAR:
                return f"quantities.{name}.{limit.side} is not linear in flows and units"
            if degree(limit.cost):
                return f"quantities.{name}.{_COST_KEYS[limit.side]} depends on flows or units"
    waiting = {state.key: state.update for state in model.lookbacks}
    while key := next((each for each in degrees.states if each in waiting), None):
        if degree(waiting.pop(key)) == NONLINEAR:
            return f"what '{key}' looks back on is not linear in flows and units"
    return None
