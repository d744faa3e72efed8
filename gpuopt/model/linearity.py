"""Whether a study is linear apart from the mixing in its stockpiles, and whether it can have a bound."""

from functools import cache

from gpuopt.expressions.parser import Call, Interpolation, Name, Term
from gpuopt.model.canonical.objective import objective_of
from gpuopt.study.calendar import Calendar
from gpuopt.study.cost_lines import added_quantities
from gpuopt.study.references import resolve
from gpuopt.study.schema import Spec
from gpuopt.study.values import Timeline

_FIXED, _AFFINE, _OTHER = range(3)


def is_linear(spec: Spec) -> bool:
    """Whether `linear_model` is exact."""
    is_conditional = any(quantity.only_while for quantity in spec.quantities.values())
    return not (is_conditional or added_quantities(spec) or nonlinearity(spec))


def why_no_bound(spec: Spec) -> str | None:
    """The first expression that no relaxation covers, in words; None if there is none."""
    return None if is_linear(spec) else objective_of(Calendar(spec)).unrecognized


def nonlinearity(spec: Spec) -> str | None:
    """The first expression that is not linear, in words; None if there is none. A quantity with no price and no limit
    may be anything. The site costs do not count, since no tonne changes them."""

    @cache
    def of_name(dotted: str) -> int:
        kind, subject, _, _ = resolve(spec, dotted)
        if kind == "quantity":
            return degree(spec.quantities[subject].value.term)
        return _FIXED if kind in ("period", "constant") else _AFFINE

    def degree(term: Term) -> int:
        match term:
            case Name(dotted):
                return of_name(dotted)
            case Interpolation(argument, _, _):
                return _OTHER if degree(argument) else _FIXED
            case Call(function, arguments):
                return _of_call(function, [degree(argument) for argument in arguments])
        return _FIXED

    def of_setting(timeline: Timeline | None) -> int:
        return max(map(degree, timeline.terms), default=_FIXED) if timeline else _FIXED

    for name, location in spec.locations.items():
        for attribute, formula in location.recovery.items():
            if degree(formula.term):
                return f"locations.{name}.recovery.{attribute} depends on flows or units"
    site_costs = added_quantities(spec)
    for name, quantity in spec.quantities.items():
        if name in site_costs:
            continue
        if (quantity.price or quantity.min or quantity.max) and of_name(name) == _OTHER:
            return f"quantities.{name}.value is not linear in flows and units"
        if of_name(name) + of_setting(quantity.price) > _AFFINE and quantity.price:
            return f"quantities.{name}.price depends on flows or units"
        for side, cost in (("min", "shortage_cost"), ("max", "surplus_cost")):
            if of_setting(getattr(quantity, side)) == _OTHER:
                return f"quantities.{name}.{side} is not linear in flows and units"
            if getattr(quantity, side) and of_setting(getattr(quantity, cost)):
                return f"quantities.{name}.{cost} depends on flows or units"
    return None


def _of_call(function: str, arguments: list[int]) -> int:
    if function == "multiply":
        return min(sum(arguments), _OTHER)
    must_be_fixed = {"add": [], "subtract": [], "negative": [], "divide": arguments[1:], "where": arguments[:1]}
    return _OTHER if any(must_be_fixed.get(function, arguments)) else max(arguments)
