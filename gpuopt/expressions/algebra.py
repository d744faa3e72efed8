"""The one walk over an expression. Each use of expressions says only what the pieces mean to it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Generic, TypeVar

from gpuopt.expressions.terms import ByPeriod, Call, Interpolation, Leaf, Series, Term
from gpuopt.support.arrays import Bools

Value = TypeVar("Value")


class Algebra(ABC, Generic[Value]):
    """What a term comes to: a number, an interval, a degree, a canonical form, or a node of the kernels' graph."""

    def fold(self, term: Term) -> Value:
        match term:
            case float():
                return self.number(term)
            case Call(function, arguments):
                return self.call(function, *map(self.fold, arguments))
            case Interpolation(argument, xs, ys):
                return self.interpolation(self.fold(argument), xs, ys)
            case ByPeriod(pieces):
                return self.by_period(pieces)
        return self.leaf(term)

    @abstractmethod
    def number(self, value: float) -> Value: ...

    @abstractmethod
    def leaf(self, leaf: Leaf) -> Value: ...

    @abstractmethod
    def call(self, function: str, *arguments: Value) -> Value: ...

    @abstractmethod
    def interpolation(self, x: Value, xs: tuple[float, ...], ys: tuple[float, ...]) -> Value: ...

    def by_period(self, pieces: Iterable[tuple[Bools, Term]]) -> Value:
        value = self.number(0.0)
        for holds, term in pieces:
            own = self.fold(term)
            value = own if holds.all() else self.call("where", self.leaf(Series(holds.astype(float))), own, value)
        return value
