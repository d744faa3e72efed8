"""Straight-line arithmetic as a graph, with shared subexpressions and reverse-mode derivatives."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce


@dataclass(frozen=True, eq=False)
class Node:
    number: int  # arguments come first in this order
    function: str  # one of arithmetic.FUNCTIONS, or "read"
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
            if node in gradient:
                for position, part in self._pass_back(node, gradient[node]).items():
                    argument = node.arguments[position]
                    gradient[argument] = self.call("add", gradient.get(argument, self.zero), part)
        return [gradient.get(node, self.zero) for node in inputs]

    def _node(self, function: str, arguments: tuple[Node, ...], source: str) -> Node:
        key = function, arguments, source
        return self._nodes.setdefault(key, Node(len(self._nodes), *key))

    def _pass_back(self, node: Node, seed: Node) -> Mapping[int, Node]:
        """The chain rule: what each argument, by position, gets of a node's gradient."""
        call, zero = self.call, self.zero
        match node.function, node.arguments:
            case "add", _:
                return {0: seed, 1: seed}
            case "subtract", _:
                return {0: seed, 1: call("negative", seed)}
            case "negative", _:
                return {0: call("negative", seed)}
            case "multiply", (a, b):
                return {0: call("multiply", seed, b), 1: call("multiply", seed, a)}
            case "divide", (_, b):
                scaled = call("divide", seed, b)
                return {0: scaled, 1: call("negative", call("multiply", scaled, node))}
            case "power", (a, b):
                scaled = call("multiply", seed, node)
                log = call("where", call("greater", a, zero), call("log", a), zero)
                return {0: call("divide", call("multiply", scaled, b), a), 1: call("multiply", scaled, log)}
            case "min" | "max", (a, _):
                is_first = call("equal", node, a)
                return {0: call("where", is_first, seed, zero), 1: call("where", is_first, zero, seed)}
            case "abs", (a,):
                return {0: call("where", call("less", a, zero), call("negative", seed), seed)}
            case "exp", _:
                return {0: call("multiply", seed, node)}
            case "log", (a,):
                return {0: call("divide", seed, a)}
            case "sqrt", _:
                return {0: call("divide", seed, call("add", node, node))}
            case "where", (condition, _, _):
                return {1: call("where", condition, seed, zero), 2: call("where", condition, zero, seed)}
        return {}


def needed_for(outputs: Iterable[Node]) -> list[Node]:
    """The nodes that the outputs depend on, arguments first."""
    found = set(outputs)
    pending = list(found)
    while pending:
        fresh = set(pending.pop().arguments) - found
        found |= fresh
        pending += fresh
    return sorted(found, key=lambda node: node.number)


def degrees(outputs: list[Node], inputs: Iterable[Node]) -> list[int]:
    """For each output: 0 if it does not depend on the inputs, 1 if it is affine in them, and else 2."""
    degree = dict.fromkeys(inputs, 1)
    for node in needed_for(outputs):
        of_arguments = [degree[argument] for argument in node.arguments]
        if node.function in ("add", "subtract", "negative"):
            degree[node] = max(of_arguments)
        elif node.function == "multiply":
            degree[node] = min(sum(of_arguments), 2)
        elif node.function == "divide" and not of_arguments[1]:
            degree[node] = of_arguments[0]
        elif node.function == "where" and not of_arguments[0]:
            degree[node] = max(of_arguments)
        else:
            degree.setdefault(node, 2 * any(of_arguments))
    return [degree[output] for output in outputs]
