"""A flow graph as C++ functions and tables."""

from collections.abc import Iterable

from gpuopt.backend.codegen.coefficients import Coefficients
from gpuopt.backend.codegen.flow import FlowGraph
from gpuopt.backend.codegen.graph import Node, needed_for
from gpuopt.expressions.functions import FUNCTIONS


def table(kind: str, name: str, values: Iterable[int], beyond: int) -> str:
    """A function of an index, which the compiler works out wherever the index is known."""
    cases = "".join(f"    case {index}: return {int(value)};\n" for index, value in enumerate(values))
    body = f"  switch (i) {{\n{cases}    default: return {beyond};\n  }}\n"
    return f"DEVICE constexpr {kind} {name}(int i) {{\n{body}}}\n"


def flow_tables(flow: FlowGraph, coefficients: Coefficients) -> str:
    network = flow.model.network
    splits = {name: split for split, name in enumerate(network.splits)}
    keeps = [network.streams[streams.stop - 1].target is None for streams in network.splits.values()]
    copies = "".join(f"  lanes(to[{inflow}]) = lanes(from[{inflow}]);\n" for inflow in sorted(flow.inputs.inflows))
    return (
        table("int", "split_start", (streams.start for streams in network.splits.values()), len(network.streams))
        + table("bool", "is_hard", (limit.hard for limit in flow.model.limits), 0)
        + table("bool", "is_stockpile", keeps, 0)
        + table("int", "stock_split", (splits.get(stock.pile, -1) for stock in flow.inputs.stocks), -1)
        + table("int", "term_output", (output for output, _ in coefficients.by_route), 0)
        + table("int", "term_attribute", (attribute for _, attribute in coefficients.by_route), 0)
        + table("int", "carried_place", flow.carried, 0)
        + table("bool", "is_carried_state", (place in flow.carried for place in range(len(flow.closing))), 0)
        + table("int", "carry_output", (output for output, _ in coefficients.by_state), 0)
        + table("int", "carry_state", (state for _, state in coefficients.by_state), 0)
        + f"DEVICE void copy_inflows_read(AmountPack* to, const AmountPack* from) {{\n{copies}}}\n"
    )


def flow_functions(flow: FlowGraph, coefficients: Coefficients) -> list[str]:
    outputs = {"cash": flow.cash} | ({"bookings": flow.bookings} if flow.model.memories else {})
    outputs |= {f"closing[{index}]": node for index, node in enumerate(flow.closing)}
    for index, limit in enumerate(flow.limits):
        outputs |= {f"{part}[{index}]": node for part, node in limit._asdict().items()}
    seeds = [(node, flow.graph.read(f"seed.{name}")) for name, node in outputs.items()]
    places = [f"stock_gradient[{index}]" for index in range(len(flow.inputs.openings))]
    places += [f"share_gradient[{index}]" for index in range(len(flow.inputs.shares))]
    gradients = flow.graph.gradients(seeds, flow.inputs.openings + flow.inputs.shares)
    return [
        _function("flow_forward", "FlowOutput& out", [(f"out.{name} = {{}}", node) for name, node in outputs.items()]),
        _function(
            "flow_quantities",
            "Pack* quantity",
            [(f"lanes(quantity[{index}]) = {{}}", node) for index, node in enumerate(flow.quantities)],
        ),
        _function(
            "flow_barred",
            "Lanes* barred",
            [(f"barred[{index}] = {{}}", node) for index, node in enumerate(flow.barred)],
        ),
        _function("flow_idle_sites", "Lanes& count", [("count = {}", flow.idle_sites)]),
        _function(
            "flow_coefficients",
            "const Pack* price, const Pack* memory_price, Pack* coefficient",
            [
                (f"lanes(coefficient[{route} * TERMS + {term}]) = {{}}", node)
                for term, by_route in enumerate(coefficients.by_route.values())
                for route, node in enumerate(by_route)
            ],
        ),
        _function(
            "flow_carry_coefficients",
            "const Pack* price, const Pack* memory_price, Pack* coefficient",
            [(f"lanes(coefficient[{term}]) = {{}}", node) for term, node in enumerate(coefficients.by_state.values())],
        ),
        _function(
            "flow_backward",
            "const FlowOutput& seed, Lanes* stock_gradient, Lanes* share_gradient",
            [(f"{place} = finite_or_zero({{}})", node) for place, node in zip(places, gradients, strict=True)],
        ),
    ]


def _function(name: str, results: str, assignments: list[tuple[str, Node]]) -> str:
    lines = []
    for node in needed_for(node for _, node in assignments):
        value = node.source or FUNCTIONS[node.function].cpp.format(*(f"v{each.number}" for each in node.arguments))
        lines.append(f"const Lanes v{node.number} = {value}")
    lines += [statement.format(f"v{node.number}") for statement, node in assignments]
    body = "".join(f"  {line};\n" for line in lines)
    return f"\nDEVICE void {name}(const FlowInput& in, const Lanes* stock, {results}) {{\n{body}}}\n"
