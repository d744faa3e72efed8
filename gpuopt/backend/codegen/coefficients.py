"""What a unit of each attribute does along each route. kernels/anneal/linear_evaluation.cuh values moves by these."""

from gpuopt.backend.codegen.flow import FlowGraph
from gpuopt.backend.codegen.graph import Node

Coefficients = dict[tuple[int, int], list[Node]]  # by output and attribute, a node for each route


def is_linear_in_rock(flow: FlowGraph) -> bool:
    """Whether the coefficients are exact."""
    return flow.is_linear_in([*flow.inputs.inflows.values()]) and not flow.model.memories


def route_coefficients(flow: FlowGraph) -> Coefficients:
    """For every output and attribute that has any; where the flow is not linear, they are its slopes. The outputs are
    each limit's excess, and last the cash with the closing states at their prices."""
    graph, inputs, routes = flow.graph, flow.inputs, len(flow.model.network.routes)
    width, per_mine = len(inputs.attributes), routes // len(flow.model.spec.mines)
    outputs = [[(graph.call("subtract", limit.value, limit.level), graph.one)] for limit in flow.limits]
    priced = [(node, graph.read(f"lanes(price[{index}])")) for index, node in enumerate(flow.closing)]
    for limit, ((excess, _),) in zip(flow.limits, outputs, strict=True) if not is_linear_in_rock(flow) else ():
        priced.append((limit.cost, graph.call("negative", graph.call("max", excess, graph.zero))))
    found = {}
    for output, seeds in enumerate([*outputs, [(flow.cash, graph.one), *priced]]):
        gradient = dict(zip(inputs.inflows, graph.gradients(seeds, list(inputs.inflows.values())), strict=True))
        for attribute in range(width):
            holders = [route if attribute < inputs.routed else route - route % per_mine for route in range(routes)]
            by_route = [gradient.get(route * width + attribute, graph.zero) for route in holders]
            if any(node is not graph.zero for node in by_route):
                found[output, attribute] = by_route
    return found
