"""The kernel source for one model: its sizes and flow functions, joined with the files in kernels/."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.resources import files

from gpuopt.backend.codegen import layout
from gpuopt.backend.codegen.coefficients import Coefficients, is_linear_in_rock
from gpuopt.backend.codegen.flow import FlowGraph
from gpuopt.backend.codegen.functions import flow_functions, flow_tables
from gpuopt.backend.codegen.layout import Target
from gpuopt.backend.codegen.moves import MoveKind, Neighbourhood, move_declarations
from gpuopt.model.indicators import indicators_of, shutdowns

# Each file may use those before it.
_FILES = (
    *("flow/accumulate", "flow/report", "streams/swarm", "streams/streams"),
    *("anneal/window", "anneal/moves", "anneal/purchases", "pushbacks/fronts", "anneal/constraints"),
    *("anneal/evaluation", "anneal/linear_evaluation", "anneal/metropolis", "anneal/probe"),
)
_SERIAL_FILES = ("flow/totals_by_period", "anneal/anneal")
_ROUND_FILES = (
    *("flow/totals_by_slice", "streams/stream_steps"),
    *("anneal/candidate", "anneal/commit_in_turn", "anneal/commit_at_once", "anneal/rounds"),
)


@dataclass(frozen=True)
class RecourseCode:
    """What a recourse adds to the source."""

    routing: str  # the file that says where a block goes; kernels/flow/routes.cuh lists what it must define
    files: tuple[str, ...] = ()  # its own kernels
    constants: Mapping[str, int] = field(default_factory=dict)
    tables: str = ""


def constants(flow: FlowGraph, coefficients: Coefficients, recourse: RecourseCode, target: Target) -> dict[str, int]:
    """The sizes that are compiled into a model's kernels."""
    spec, network, inputs = flow.model.spec, flow.model.network, flow.inputs
    return {
        "WIDTH": target.width,
        "IN_ROUNDS": int(target.in_rounds),
        "CANDIDATE_WORDS": 16,
        "MOVE_KINDS": len(MoveKind),
        "NEIGHBOURHOODS": len(Neighbourhood),
        "ATTRIBUTES": len(inputs.attributes),
        "ROUTED": inputs.routed,
        "MINES": len(spec.mines),
        "PER_BLOCK": len(network.per_block),
        "ROUTES": len(network.routes),
        "INFLOWS": len(network.routes) * len(inputs.attributes),
        "STOCKS": len(flow.closing),
        "PILE_STOCKS": len(inputs.stocks),
        "STREAMS": len(network.streams),
        "SPLITS": len(network.splits),
        "QUANTITIES": len(flow.quantities),
        "LIMITS": len(flow.limits),
        "OUTPUTS": len(flow.limits) + 1,
        "IS_LINEAR": int(is_linear_in_rock(flow)),
        "IS_TIMED": int(any(m.earliest or m.latest or m.sinking_rate or m.pushbacks for m in spec.mines.values())),
        "HAS_PUSHBACKS": int(spec.has_pushbacks),
        "HAS_DEPARTURE": int(bool(spec.departure)),
        "HAS_SPANS": int(flow.idle_sites is not flow.graph.zero),
        "HAS_SHUTDOWNS": int(bool(shutdowns(spec, indicators_of(flow.model)))),
        "WIDTH_REACH": spec.mining_width.blocks - 1 if spec.mining_width else 0,
        "TERMS": len(coefficients.by_route),
        "CARRIED": len(flow.carried),
        "CARRY_TERMS": len(coefficients.by_state),
        "CHANGES": len(flow.limits) + 1 + len(flow.carried),
        "OPTIONS": len(spec.capex),
        "HOLDINGS": len(spec.capex) + bool(flow.model.tax),
        "HAS_TIES": int(flow.model.purchases.has_ties),
        "PATH_PARAMETERS": len(inputs.path_parameters),
        "PARAMETERS": inputs.parameters.shape[1],
        **dict.fromkeys(layout.RECOURSE_CONSTANTS, 0),
        **recourse.constants,
    }


def kernel_file(name: str) -> str:
    return f"\n// ---- {name}.cuh\n" + files("gpuopt.kernels").joinpath(f"{name}.cuh").read_text(encoding="utf-8")


def kernels_in(source: str) -> list[str]:
    """The names of a source's kernels."""
    return re.findall(r"^KERNEL\((\w+)\)", source, re.MULTILINE)


def kernel_source(flow: FlowGraph, coefficients: Coefficients, recourse: RecourseCode, target: Target) -> str:
    """A model's kernels as one text. It has no includes, since CuPy's cache does not see a change in an included
    file."""
    real, amount = ("float", "int") if target.precision == "float32" else ("double", "double")
    sizes = constants(flow, coefficients, recourse, target)
    parts = [f"typedef {real} real;\ntypedef {amount} amount;\n"]
    parts += [f"constexpr int {name} = {value};\n" for name, value in sizes.items()]
    parts += map(kernel_file, (f"platform/prelude_{target.prelude}", "platform/common", "flow/flow"))
    parts += ["\n// ---- generated\n", layout.declarations(), move_declarations(), recourse.tables]
    parts += [flow_tables(flow, coefficients), *flow_functions(flow, coefficients)]
    parts += map(kernel_file, ("flow/objective", "flow/routes", recourse.routing, *_FILES, *recourse.files))
    parts += map(kernel_file, _ROUND_FILES if target.in_rounds else _SERIAL_FILES)
    if target.prelude == "cpu":
        parts.append(kernel_file("platform/threads_cpu"))
    return "".join(parts)
