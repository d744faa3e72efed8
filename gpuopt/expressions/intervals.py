"""Interval arithmetic: limits that an expression keeps, wherever its parts lie within theirs."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from gpuopt.expressions.arithmetic import FUNCTIONS
from gpuopt.expressions.parser import Call, Interpolation, Name, Term
from gpuopt.study.schema import Spec

Interval = tuple[Any, Any]  # arrays that broadcast together


def enclose(spec: Spec, term: Term, leaves: Mapping[Term, Interval]) -> Interval:
    """The least and the most that the term can be. Every name in it must be a quantity, or lie in one of the leaves."""
    if term in leaves:
        return leaves[term]
    match term:
        case Name(quantity):
            return enclose(spec, spec.quantities[quantity].value.term, leaves)
        case Interpolation(argument, xs, ys):
            low, high = enclose(spec, argument, leaves)
            return hull(*(np.interp(np.clip(x, low, high), xs, ys) for x in (-np.inf, *xs, np.inf)))
        case Call(function, arguments):
            with np.errstate(all="ignore"):
                low, high = _of_call(function, [enclose(spec, argument, leaves) for argument in arguments])
            return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    return term, term


def hull(*values: Any) -> Interval:
    return reduce(np.minimum, values), reduce(np.maximum, values)


def times(one: Interval, other: Interval) -> Interval:
    """A factor of 0 gives 0, however large the other may be."""
    with np.errstate(invalid="ignore"):
        return hull(*(np.where((a == 0) | (b == 0), 0, a * b) for a in one for b in other))


def _of_call(function: str, arguments: list[Interval]) -> Interval:
    match function, arguments:
        case "add" | "min" | "max" | "exp" | "log" | "sqrt", _:
            low, high = (FUNCTIONS[function](*ends) for ends in zip(*arguments, strict=True))
            return low, high
        case "subtract", [(a, b), (c, d)]:
            return a - d, b - c
        case "negative", [(a, b)]:
            return -b, -a
        case "abs", [(a, b)]:
            return np.abs(np.clip(0, a, b)), np.maximum(-a, b)
        case "multiply", [one, other]:
            return times(one, other)
        case "divide", [one, (c, d)]:
            has_zero = (c <= 0) & (d >= 0)
            lowest = np.where(has_zero, np.where(c < 0, -np.inf, 0), np.divide(1, d))
            return times(one, (lowest, np.where(has_zero, np.where(d > 0, np.inf, 0), np.divide(1, c))))
        case "power", [(a, b), (c, d)]:
            low, high = hull(*(np.power(x, y) for x in (a, b, np.clip(0.0, a, b)) for y in (c, d)))
            is_known = (a >= 0) | ((c == d) & ((c >= 0) | (b < 0)))
            return np.where(is_known, low, -np.inf), np.where(is_known, high, np.inf)
        case "where", [condition, (a, b), (c, d)]:
            must, may = _truth(condition)
            return (
                np.minimum(np.where(may, a, np.inf), np.where(must, np.inf, c)),
                np.maximum(np.where(may, b, -np.inf), np.where(must, -np.inf, d)),
            )
        case "not", [condition]:
            must, may = _truth(condition)
            return 1 - may, 1 - must
        case "and" | "or", _:
            return _of_call("min" if function == "and" else "max", [_truth(each) for each in arguments])
        case "equal" | "not_equal", _:
            differs = _truth(_of_call("subtract", arguments))
            return differs if function == "not_equal" else _of_call("not", [differs])
    (a, b), (c, d) = arguments
    return hull(FUNCTIONS[function](a, d), FUNCTIONS[function](b, c))


def _truth(condition: Interval) -> Interval:
    low, high = np.broadcast_arrays(*condition)
    return 1.0 * ((low > 0) | (high < 0)), 1.0 * ((low != 0) | (high != 0))
