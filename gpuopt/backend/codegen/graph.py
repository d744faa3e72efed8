"""Straight-line arithmetic as a graph, with shared subexpressions and reverse-mode derivatives."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

from gpuopt.expressions.degree import AFFINE, degree_of_call
from gpuopt.expressions.functions import FUNCTIONS


@dataclass(frozen=True, eq=False)
class Node:
    number: int  # arguments come first in this order
    function: str  # a key of FUNCTIONS, or "read"
    arguments: tuple["Node", ...]
    source: str  # what a "read" reads, in C++


class Graph:
    """Makes nodes, and never the same one twice."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[str, tuple[Node, ...], str], Node] = {}
        self.zero = self.read("splat(0)")
        self.one = self.read("splat(1)")

    def read(self, source: str) -> Node:
        """A node for this C++ expression."""
        return self._node("read", (), source)

    def call(self, function: str, *arguments: Node) -> Node:
        """A node for a function of others. Adding 0 and multiplying by 1 make none."""
        match function, arguments:
            case ("add", (self.zero, other)) | ("add" | "subtract", (other, self.zero)):
                return other
            case ("multiply", (self.one, other)) | ("multiply", (other, self.one)):
                return other
        return self._node(function, arguments, "")

    def total(self, terms: Iterable[Node]) -> Node:
        return reduce(lambda a, b: self.call("add", a, b), terms, self.zero)

    def gradients(self, seeds: Iterable[tuple[Node, Node]], inputs: list[Node]) -> list[Node]:
        """For each input, the derivative of the sum of seed * output over the (output, seed) pairs."""
        gradient: dict[Node, Node] = {}
        for output, seed in seeds:
            gradient[output] = self.call("add", gradient.get(output, self.zero), seed)
        for node in reversed(needed_for(gradient)):
            if node in gradient and node.arguments:
                slopes = FUNCTIONS[node.function].slopes(self, gradient[node], node, *node.arguments)
                for position, part in slopes.items():
                    argument = node.arguments[position]
                    gradient[argument] = self.call("add", gradient.get(argument, self.zero), part)
        return [gradient.get(node, self.zero) for node in inputs]

    def _node(self, function: str, arguments: tuple[Node, ...], source: str) -> Node:
        key = function, arguments, source
        return self._nodes.setdefault(key, Node(len(self._nodes), *key))


def needed_for(outputs: Iterable[Node]) -> list[Node]:
    """The nodes that the outputs depend on, arguments first."""
    found = set(outputs)
    pending = list(found)
    while pending:
        fresh = set(pending.pop().arguments) - found
        found |= fresh
        pending += fresh
    return sorted(found, key=lambda node: node.number)


def degrees(outputs: list[Node], inputs: Iterable[Node], held: str | None = None) -> list[int]:
    """Each output's degree in the inputs. The results of the function that is `held` count as fixed."""
    degree = dict.fromkeys(inputs, AFFINE)
    for node in needed_for(outputs):
        arguments = [degree[argument] for argument in node.arguments if node.function != held]
        degree.setdefault(node, degree_of_call(node.function, arguments))
    return [degree[output] for output in outputs]
