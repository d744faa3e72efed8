"""What expressions mean, in NumPy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpuopt.expressions.parser import Call, Interpolation, Name, Term, TextTest


def _divide(numerator: Any, denominator: Any) -> Any:
    quotient, is_zero = np.divide(numerator, denominator), np.equal(denominator, 0)
    return np.where(is_zero, 0.0, quotient) if is_zero.any() else quotient


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: test(*arguments).astype(np.float64)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": _divide,
    "power": np.power,
    "negative": np.negative,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "where": np.where,
    "not": _as_number(np.logical_not),
    "and": _as_number(np.logical_and),
    "or": _as_number(np.logical_or),
    "less": _as_number(np.less),
    "less_equal": _as_number(np.less_equal),
    "greater": _as_number(np.greater),
    "greater_equal": _as_number(np.greater_equal),
    "equal": _as_number(np.equal),
    "not_equal": _as_number(np.not_equal),
}


def compute(term: Term, look_up: Callable[[str], Any]) -> Any:
    """The value of an expression. Results that are not finite pass without a warning: callers name the place."""
    match term:
        case Name(dotted):
            return look_up(dotted)
        case TextTest(field, text):
            return look_up(field).equals(text)
        case Interpolation(argument, xs, ys):
            return np.interp(compute(argument, look_up), xs, ys)
        case Call(function, arguments):
            values = [compute(argument, look_up) for argument in arguments]
            with np.errstate(all="ignore"):
                return FUNCTIONS[function](*values)
    return term
