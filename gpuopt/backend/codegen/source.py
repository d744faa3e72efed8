"""The kernel source for one study: its sizes and flow functions, joined with the files in kernels/."""

import re
from collections.abc import Iterable
from importlib.resources import files

from gpuopt.backend.codegen import layout
from gpuopt.backend.codegen.flow import FlowGraph
from gpuopt.backend.codegen.graph import Node, needed_for
from gpuopt.backend.codegen.layout import Target
from gpuopt.backend.codegen.moves import MoveKind, Neighbourhood, move_declarations

_KERNEL_FILES = (
    "flow/objective",
    "flow/accumulate",
    "flow/report",
    "streams/swarm",
    "streams/streams",
    "anneal/window",
    "anneal/moves",
    "pushbacks/fronts",
    "anneal/constraints",
    "anneal/evaluation",
    "anneal/linear_evaluation",
    "anneal/metropolis",
    "anneal/probe",
    "recourse/simplex",
    "recourse/programme",
    "recourse/decide",
    "recourse/operate",
)
_SERIAL_FILES = ("flow/totals_by_period", "anneal/anneal")
_ROUND_FILES = (
    "flow/totals_by_slice",
    "streams/stream_steps",
    "anneal/candidate",
    "anneal/commit_in_turn",
    "anneal/commit_at_once",
    "anneal/rounds",
)

_FORMS = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "divide({}, {})",
    "power": "pow_lanes({}, {})",
    "negative": "-{}",
    "min": "minimum({}, {})",
    "max": "maximum({}, {})",
    "abs": "absolute({})",
    "exp": "exp_lanes({})",
    "log": "log_lanes({})",
    "sqrt": "sqrt_lanes({})",
    "where": "{} != splat(0) ? {} : {}",
    "not": "truth({} == splat(0))",
    "and": "truth({} != splat(0)) * truth({} != splat(0))",
    "or": "maximum(truth({} != splat(0)), truth({} != splat(0)))",
    "less": "truth({} < {})",
    "less_equal": "truth({} <= {})",
    "greater": "truth({} > {})",
    "greater_equal": "truth({} >= {})",
    "equal": "truth({} == {})",
    "not_equal": "truth({} != {})",
}


def constants(flow: FlowGraph, target: Target) -> dict[str, int]:
    """The sizes that are compiled into a study's kernels."""
    widths = [streams.stop - streams.start for streams in flow.network.splits.values()]
    return {
        "WIDTH": target.width,
        "IN_ROUNDS": int(target.in_rounds),
        "CANDIDATE_WORDS": 16,
        "MOVE_KINDS": len(MoveKind),
        "NEIGHBOURHOODS": len(Neighbourhood),
        "ATTRIBUTES": len(flow.attributes),
        "ROUTED": flow.routed,
        "MINES": flow.mines,
        "PER_BLOCK": len(flow.network.per_block),
        "ROUTES": len(flow.network.routes),
        "INFLOWS": len(flow.network.routes) * len(flow.attributes),
        "STOCKS": len(flow.closing),
        "PILE_STOCKS": len(flow.stocks),
        "STREAMS": len(flow.network.streams),
        "SPLITS": len(flow.network.splits),
        "QUANTITIES": len(flow.quantities),
        "LIMITS": len(flow.limits),
        "OUTPUTS": len(flow.limits) + 1,
        "IS_LINEAR": int(flow.is_linear),
        "IS_TIMED": int(flow.is_timed),
        "HAS_PUSHBACKS": int(flow.has_pushbacks),
        "HAS_RULE": int(flow.has_rule),
        "IS_RULE_LINEAR": int(flow.is_rule_linear),
        "CHOICES": flow.has_rule * max([flow.network.choices.shape[1], *widths]),
        "LOCATIONS": flow.locations,
        "HAS_LIVES": int(flow.idle_sites is not flow.graph.zero),
        "SHUTS": flow.locations + flow.shutdowns,
        "WIDTH_REACH": flow.width_reach,
        "TERMS": len(flow.terms),
        "OPTIONS": flow.options,
        "PATH_PARAMETERS": len(flow.path_parameters),
        "PARAMETERS": flow.parameters.shape[1],
    }


def kernel_file(name: str) -> str:
    return f"\n// ---- {name}.cuh\n" + files("gpuopt.kernels").joinpath(f"{name}.cuh").read_text(encoding="utf-8")


def _files(target: Target) -> tuple[str, ...]:
    return _KERNEL_FILES + (_ROUND_FILES if target.in_rounds else _SERIAL_FILES)


def kernels_in(source: str) -> list[str]:
    """The names of a source's kernels."""
    return re.findall(r"^KERNEL\((\w+)\)", source, re.MULTILINE)


def kernel_source(flow: FlowGraph, target: Target) -> str:
    """A study's kernels as one text. It has no includes, since CuPy's cache does not see a change in an included
    file."""
    real, amount = ("float", "int") if target.precision == "float32" else ("double", "double")
    parts = [f"typedef {real} real;\ntypedef {amount} amount;\n"]
    parts += [f"constexpr int {name} = {value};\n" for name, value in constants(flow, target).items()]
    parts += [
        kernel_file(f"platform/prelude_{target.prelude}"),
        kernel_file("platform/common"),
        kernel_file("flow/flow"),
        "\n// ---- generated\n",
    ]
    parts += [layout.declarations(), move_declarations(), _tables(flow), *_flow_functions(flow)]
    parts += map(kernel_file, _files(target))
    if target.prelude == "cpu":
        parts.append(kernel_file("platform/threads_cpu"))
    return "".join(parts)


def _tables(flow: FlowGraph) -> str:
    def table(kind: str, name: str, values: Iterable[int], beyond: int) -> str:
        cases = "".join(f"    case {index}: return {int(value)};\n" for index, value in enumerate(values))
        body = f"  switch (i) {{\n{cases}    default: return {beyond};\n  }}\n"
        return f"DEVICE constexpr {kind} {name}(int i) {{\n{body}}}\n"

    starts = [streams.start for streams in flow.network.splits.values()]
    splits = {name: split for split, name in enumerate(flow.network.splits)}
    keeps = [flow.network.streams[streams.stop - 1].target is None for streams in flow.network.splits.values()]
    copies = "".join(f"  lanes(to[{inflow}]) = lanes(from[{inflow}]);\n" for inflow in sorted(flow.inflows))
    return (
        table("int", "split_start", starts, len(flow.network.streams))
        + table("bool", "is_hard", flow.is_hard, 0)
        + table("bool", "is_curved", flow.is_curved, 0)
        + table("bool", "is_stockpile", keeps, 0)
        + table("int", "stock_split", (splits.get(stock.pile, -1) for stock in flow.stocks), -1)
        + table("int", "term_output", (output for output, _ in flow.terms), 0)
        + table("int", "term_attribute", (attribute for _, attribute in flow.terms), 0)
        + f"DEVICE void copy_inflows_read(AmountPack* to, const AmountPack* from) {{\n{copies}}}\n"
    )


def _flow_functions(flow: FlowGraph) -> list[str]:
    outputs = {"cash": flow.cash} | ({} if flow.milestones is flow.graph.zero else {"milestones": flow.milestones})
    outputs |= {f"closing[{index}]": node for index, node in enumerate(flow.closing)}
    for index, limit in enumerate(flow.limits):
        outputs |= {f"{part}[{index}]": node for part, node in limit._asdict().items()}
    seeds = [(node, flow.graph.read(f"seed.{name}")) for name, node in outputs.items()]
    places = [f"stock_gradient[{index}]" for index in range(len(flow.openings))]
    places += [f"share_gradient[{index}]" for index in range(len(flow.shares))]
    gradients = flow.graph.gradients(seeds, flow.openings + flow.shares)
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
            "const Pack* price, Pack* coefficient",
            [
                (f"lanes(coefficient[{route} * TERMS + {term}]) = {{}}", node)
                for term, by_route in enumerate(flow.terms.values())
                for route, node in enumerate(by_route)
            ],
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
        value = node.source or _FORMS[node.function].format(*(f"v{argument.number}" for argument in node.arguments))
        lines.append(f"const Lanes v{node.number} = {value}")
    lines += [statement.format(f"v{node.number}") for statement, node in assignments]
    body = "".join(f"  {line};\n" for line in lines)
    return f"\nDEVICE void {name}(const FlowInput& in, const Lanes* stock, {results}) {{\n{body}}}\n"
