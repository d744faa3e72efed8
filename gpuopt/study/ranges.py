"""The least and the most that an expression can be, whatever is mined."""

import math
from itertools import product

from gpuopt.expressions.parser import Call, Interpolation, Name, Term
from gpuopt.study.calendar import Calendar

Range = tuple[float, float]
_ANY: Range = -math.inf, math.inf


def range_of(term: Term, calendar: Calendar) -> Range:
    """Flows and quantities are taken to be positive. The zeros of a constant or a curve are left out, since they
    only switch it off."""
    match term:
        case Name("period"):
            return 1, calendar.period[-1]
        case Name(name) if name in calendar.constants:
            return _without_zeros(calendar.constants[name].ravel().tolist())
        case Name():
            return 0, math.inf
        case Interpolation(_, _, ys):
            return _without_zeros(list(ys))
        case Call(function, arguments):
            return _of_call(function, [range_of(argument, calendar) for argument in arguments])
        case float():
            return term, term
    return _ANY


def _without_zeros(values: list[float]) -> Range:
    return min(filter(None, values), default=0), max(filter(None, values), default=0)


def _of_call(function: str, ranges: list[Range]) -> Range:
    match function, ranges:
        case "add", [(a, b), (c, d)]:
            return a + c, b + d
        case "subtract", [(a, b), (c, d)]:
            return a - d, b - c
        case "negative", [(a, b)]:
            return -b, -a
        case "multiply", [one, other]:
            corners = [x * y if x and y else 0 for x, y in product(one, other)]
            return min(corners), max(corners)
        case "divide", [one, (c, d)] if c >= 0 and d > 0:
            return _of_call("multiply", [one, (1 / d, 1 / c if c else math.inf)])
        case "min" | "max", [(a, b), (c, d)]:
            pick = min if function == "min" else max
            return pick(a, c), pick(b, d)
        case "where", [_, one, other]:
            return _without_zeros([*one, *other]) if (0, 0) in (one, other) else (min(*one, *other), max(*one, *other))
        case "exp", [(a, b)]:
            return math.exp(min(a, 700)), math.exp(b) if b < 700 else math.inf
    return _ANY
