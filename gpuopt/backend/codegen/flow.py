"""One period of a model as a graph: what the kernels' flow functions read, and what they give."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuopt.backend.codegen.graph import Graph, Node, degrees, needed_for
from gpuopt.backend.codegen.nodes import Nodes
from gpuopt.expressions.degree import NONLINEAR
from gpuopt.expressions.terms import Event, Name, Opening, Series, Term, call
from gpuopt.model.indicators import Indicator, indicators_of
from gpuopt.model.model import Limit, Model
from gpuopt.study.states import Stock
from gpuopt.support.arrays import Floats


class LimitNodes(NamedTuple):
    """One limit in the graph. A lower limit is negated, so each is missed where value > level."""

    value: Node
    level: Node
    cost: Node  # discounted


@dataclass(frozen=True)
class FlowInputs:
    """Only the attributes, the flows and the stocks that some output depends on."""

    attributes: list[str]
    routed: int  # how many of the first attributes are followed along routes
    inflows: dict[int, Node]  # by route * attributes + attribute
    shares: list[Node]  # (streams,)
    stocks: list[Stock]
    openings: list[Node]  # (states,) those of `stocks`, and then the model's memories
    parameters: Floats  # (T, parameters)
    path_parameters: Floats  # (path parameters, paths, T)


@dataclass(frozen=True)
class FlowGraph:
    """Money is discounted."""

    model: Model
    graph: Graph
    inputs: FlowInputs
    quantities: list[Node]  # that of an event is 0
    cash: Node
    bookings: Node  # more cash, of the events
    limits: list[LimitNodes]
    closing: list[Node]  # (states,) in the order of `inputs.openings`
    barred: list[Node]  # (streams,) above 0 where the stream leads to a site that is idle
    idle_sites: Node  # how many

    @cached_property
    def states(self) -> list[Hashable]:
        """Their keys, in the order of `closing`."""
        return [*self.inputs.stocks, *(state.key for state in self.model.memories)]

    @cached_property
    def priced(self) -> list[int]:
        """The places of the states that the operating rule prices."""
        keys = self.model.priced_states
        return [place for place, key in enumerate(self.states) if key in keys]

    @cached_property
    def carried(self) -> list[int]:
        """The places of the lookbacks that some limit depends on. A price would not do for these: a move must see what
        it does to the limits of later periods, or else neighbouring periods would swing against each other."""
        places = [self.states.index(state.key) for state in self.model.lookbacks]
        outputs, found = [node for limit in self.limits for node in limit], list[int]()
        while more := [at for at in places if at not in found and self.inputs.openings[at] in needed_for(outputs)]:
            found, outputs = found + more, [self.closing[at] for at in more]
        return sorted(found)

    def is_linear_in(self, inputs: list[Node], held: str | None = None) -> bool:
        """Whether the cash, the priced states and the limits are affine in these, and the limits' costs are fixed.
        `held` is as for `degrees`."""
        closing = [self.closing[place] for place in self.priced]
        affine = [self.cash, *closing, *(node for limit in self.limits for node in (limit.value, limit.level))]
        costs = [limit.cost for limit in self.limits]
        return max(degrees(affine, inputs, held)) < NONLINEAR and not any(degrees(costs, inputs))


def flow_graph(model: Model) -> FlowGraph:
    nodes, indicators, discount = Nodes(model), indicators_of(model), Series(model.calendar.discount)
    graph = nodes.graph

    def is_off(indicator: Indicator) -> Node:
        return graph.call("not", graph.total(map(nodes.quanta, indicator.flows)))

    quantities = [nodes.node_of(Name(name)) for name in model.quantities]
    cash = graph.total(
        nodes.node_of(call("multiply", call("multiply", term.price, discount), Name(term.quantity)))
        for term in model.priced_terms
        if not isinstance(model.quantities[term.quantity], Event)
    )
    limits = [LimitNodes(*map(nodes.node, map(nodes.fold, _limit_terms(model, limit)))) for limit in model.limits]
    barred = [graph.total(is_off(each) for each in indicators if to in each.still) for to in model.network.streams]
    idle_sites = graph.total(is_off(each) for each in indicators if each.has_span)
    memories = [nodes.node_of(state.update) for state in model.memories]
    bookings = graph.total(nodes.node_of(term.booking) for term in model.priced_terms if term.booking is not None)
    stocks: list[Node] = []
    while len(stocks) < len(nodes.stocks):  # one pile's closing stock may read another pile
        stocks.append(nodes.closing(nodes.stocks[len(stocks)]))
    inputs = _inputs(model, nodes)
    return FlowGraph(model, graph, inputs, quantities, cash, bookings, limits, stocks + memories, barred, idle_sites)


def _limit_terms(model: Model, limit: Limit) -> tuple[Term, Term, Term]:
    """In the order of `LimitNodes`."""
    applies = np.concatenate([[0.0], limit.applies])
    value: Term = Name(limit.quantity)
    level = call("where", Series(applies), limit.level, 0.0)
    for option, added in limit.adds.items():
        level = call("add", level, call("multiply", Name(f"{option}.units"), Series(added * applies)))
    if limit.condition:
        level = call("where", limit.condition, level, value)
    if limit.side == "min":
        value, level = call("negative", value), call("negative", level)
    cost = call("multiply", limit.cost, Series(model.calendar.risk_discount))
    return value, level, call("where", Series(applies), cost, 0.0)


def _inputs(model: Model, nodes: Nodes) -> FlowInputs:
    openings = [*map(nodes.opening, nodes.stocks), *(nodes.node_of(Opening(each.key)) for each in model.memories)]
    dates = model.spec.periods + 1
    return FlowInputs(
        attributes=nodes.attributes,
        routed=nodes.routed,
        inflows=nodes.inflows,
        shares=[nodes.share(*stream) for stream in model.network.streams],
        stocks=nodes.stocks,
        openings=openings,
        parameters=np.reshape(nodes.parameters, (-1, dates)).T[1:],
        path_parameters=np.reshape(nodes.path_parameters, (-1, model.spec.paths, dates))[..., 1:],
    )
