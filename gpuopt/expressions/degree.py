"""Whether an expression is fixed, affine or neither in what a plan decides."""

from collections.abc import Callable, Hashable, Sequence

from gpuopt.expressions.algebra import Algebra
from gpuopt.expressions.terms import Leaf, Name, Opening, Series

FIXED, AFFINE, NONLINEAR = range(3)


def degree_of_call(function: str, arguments: Sequence[int]) -> int:
    if function == "multiply":
        return min(sum(arguments), NONLINEAR)
    must_be_fixed = {"add": (), "subtract": (), "negative": (), "divide": arguments[1:], "where": arguments[:1]}
    return NONLINEAR if any(must_be_fixed.get(function, arguments)) else max(arguments, default=FIXED)


class Degree(Algebra[int]):
    """A state variable counts as affine, whatever its update. An event counts as not linear."""

    def __init__(self, of_name: Callable[[str], int]) -> None:
        self._of_name = of_name
        self.states: dict[Hashable, None] = {}  # the keys of those that have been read

    def number(self, value: float) -> int:
        return FIXED

    def leaf(self, leaf: Leaf) -> int:
        if isinstance(leaf, Name):
            return self._of_name(leaf.dotted)
        if isinstance(leaf, Opening):
            self.states[leaf.state] = None
            return AFFINE
        return FIXED if isinstance(leaf, Series) else NONLINEAR

    def call(self, function: str, *arguments: int) -> int:
        return degree_of_call(function, arguments)

    def interpolation(self, x: int, xs: tuple[float, ...], ys: tuple[float, ...]) -> int:
        return NONLINEAR if x else FIXED
