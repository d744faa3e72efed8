"""The range of an expression while it is switched on, whatever is mined."""

import math
from collections.abc import Iterable

from gpuopt.expressions.intervals import Interval, Intervals
from gpuopt.expressions.terms import Leaf, Name
from gpuopt.study.calendar import Calendar


class WorkingRange(Intervals):
    """Flows and quantities are taken to be positive. The zeros of a constant, a curve or a `where` are left out, since
    they only switch it off."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar

    def leaf(self, leaf: Leaf) -> Interval:
        match leaf:
            case Name("period"):
                return 1, self._calendar.period[-1]
            case Name(name) if name in self._calendar.constants:
                return _without_zeros(self._calendar.constants[name].flat)
        return 0, math.inf

    def call(self, function: str, *arguments: Interval) -> Interval:
        if function == "where" and (0, 0) in arguments[1:]:
            return _without_zeros([*arguments[1], *arguments[2]])
        return super().call(function, *arguments)

    def interpolation(self, x: Interval, xs: tuple[float, ...], ys: tuple[float, ...]) -> Interval:
        return _without_zeros(ys)


def _without_zeros(values: Iterable[float]) -> Interval:
    others = [value for value in values if value] or [0]
    return min(others), max(others)
