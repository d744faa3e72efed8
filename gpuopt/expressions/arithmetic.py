"""What expressions come to, in NumPy."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from gpuopt.expressions.algebra import Algebra
from gpuopt.expressions.functions import FUNCTIONS
from gpuopt.expressions.terms import Leaf, Name, Series, Term, TextTest


class Arithmetic(Algebra[Any]):
    """Results that are not finite pass without a warning: callers name the place."""

    @abstractmethod
    def look_up(self, dotted: str) -> Any:
        """The value of a name."""

    def number(self, value: float) -> Any:
        return value

    def leaf(self, leaf: Leaf) -> Any:
        match leaf:
            case Name(dotted):
                return self.look_up(dotted)
            case TextTest(field, text):
                return self.look_up(field).equals(text)
            case Series(values):
                return values
        raise TypeError(f"{leaf} has a value only within a plan's flow")

    def call(self, function: str, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return FUNCTIONS[function].numpy(*arguments)

    def interpolation(self, x: Any, xs: tuple[float, ...], ys: tuple[float, ...]) -> Any:
        return np.interp(x, xs, ys)


class _Given(Arithmetic):
    def __init__(self, value_of: Callable[[str], Any]) -> None:
        self._value_of = value_of

    def look_up(self, dotted: str) -> Any:
        return self._value_of(dotted)


def compute(term: Term, look_up: Callable[[str], Any]) -> Any:
    """The value of an expression, given those of its names."""
    return _Given(look_up).fold(term)
