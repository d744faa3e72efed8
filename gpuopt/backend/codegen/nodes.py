"""A model's terms and flows in one period, as nodes of a graph.

Whatever depends on the period alone becomes a parameter, so neither a number nor a name of the user's reaches the
source, and a parameter sweep compiles once.
"""

from functools import cache
from itertools import pairwise

import numpy as np

from gpuopt.backend.codegen.graph import Graph, Node
from gpuopt.expressions.algebra import Algebra
from gpuopt.expressions.functions import FUNCTIONS
from gpuopt.expressions.terms import Call, Depreciation, Leaf, Name, Opening, Series, Term, names
from gpuopt.model.model import Model
from gpuopt.model.network import Route, Stream
from gpuopt.study.checks import flow_terms
from gpuopt.study.references import FIXED_KINDS, Reference, resolve
from gpuopt.study.schema import Spec
from gpuopt.study.states import Stock
from gpuopt.support.arrays import Array, Floats

Value = Node | Array  # an array is known in advance, for the periods 0..T, and by path before that if it is uncertain


class Nodes(Algebra[Value]):
    """Flows are counted in quanta of each attribute, and turned into the user's units where a term reads one. The
    lists here grow as terms are folded, so they hold only what something reads."""

    def __init__(self, model: Model) -> None:
        self._model, self._spec, self._network = model, model.spec, model.network
        self.graph = Graph()
        self.attributes, self.routed = _attributes_in_use(model.spec)
        self.inflows: dict[int, Node] = {}  # by route * attributes + attribute
        self.stocks: list[Stock] = []
        self.parameters: list[Floats] = []  # each (T + 1,)
        self.path_parameters: list[Floats] = []  # each (paths, T + 1)
        self._look_up = cache(self._work_out)
        self._folded: dict[int, tuple[Term, Value]] = {}  # by the identity of the term, which it keeps alive
        self._arriving, self._leaving = cache(self._work_out_arriving), cache(self._work_out_leaving)

    def fold(self, term: Term) -> Value:
        """A term that the model uses in several places gets its nodes once. One that is merely equal gets its own, or
        else a number of the user's could change the source."""
        if not isinstance(term, Call):
            return super().fold(term)
        if id(term) not in self._folded:
            self._folded[id(term)] = term, super().fold(term)
        return self._folded[id(term)][1]

    def node_of(self, term: Term) -> Node:
        return self.node(self.fold(term))

    def node(self, value: Value) -> Node:
        """An array becomes a parameter."""
        if isinstance(value, Node):
            return value
        if np.ndim(value) == 2:
            self.path_parameters.append(value)
            return self.graph.read(f"lanes(in.path_parameter[{len(self.path_parameters) - 1}])")
        self.parameters.append(np.broadcast_to(value, self._spec.periods + 1).astype(float))
        return self.graph.read(f"splat(in.parameter[{len(self.parameters) - 1}])")

    def number(self, value: float) -> Value:
        return np.array(value)

    def leaf(self, leaf: Leaf) -> Value:
        match leaf:
            case Name(dotted):
                return self._look_up(dotted)
            case Series(values):
                return values
            case Opening(state):
                place = [each.key for each in self._model.memories].index(state)
                return self.graph.read(f"stock[PILE_STOCKS + {place}]")
            case Depreciation():
                return self.graph.read("splat(in.holdings[OPTIONS])")
        return self.graph.zero  # an event is not known within its period, and its booking stands for it

    def call(self, function: str, *arguments: Value) -> Value:
        with np.errstate(all="ignore"):
            if not any(isinstance(argument, Node) for argument in arguments):
                return np.asarray(FUNCTIONS[function].numpy(*arguments))
            if function == "divide" and not isinstance(arguments[1], Node):
                return self.call("multiply", arguments[0], FUNCTIONS["divide"].numpy(1.0, arguments[1]))
        return self.graph.call(function, *map(self.node, arguments))

    def interpolation(self, x: Value, xs: tuple[float, ...], ys: tuple[float, ...]) -> Value:
        call, number = self.call, self.number
        result = number(ys[0])
        for (x0, y0), (x1, y1) in pairwise(zip(xs, ys, strict=True)):
            along = call("subtract", call("min", call("max", x, number(x0)), number(x1)), number(x0))
            result = call("add", result, call("multiply", along, number((y1 - y0) / (x1 - x0))))
        return result

    def quanta(self, flow: Reference) -> Node:
        kind, subject, attribute, target = flow
        if kind == "mined":
            is_routed = attribute in self.attributes[: self.routed]
            destinations = self._spec.destinations[: None if is_routed else 1]
            return self.graph.total(self._moved(subject, to, attribute) for to in destinations)
        if kind == "moved":
            return self._moved(subject, target, attribute)
        if kind == "stock":
            return self.closing(Stock(subject, attribute))
        return (self._arriving if kind == "arriving" else self._leaving)(subject, attribute)

    def opening(self, stock: Stock) -> Node:
        if stock not in self.stocks:
            self.stocks.append(stock)
        return self.graph.read(f"stock[{self.stocks.index(stock)}]")

    def closing(self, stock: Stock) -> Node:
        kept = self.graph.call("multiply", self.opening(stock), self.share(stock.pile, None))
        held, retention = self.graph.call("add", kept, self._arriving(*stock)), self._model.retention
        return self.node(self.call("multiply", held, retention[stock])) if stock in retention else held

    def share(self, source: str, target: str | None) -> Node:
        if source not in self._network.splits:
            return self.graph.one
        return self.graph.read(f"lanes(in.share[{self._network.streams.index(Stream(source, target))}])")

    def _work_out(self, dotted: str) -> Value:
        kind, subject, attribute, _ = name = resolve(self._spec, dotted)
        if kind in FIXED_KINDS:
            return self._model.calendar.series(name)
        match kind:
            case "quantity":
                return self.fold(self._model.quantities[subject])
            case "units":
                return self.graph.read(f"splat(in.holdings[{list(self._spec.capex).index(subject)}])")
        quanta = self.quanta(name)
        quantum = self.graph.read(f"splat(in.quantum[{self.attributes.index(attribute)}])")
        return self.graph.call("multiply", quanta, quantum)

    def _moved(self, source: str, target: str, attribute: str) -> Node:
        if source in self._spec.mines:
            route = self._network.routes.index(Route(source, target))
            inflow = route * len(self.attributes) + self.attributes.index(attribute)
            return self.inflows.setdefault(inflow, self.graph.read(f"to_real(lanes(in.inflow[{inflow}]))"))
        is_pile = self._spec.locations[source].stockpile
        available = self.opening(Stock(source, attribute)) if is_pile else self._leaving(source, attribute)
        return self.graph.call("multiply", available, self.share(source, target))

    def _work_out_arriving(self, location: str, attribute: str) -> Node:
        sources = [route.mine for route in self._network.routes if route.destination == location]
        sources += [name for name, source in self._spec.locations.items() if location in source.to]
        return self.graph.total(self._moved(source, location, attribute) for source in sources)

    def _work_out_leaving(self, name: str, attribute: str) -> Node:
        location = self._spec.locations[name]
        if location.stockpile:
            return self.graph.total(self._moved(name, target, attribute) for target in location.to)
        if (name, attribute) not in self._model.recoveries:
            return self._arriving(name, attribute)
        recovery = self.fold(self._model.recoveries[name, attribute])
        return self.graph.call("multiply", self._arriving(name, attribute), self.node(recovery))


def _attributes_in_use(spec: Spec) -> tuple[list[str], int]:
    """The attributes that some term reads, and how many of the first are followed along routes. The rest are read
    only as a mine's total, which is kept on its first route."""
    references = [resolve(spec, dotted) for _, term in flow_terms(spec) for dotted in names(term)]
    routed = [name for name in spec.attributes if any(r.attribute == name and r.kind != "mined" for r in references)]
    mined = [name for name in spec.attributes if name not in routed and any(r.attribute == name for r in references)]
    return routed + mined, len(routed)
