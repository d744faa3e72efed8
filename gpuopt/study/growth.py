"""Whether an expression grows with the length of its period, as a flow does and a stock or a grade does not."""

from gpuopt.expressions.algebra import Algebra
from gpuopt.expressions.functions import COMPARISONS
from gpuopt.expressions.terms import Depreciation, Leaf, Name, Previous, Term
from gpuopt.study.references import resolve
from gpuopt.study.schema import Spec

_GROWING = ("length", "mined", "arriving", "leaving", "moved")


class Growth(Algebra[int]):
    """The power of the length to which a term is in proportion, were rates steady. Of a sum, the highest."""

    def __init__(self, spec: Spec) -> None:
        self._spec, self._of_quantity = spec, dict[str, int]()
        self.reads_length = False  # in any term so far

    def number(self, value: float) -> int:
        return 0

    def leaf(self, leaf: Leaf) -> int:
        match leaf:
            case Name(dotted) if dotted in self._spec.quantities:
                if dotted not in self._of_quantity:
                    self._of_quantity[dotted] = 0  # for where it looks back on itself
                    self._of_quantity[dotted] = self.fold(self._spec.quantities[dotted].value.term)
                return self._of_quantity[dotted]
            case Name(dotted):
                self.reads_length |= (kind := resolve(self._spec, dotted).kind) == "length"
                return int(kind in _GROWING)
            case Previous(of, _):
                return self.fold(of)
        return int(isinstance(leaf, Depreciation))

    def call(self, function: str, *arguments: int) -> int:
        if function in ("multiply", "divide"):
            return arguments[0] + (arguments[1] if function == "multiply" else -arguments[1])
        return 0 if function in (*COMPARISONS, "not", "and", "or") else max(arguments[function == "where" :])

    def interpolation(self, x: int, xs: tuple[float, ...], ys: tuple[float, ...]) -> int:
        return x


def is_flow(spec: Spec, term: Term) -> bool:
    return Growth(spec).fold(term) > 0
