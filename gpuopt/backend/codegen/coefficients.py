"""What a unit of each attribute does along each route, and a unit of each carried state in the period that it opens.
kernels/anneal/linear_evaluation.cuh values moves by these.

The outputs are each limit's excess, the cash with the closing states at their prices, and then the carried states.
"""

from typing import NamedTuple

from gpuopt.backend.codegen.flow import FlowGraph
from gpuopt.backend.codegen.graph import Node
from gpuopt.expressions.functions import TAX_SWITCH


class Coefficients(NamedTuple):
    """Only those that are not always 0."""

    by_route: dict[tuple[int, int], list[Node]]  # by output and attribute, a node for each route
    by_state: dict[tuple[int, int], Node]  # by output and carried state


NO_COEFFICIENTS = Coefficients({}, {})


def is_linear_in_rock(flow: FlowGraph) -> bool:
    """Whether the coefficients are exact, for as long as each period that is taxed stays so."""
    inputs = [*flow.inputs.inflows.values(), *(flow.inputs.openings[place] for place in flow.carried)]
    return flow.is_linear_in(inputs, held=TAX_SWITCH) and not flow.model.has_events


def coefficients_of(flow: FlowGraph) -> Coefficients:
    """Where the flow is not linear, they are its slopes."""
    graph, inputs, routes = flow.graph, flow.inputs, len(flow.model.network.routes)
    width, per_mine = len(inputs.attributes), routes // len(flow.model.spec.mines)
    outputs = [[(graph.call("subtract", limit.value, limit.level), graph.one)] for limit in flow.limits]
    prices = ["price" if place < len(inputs.stocks) else "memory_price" for place in range(len(flow.closing))]
    priced = [(flow.closing[place], graph.read(f"lanes({prices[place]}[{place}])")) for place in flow.priced]
    for limit, ((excess, _),) in zip(flow.limits, outputs, strict=True) if not is_linear_in_rock(flow) else ():
        priced.append((limit.cost, graph.call("negative", graph.call("max", excess, graph.zero))))
    outputs += [[(flow.cash, graph.one), *priced], *([(flow.closing[place], graph.one)] for place in flow.carried)]
    found = Coefficients({}, {})
    for output, seeds in enumerate(outputs):
        gradient = dict(zip(inputs.inflows, graph.gradients(seeds, list(inputs.inflows.values())), strict=True))
        for attribute in range(width):
            holders = [route if attribute < inputs.routed else route - route % per_mine for route in range(routes)]
            by_route = [gradient.get(route * width + attribute, graph.zero) for route in holders]
            if any(node is not graph.zero for node in by_route):
                found.by_route[output, attribute] = by_route
        by_state = enumerate(graph.gradients(seeds, [inputs.openings[place] for place in flow.carried]))
        found.by_state.update({(output, state): node for state, node in by_state if node is not graph.zero})
    return found
