"""Interval arithmetic: limits that an expression keeps, wherever its parts lie within theirs."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from gpuopt.expressions.algebra import Algebra
from gpuopt.expressions.functions import COMPARISONS, FUNCTIONS
from gpuopt.expressions.terms import Leaf, Name, Term

Interval = tuple[Any, Any]  # arrays that broadcast together


UNLIMITED: Interval = -np.inf, np.inf


class Intervals(Algebra[Interval]):
    """The least and the most that a term can be. A leaf may be anything, unless a subclass knows better."""

    def number(self, value: float) -> Interval:
        return value, value

    def leaf(self, leaf: Leaf) -> Interval:
        return UNLIMITED

    def call(self, function: str, *arguments: Interval) -> Interval:
        with np.errstate(all="ignore"):
            low, high = _of_call(function, list(arguments))
        return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)

    def interpolation(self, x: Interval, xs: tuple[float, ...], ys: tuple[float, ...]) -> Interval:
        return hull(*(np.interp(np.clip(knot, *x), xs, ys) for knot in (-np.inf, *xs, np.inf)))


class Enclosure(Intervals):
    """The intervals of some parts are given, and some names stand for other terms."""

    def __init__(self, parts: Mapping[Term, Interval], definitions: Mapping[str, Term]) -> None:
        self._parts, self._definitions = parts, definitions

    def fold(self, term: Term) -> Interval:
        return self._parts[term] if term in self._parts else super().fold(term)

    def leaf(self, leaf: Leaf) -> Interval:
        if isinstance(leaf, Name) and leaf.dotted in self._definitions:
            return self.fold(self._definitions[leaf.dotted])
        return UNLIMITED


def hull(*values: Any) -> Interval:
    return reduce(np.minimum, values), reduce(np.maximum, values)


def times(one: Interval, other: Interval) -> Interval:
    """A factor of 0 gives 0, however large the other may be."""
    with np.errstate(invalid="ignore"):
        return hull(*(np.where((a == 0) | (b == 0), 0, a * b) for a in one for b in other))


def _of_call(function: str, arguments: list[Interval]) -> Interval:
    match function, arguments:
        case _ if FUNCTIONS[function].is_rising:
            low, high = (FUNCTIONS[function].numpy(*ends) for ends in zip(*arguments, strict=True))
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
        case _, [(a, b), (c, d)] if function in COMPARISONS:
            return hull(FUNCTIONS[function].numpy(a, d), FUNCTIONS[function].numpy(b, c))
    return UNLIMITED


def _truth(condition: Interval) -> Interval:
    low, high = np.broadcast_arrays(*condition)
    return 1.0 * ((low > 0) | (high < 0)), 1.0 * ((low != 0) | (high != 0))
