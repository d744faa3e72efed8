"""One period of a study's network and expressions, lowered to a graph.

Whatever depends on the period alone becomes a parameter, so neither a number nor a name of the user's reaches the
source, and a sweep over numbers compiles once.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpuopt.backend.codegen.graph import Graph, Node, degrees
from gpuopt.expressions.arithmetic import FUNCTIONS
from gpuopt.expressions.parser import CLOSES, OPENS, Call, Interpolation, Name, Term, milestone_of, names
from gpuopt.model.indicators import shutdowns, switches_of
from gpuopt.model.network import Network, Route, Stream
from gpuopt.plans.operating_rule import Stock
from gpuopt.study.calendar import Calendar, Limit
from gpuopt.study.checks import flow_terms
from gpuopt.study.references import Reference, resolve
from gpuopt.study.schema import Spec
from gpuopt.study.values import Timeline
from gpuopt.support.arrays import Array, Floats

Value = Node | Array  # an array is known in advance, for the periods 0..T, and by path before that if it is uncertain


class LimitNodes(NamedTuple):
    """One limit in the graph. A lower limit is negated, so each is missed where value > level."""

    value: Node
    level: Node
    cost: Node


class FlowGraph:
    """Flows are counted in quanta of each attribute, and turned into the user's units where an expression reads one.

    `attributes` and `stocks` list only those that some output depends on. The first `routed` attributes are followed
    along routes; the rest are read only as a mine's total, which is kept on its first route.

    A cost that depends on other periods, such as a closure's, is in `milestones` and not in `cash`. What it must
    remember is carried like stock, after the stockpiles' own. Its sum over the periods is exact, but each period has
    what it adds to that sum, and its quantity is left at 0.
    """

    def __init__(self, spec: Spec, calendar: Calendar, network: Network) -> None:
        self._spec, self._calendar, self.network = spec, calendar, network
        self.graph = Graph()
        self.attributes, self.routed = _attributes_in_use(spec)
        self.inflows: dict[int, Node] = {}  # those that are read, by route * attributes + attribute
        self.mines = len(spec.mines)
        self.stocks: list[Stock] = []
        self.is_hard = [limit.hard for limit in calendar.limits]
        self.has_pushbacks, self.has_rule = spec.has_pushbacks, spec.has_rule
        self.locations, self.switches = len(spec.locations), switches_of(calendar)
        self.shutdowns = len(shutdowns(spec, self.switches))
        self.is_timed = any(m.earliest or m.latest or m.sinking_rate or m.pushbacks for m in spec.mines.values())
        self.width_reach = spec.mining_width.blocks - 1 if spec.mining_width else 0
        self.options = len(spec.capex)
        self._parameters: list[Floats] = []
        self.path_parameters: list[Floats] = []  # each (paths, T + 1)
        self._look_up: Callable[[str], Value] = cache(self._work_out)
        self._arriving = cache(self._work_out_arriving)
        self._leaving = cache(self._work_out_leaving)

        self.quantities = [self._node(self._look_up(name)) for name in spec.quantities]
        self.cash = self.graph.total(
            self._node(self._call("multiply", self._discounted(quantity.price, calendar.discount), self._look_up(name)))
            for name, quantity in spec.quantities.items()
            if quantity.price and not milestone_of(quantity.value.term)
        )
        self.limits = [self._limit(limit) for limit in calendar.limits]
        self.barred = [
            self.graph.total(self._is_off(each.flows) for each in self.switches if stream in each.still)
            for stream in network.streams
        ]
        self.idle_sites = self.graph.total(self._is_off(each.flows) for each in self.switches if each.has_life)
        self.closing: list[Node] = []
        while len(self.closing) < len(self.stocks):  # one pile's closing stock may read another pile
            self.closing.append(self._closing(*self.stocks[len(self.closing)]))
        self.openings = [self._opening(*stock) for stock in self.stocks]
        self.milestones = self.graph.total(
            self._milestone(*found, quantity.price)
            for quantity in spec.quantities.values()
            if (found := milestone_of(quantity.value.term))
        )
        self.shares = [self._share(*stream) for stream in network.streams]
        self.is_linear = self._is_linear_in([*self.inflows.values()]) and self.milestones is self.graph.zero
        decided = [*self.inflows.values(), *self.shares]
        self.is_rule_linear = self._is_linear_in(decided)
        self.is_curved = [max(degrees([limit.value, limit.level], decided)) > 1 for limit in self.limits]
        self.terms = self._linear_terms() if self.is_linear or self.has_rule else {}

    def _is_linear_in(self, inputs: list[Node]) -> bool:
        affine = [self.cash, *self.closing[: len(self.stocks)], *(node for limit in self.limits for node in limit[:2])]
        return max(degrees(affine, inputs)) < 2 and not any(degrees([limit.cost for limit in self.limits], inputs))

    def _linear_terms(self) -> dict[tuple[int, int], list[Node]]:
        """Each route's coefficient, for every output and attribute that has any; where the flow is not linear, its
        slope. See kernels/anneal/linear_evaluation.cuh."""
        graph, width, routes = self.graph, len(self.attributes), len(self.network.routes)
        outputs = [[(graph.call("subtract", limit.value, limit.level), graph.one)] for limit in self.limits]
        priced = [(node, graph.read(f"lanes(price[{index}])")) for index, node in enumerate(self.closing)]
        for limit, ((excess, _),) in zip(self.limits, outputs, strict=True) if not self.is_linear else ():
            priced.append((limit.cost, graph.call("negative", graph.call("max", excess, graph.zero))))
        terms = {}
        for output, seeds in enumerate([*outputs, [(self.cash, graph.one), *priced]]):
            gradient = dict(zip(self.inflows, graph.gradients(seeds, list(self.inflows.values())), strict=True))
            for attribute in range(width):
                holders = [r if attribute < self.routed else r - r % (routes // self.mines) for r in range(routes)]
                coefficients = [gradient.get(route * width + attribute, graph.zero) for route in holders]
                if any(node is not graph.zero for node in coefficients):
                    terms[output, attribute] = coefficients
        return terms

    @property
    def parameters(self) -> Floats:
        """(T, parameters)"""
        return np.array(self._parameters).reshape(-1, self._spec.periods + 1).T[1:]

    def _is_off(self, flows: list[Reference]) -> Node:
        return self.graph.call("not", self.graph.total(map(self._quanta, flows)))

    def _milestone(self, function: str, condition: Term, price: Timeline | None) -> Node:
        """A closure is booked by each working period, which takes back the last one's. Idle periods are paid for when
        work begins again."""
        graph, holds = self.graph, self._node(self._lower(condition))
        cash = np.asarray(self._discounted(price, self._calendar.discount))

        def remembered(when_working: Value, when_idle: Callable[[Node], Value] = lambda known: known) -> Node:
            self.openings.append(known := graph.read(f"stock[{len(self.openings)}]"))
            self.closing.append(self._node(self._call("where", holds, when_working, when_idle(known))))
            return known

        if function == CLOSES:
            next_cash = np.concatenate([cash[..., 1:], cash[..., -1:] * self._calendar.discount[1]], axis=-1)
            return graph.call("multiply", holds, self._node(self._call("subtract", next_cash, remembered(next_cash))))
        begun = remembered(graph.one)
        if function == OPENS:
            due = self._call("multiply", cash, graph.call("subtract", graph.one, begun))
        else:
            due = remembered(graph.zero, lambda owed: self._call("add", owed, self._call("multiply", cash, begun)))
        return graph.call("multiply", holds, self._node(due))

    def _node(self, value: Value) -> Node:
        if isinstance(value, Node):
            return value
        if np.ndim(value) == 2:
            self.path_parameters.append(value)
            return self.graph.read(f"lanes(in.path_parameter[{len(self.path_parameters) - 1}])")
        self._parameters.append(np.broadcast_to(value, self._spec.periods + 1).astype(float))
        return self.graph.read(f"splat(in.parameter[{len(self._parameters) - 1}])")

    def _call(self, function: str, *arguments: Value) -> Value:
        with np.errstate(all="ignore"):
            if not any(isinstance(argument, Node) for argument in arguments):
                return np.asarray(FUNCTIONS[function](*arguments))
            if function == "divide" and not isinstance(arguments[1], Node):
                return self._call("multiply", arguments[0], FUNCTIONS["divide"](1.0, arguments[1]))
        return self.graph.call(function, *map(self._node, arguments))

    def _lower(self, term: Term) -> Value:
        match term:
            case Name(dotted):
                return self._look_up(dotted)
            case Call(function, arguments):
                return self._call(function, *map(self._lower, arguments))
            case Interpolation(argument, xs, ys):
                x, result = self._lower(argument), self._lower(ys[0])
                for (x0, y0), (x1, y1) in pairwise(zip(xs, ys, strict=True)):
                    along = self._call("subtract", self._clip(x, x0, x1), np.array(x0))
                    result = self._call("add", result, self._call("multiply", along, np.array((y1 - y0) / (x1 - x0))))
                return result
        return np.array(term)

    def _clip(self, value: Value, lowest: float, highest: float) -> Value:
        return self._call("min", self._call("max", value, np.array(lowest)), np.array(highest))

    def _setting(self, timeline: Timeline | None) -> Value:
        value: Value = np.array(0.0)
        for holds, term in timeline.pieces(self._spec.periods) if timeline else ():
            value = self._lower(term) if holds.all() else self._call("where", holds, self._lower(term), value)
        return value

    def _discounted(self, timeline: Timeline | None, factors: Floats) -> Value:
        return self._call("multiply", self._setting(timeline), factors)

    def _limit(self, limit: Limit) -> LimitNodes:
        applies = np.concatenate([[False], limit.applies])
        level = self._call("where", applies, self._setting(limit.level), np.array(0.0))
        for name, option in self._spec.capex.items():
            if limit.quantity in option.adds:
                added = self._call("multiply", self._look_up(f"{name}.units"), option.adds[limit.quantity] * applies)
                level = self._call("add", level, added)
        value = self._look_up(limit.quantity)
        if limit.condition:
            level = self._call("where", self._lower(limit.condition), level, value)
        if limit.side == "min":
            value, level = self._call("negative", value), self._call("negative", level)
        cost = self._call("where", applies, self._discounted(limit.cost, self._calendar.risk_discount), np.array(0.0))
        return LimitNodes(self._node(value), self._node(level), self._node(cost))

    def _work_out(self, dotted: str) -> Value:
        kind, subject, attribute, _ = name = resolve(self._spec, dotted)
        match kind:
            case "period":
                return self._calendar.period
            case "constant":
                return self._calendar.constants[subject]
            case "quantity":
                term = self._spec.quantities[subject].value.term
                return self.graph.zero if milestone_of(term) else self._lower(term)
            case "units":
                return self.graph.read(f"splat(in.units[{list(self._spec.capex).index(subject)}])")
        quanta = self._quanta(name)
        quantum = self.graph.read(f"splat(in.quantum[{self.attributes.index(attribute)}])")
        return self.graph.call("multiply", quanta, quantum)

    def _quanta(self, flow: Reference) -> Node:
        kind, subject, attribute, target = flow
        if kind == "mined":
            is_routed = attribute in self.attributes[: self.routed]
            destinations = self._spec.destinations[: None if is_routed else 1]
            return self.graph.total(self._moved(subject, to, attribute) for to in destinations)
        if kind == "moved":
            return self._moved(subject, target, attribute)
        if kind == "stock":
            return self._closing(subject, attribute)
        return (self._arriving if kind == "arriving" else self._leaving)(subject, attribute)

    def _opening(self, pile: str, attribute: str) -> Node:
        if (pile, attribute) not in self.stocks:
            self.stocks.append(Stock(pile, attribute))
        return self.graph.read(f"stock[{self.stocks.index(Stock(pile, attribute))}]")

    def _share(self, source: str, target: str | None) -> Node:
        if source not in self.network.splits:
            return self.graph.one
        return self.graph.read(f"lanes(in.share[{self.network.streams.index(Stream(source, target))}])")

    def _moved(self, source: str, target: str, attribute: str) -> Node:
        if source in self._spec.mines:
            route = self.network.routes.index(Route(source, target))
            inflow = route * len(self.attributes) + self.attributes.index(attribute)
            return self.inflows.setdefault(inflow, self.graph.read(f"to_real(lanes(in.inflow[{inflow}]))"))
        is_pile = self._spec.locations[source].stockpile
        available = self._opening(source, attribute) if is_pile else self._leaving(source, attribute)
        return self.graph.call("multiply", available, self._share(source, target))

    def _work_out_arriving(self, location: str, attribute: str) -> Node:
        sources = [route.mine for route in self.network.routes if route.destination == location]
        sources += [name for name, source in self._spec.locations.items() if location in source.to]
        return self.graph.total(self._moved(source, location, attribute) for source in sources)

    def _work_out_leaving(self, name: str, attribute: str) -> Node:
        location = self._spec.locations[name]
        if location.stockpile:
            return self.graph.total(self._moved(name, target, attribute) for target in location.to)
        if attribute not in location.recovery:
            return self._arriving(name, attribute)
        recovery = self._clip(self._lower(location.recovery[attribute].term), 0, 1)
        return self.graph.call("multiply", self._arriving(name, attribute), self._node(recovery))

    def _closing(self, pile: str, attribute: str) -> Node:
        kept = self.graph.call("multiply", self._opening(pile, attribute), self._share(pile, None))
        held, loss = self.graph.call("add", kept, self._arriving(pile, attribute)), self._spec.locations[pile].ageing
        return self._node(self._call("multiply", held, np.array(1 - loss[attribute]))) if attribute in loss else held


def _attributes_in_use(spec: Spec) -> tuple[list[str], int]:
    references = [resolve(spec, dotted) for _, term in flow_terms(spec) for dotted in names(term)]
    routed = [name for name in spec.attributes if any(r.attribute == name and r.kind != "mined" for r in references)]
    mined = [name for name in spec.attributes if name not in routed and any(r.attribute == name for r in references)]
    return routed + mined, len(routed)
