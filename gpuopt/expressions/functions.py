"""Every function of the expressions, with all that is known of it. docs/development/recipes.md shows how to add one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Function:
    arguments: int
    numpy: Callable[..., Any]
    cpp: str  # on `Lanes`, with {} for each argument; kernels/platform/ has what it may call
    # The chain rule. `slopes(graph, seed, result, *arguments)` gives, by position, what each argument gets of the
    # result's gradient, `seed`. It makes its nodes with `graph.call`, `graph.zero` and `graph.one`.
    slopes: Callable[..., Mapping[int, Any]] = lambda *_: {}
    is_rising: bool = False  # in every argument, which gives its range


def _divide(numerator: Any, denominator: Any) -> Any:
    quotient, is_zero = np.divide(numerator, denominator), np.equal(denominator, 0)
    return np.where(is_zero, 0.0, quotient) if is_zero.any() else quotient


def _test(arguments: int, test: Callable[..., Any], cpp: str) -> Function:
    return Function(arguments, lambda *values: test(*values).astype(np.float64), cpp)


def _quotient_slopes(graph: Any, seed: Any, result: Any, _: Any, b: Any) -> Mapping[int, Any]:
    scaled = graph.call("divide", seed, b)
    return {0: scaled, 1: graph.call("negative", graph.call("multiply", scaled, result))}


def _power_slopes(graph: Any, seed: Any, result: Any, a: Any, b: Any) -> Mapping[int, Any]:
    call = graph.call
    scaled = call("multiply", seed, result)
    log = call("where", call("greater", a, graph.zero), call("log", a), graph.zero)
    return {0: call("divide", call("multiply", scaled, b), a), 1: call("multiply", scaled, log)}


def _either(graph: Any, is_first: Any, seed: Any, first: int) -> Mapping[int, Any]:
    """The whole gradient goes to one of two arguments."""
    return {
        first: graph.call("where", is_first, seed, graph.zero),
        first + 1: graph.call("where", is_first, graph.zero, seed),
    }


def _extreme_slopes(graph: Any, seed: Any, result: Any, a: Any, _: Any) -> Mapping[int, Any]:
    return _either(graph, graph.call("equal", result, a), seed, 0)


def _absolute_slopes(graph: Any, seed: Any, _: Any, a: Any) -> Mapping[int, Any]:
    return {0: graph.call("where", graph.call("less", a, graph.zero), graph.call("negative", seed), seed)}


_COMPARISONS = {
    "less": _test(2, np.less, "truth({} < {})"),
    "less_equal": _test(2, np.less_equal, "truth({} <= {})"),
    "greater": _test(2, np.greater, "truth({} > {})"),
    "greater_equal": _test(2, np.greater_equal, "truth({} >= {})"),
    "equal": _test(2, np.equal, "truth({} == {})"),
    "not_equal": _test(2, np.not_equal, "truth({} != {})"),
}
COMPARISONS = tuple(_COMPARISONS)
# 1 where a profit has used up the losses, and so is taxed. It has a name of its own so that the fast evaluation of
# moves can hold it still for a batch. No study can call it.
TAX_SWITCH = "tax_switch"

FUNCTIONS = {
    # Written as operators.
    "add": Function(2, np.add, "{} + {}", lambda graph, seed, *_: {0: seed, 1: seed}, is_rising=True),
    "subtract": Function(2, np.subtract, "{} - {}", lambda graph, seed, *_: {0: seed, 1: graph.call("negative", seed)}),
    "multiply": Function(
        2,
        np.multiply,
        "{} * {}",
        lambda graph, seed, _, a, b: {0: graph.call("multiply", seed, b), 1: graph.call("multiply", seed, a)},
    ),
    "divide": Function(2, _divide, "divide({}, {})", _quotient_slopes),
    "power": Function(2, np.power, "pow_lanes({}, {})", _power_slopes),
    "negative": Function(1, np.negative, "-{}", lambda graph, seed, *_: {0: graph.call("negative", seed)}),
    "not": _test(1, np.logical_not, "truth({} == splat(0))"),
    "and": _test(2, np.logical_and, "truth({} != splat(0)) * truth({} != splat(0))"),
    "or": _test(2, np.logical_or, "maximum(truth({} != splat(0)), truth({} != splat(0)))"),
    **_COMPARISONS,
    TAX_SWITCH: _COMPARISONS["greater_equal"],
    # Called by name.
    "min": Function(2, np.minimum, "minimum({}, {})", _extreme_slopes, is_rising=True),
    "max": Function(2, np.maximum, "maximum({}, {})", _extreme_slopes, is_rising=True),
    "abs": Function(1, np.abs, "absolute({})", _absolute_slopes),
    "exp": Function(
        1, np.exp, "exp_lanes({})", lambda graph, seed, y, _: {0: graph.call("multiply", seed, y)}, is_rising=True
    ),
    "log": Function(
        1, np.log, "log_lanes({})", lambda graph, seed, _, x: {0: graph.call("divide", seed, x)}, is_rising=True
    ),
    "sqrt": Function(
        1,
        np.sqrt,
        "sqrt_lanes({})",
        lambda graph, seed, y, _: {0: graph.call("divide", seed, graph.call("add", y, y))},
        is_rising=True,
    ),
    "where": Function(
        3, np.where, "{} != splat(0) ? {} : {}", lambda graph, seed, _, holds, *__: _either(graph, holds, seed, 1)
    ),
}
