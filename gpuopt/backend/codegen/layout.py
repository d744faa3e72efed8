"""The kernels' two arguments, declared once. The C++ structs, the allocations and the packed arguments follow.

In C++ `arrays.name(i, j)` takes every index but the last and gives a pointer. An axis in capitals is a compile-time
constant. A pack holds WIDTH scenarios, so the scenario is the fastest axis of every array of packs.
"""

import ctypes
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpuopt.backend.codegen.moves import MoveKind, Neighbourhood


@dataclass(frozen=True)
class Target:
    """What a kernel source is built for."""

    prelude: str  # "cpu" or "cuda"
    precision: str  # "float32" or "float64"
    width: int  # scenarios in a pack
    in_rounds: bool  # whether batches are made in rounds of many moves at once; else move after move


class Field(NamedTuple):
    """One array of the kernels: its C++ element type and the names of its axes."""

    name: str
    element: str
    axes: tuple[str, ...]

    def dtype(self, target: Target) -> np.dtype[Any]:
        amount = "int32" if target.precision == "float32" else "float64"
        dtypes = {"real": target.precision, "Pack": target.precision, "AmountPack": amount, "ClusterPack": "int16"}
        dtypes |= {"short": "int16", "int": "int32", "long long": "int64", "float": "float32", "double": "float64"}
        return np.dtype(dtypes[self.element])

    def shape(self, sizes: Mapping[str, int]) -> tuple[int, ...]:
        axes = (*self.axes, "WIDTH") if self.element.endswith("Pack") else self.axes
        return tuple(int(axis) if axis.isdigit() else sizes[axis] for axis in axes)

    def bytes(self, sizes: Mapping[str, int], target: Target) -> int:
        return math.prod(self.shape(sizes)) * self.dtype(target).itemsize


def _fields(**declarations: str) -> dict[str, Field]:
    parts = {name: declaration.rstrip("]").split("[") for name, declaration in declarations.items()}
    return {name: Field(name, element, tuple(axes.split(", "))) for name, (element, axes) in parts.items()}


# Written once. `dates` is periods + 1: the purchase periods, or the production periods and "never".
PROBLEM = _fields(
    amounts="AmountPack[blocks, packs, ATTRIBUTES]",
    membership="ClusterPack[blocks, packs]",
    quantum="real[ATTRIBUTES]",
    first_state="real[STOCKS]",
    parameter="real[periods, PARAMETERS]",
    path_parameter="Pack[periods, packs, PATH_PARAMETERS]",
    # The mines' lattices, end to end. Moves work on cells, so that neighbours and slopes need no list per block.
    cell="int[blocks]",
    block_at="int[cells]",
    bench="int[blocks]",
    first_cell="int[MINES]",
    adjacent="int[MINES, 6]",
    pattern_size="int[MINES]",
    pattern="int[MINES, 2, pattern_steps]",  # up to the cells that a block needs, and down to those that need it
    arc_start="int[2, arc_starts]",  # up and down, by block: the pairs that the pattern leaves out
    arc_head="int[2, arcs]",
    timing="short[blocks, 2]",  # the earliest and the latest period
    sink_step="int[MINES, dates]",
    apart_cost="real[periods]",  # per neighbour within the mining width that is mined in another period
    given_period="short[departing_blocks]",
    departing_tonnage="real[departing_blocks]",
    departure_price="real[dates]",
    own_slot="int[clusters]",  # in block_policy; negative where the cluster's blocks share a route
    route_count="int[clusters]",
    route_choice="int[clusters, ROUTES]",
    purchase_cost="double[OPTIONS, dates]",
    fewest="int[OPTIONS, dates]",
    most="int[OPTIONS, dates]",
    serves="real[OPTIONS, dates, periods]",  # what a unit that is bought then counts for in each period
    written_off="real[OPTIONS, dates, periods]",  # of such a unit
    once="int[OPTIONS]",
    group="int[OPTIONS]",  # negative for none
    is_required="int[OPTIONS]",  # whether its group is
    needed_option="int[OPTIONS]",  # negative for none
    initial_holdings="real[HOLDINGS, periods]",
    offer="int[offers, 3]",  # a purchase that can vary: its option, its period and the option's next such period
)
BLOCK_FIELDS = ("amounts", "membership")  # the large ones, which engines share
# Set by the solver between launches.
CONTROLS = _fields(
    weight="Pack[chains, packs]",  # each scenario's share of the objective; 0 for padding
    owner="int[dates]",  # each period's window
    heat="float[dates]",  # a factor on the temperatures
    stiffness="real[periods, LIMITS]",
    compliance="real[periods, LIMITS]",  # 1 / stiffness
    hard_cost="real[periods, LIMITS]",
    hard_step="real[LIMITS]",
    margin="real[LIMITS]",
)
# The plan in each slot. `slots` is chains + 1: the last slot holds the best plan so far.
DECISIONS = _fields(
    schedule="short[slots, cells]",  # AIR where there is no block
    policy="int[slots, periods, clusters]",
    block_policy="short[slots, periods, blocks, PER_BLOCK]",
    purchases="int[slots, OPTIONS, dates]",
    share="Pack[slots, periods, packs, STREAMS]",
    multiplier="Pack[slots, periods, packs, LIMITS]",
)
# What follows from the decisions.
STATE = _fields(
    holdings="real[chains, periods, HOLDINGS]",  # the units in service, and any depreciation
    cluster_total="AmountPack[chains, periods, packs, totals, ROUTED]",  # blocks with their own route follow, by route
    inflow="AmountPack[chains, periods, packs, INFLOWS]",  # by route, then attribute
    apart="int[chains, periods]",  # pairs within the mining width of which one block is mined in the period
    stock="Pack[chains, dates, packs, STOCKS]",  # opening
    stock_gradient="Pack[chains, dates, packs, STOCKS]",  # its marginal value, when the period last took a step
    stock_price="Pack[chains, periods, packs, STOCKS]",  # closing stock's marginal value, or the rule's price
    step="Pack[chains, periods, packs, STREAMS]",
    kept_share="Pack[chains, periods, packs, STREAMS]",
    kept_score="Pack[chains, packs]",  # that of the kept shares
    scenario_score="Pack[chains, packs]",  # before purchases
    score="double[chains, packs, 2]",  # the objective, and what broken hard limits take from it
)
# A move slot holds a move, and a scratch the periods that it is tried on. `move_slots` is chains times
# `chain_move_slots`, and `copies` is chains times tiles.
ANNEALING = _fields(
    boundary="int[chains, windows, blocks]",
    move_cells="int[move_slots, largest_move]",
    move_periods="short[move_slots, largest_move]",
    move_listed="int[move_slots, hash_slots]",
    touched="int[move_slots, periods]",
    evaluation_inflow="AmountPack[scratches, periods, packs, INFLOWS]",
    evaluation_stock="Pack[scratches, dates, packs, STOCKS]",
    evaluation_net_value="Pack[scratches, periods, packs]",
    evaluation_holdings="real[scratches, periods, HOLDINGS]",
    evaluation_change="Pack[scratches, periods, packs, CHANGES]",
    net_value="Pack[copies, periods, packs]",
    coefficient="Pack[copies, periods, packs, ROUTES, TERMS]",
    carry_coefficient="Pack[copies, periods, packs, CARRY_TERMS]",
    excess="Pack[copies, periods, packs, LIMITS]",
    top_price="Pack[copies, periods, packs, LIMITS]",
    tally="long long[move_slots, MOVE_KINDS, 4]",  # by Outcome, in kernels/anneal/metropolis.cuh
    gain="double[move_slots]",
    losses="float[chains, NEIGHBOURHOODS, loss_samples]",
    next_loss="int[chains, NEIGHBOURHOODS]",
)
# What the move slots of a round leave for its commitment. These axes are empty where batches are not made in rounds.
ROUNDS = _fields(
    candidate="long long[round_move_slots, CANDIDATE_WORDS]",
    is_accepted="int[round_move_slots]",
    has_passed="int[round_move_slots]",  # the second test
    tried="int[round_move_slots]",  # moves in this batch
    claim="int[chains, round_cells]",
    move_origins="short[round_move_slots, largest_move]",
    boundary_count="int[round_move_slots]",
    boundary_end="int[round_move_slots]",
)
# The tiles of the next batch. Where there is room for one alone, the tiled axes are empty.
TILES = _fields(
    tile_of="short[tiled_blocks]",  # negative for a block that is held
    tile_cell="int[tiled_blocks]",  # the blocks' cells, by tile
    tile_start="int[tile_ends]",
    old_schedule="short[chains, deferring_cells]",  # that of the totals, while a batch defers them
)
# A DiggingOrder, and each chain's place in it. These are made anew with each design.
ORDER = _fields(
    dug_cell="int[design_blocks]",
    dug="int[positions]",
    dug_tonnage="double[rated_positions]",  # empty where no mine has a least rate
    least_tonnage="double[periods, pushbacks]",
    first_position="int[pushback_ends]",
    first_pushback="int[mine_ends]",
    most_active="int[MINES]",
    needs="int[order_tables, positions, pushbacks]",
    allows="int[order_tables, positions, pushbacks]",
    lag_table="int[periods]",
    front_range="int[periods, pushbacks, 2]",  # the least and the most
    front="int[chains, periods, pushbacks]",
    evaluation_front="int[scratches, periods, pushbacks]",
)
# Made anew for each question.
PROBES = _fields(
    probe="int[probes, 2]",  # a block and a period
    probe_net_value="float[probes]",
)
SWARM = _fields(
    position="Pack[particles, packs, periods, STREAMS]",
    velocity="Pack[particles, packs, periods, STREAMS]",
    best_position="Pack[particles, packs, periods, STREAMS]",
    fitness="Pack[particles, packs]",
    best_fitness="Pack[particles, packs]",
)
# The operating rule. A supply is a cluster or a location that has a choice; without the rule there are none.
RULE = _fields(
    supply_choices="int[supplies]",
    supply_open="int[SHUTS, supplies, CHOICES]",  # whether a shutdown leaves a choice open
    next_discount="real[periods]",  # from each period to the next
    typical_block="real[supplies, ROUTED]",  # of each cluster
    typical_stock="real[STOCKS]",  # a block of those that may go to the stockpile
    price_factor="real[particles, periods, STOCKS]",
    # Each task's scratch.
    workspace_supply="int[workspaces, supplies]",
    workspace_key="Pack[workspaces, supplies]",
    workspace_radius="Pack[workspaces, supplies]",
    workspace_sheet="Pack[workspaces, 5, supplies, CHOICES]",
    workspace_column="Pack[workspaces, OUTPUTS, supplies, CHOICES]",
    workspace_coefficient="Pack[workspaces, ROUTES, TERMS]",
    workspace_inflow="AmountPack[workspaces, INFLOWS]",
    workspace_stream="Pack[workspaces, STREAMS]",
    workspace_price="Pack[workspaces, STOCKS]",
)
# What the rule has decided for each chain.
RULE_DECISIONS = _fields(
    route_share="Pack[chains, periods, packs, clusters, CHOICES]",  # in place of the policy
    main_route="Pack[chains, periods, packs, supplies]",  # that of each cluster's largest share
    shadow_price="Pack[chains, periods, packs, LIMITS]",
    stock_value="Pack[chains, periods, packs, STOCKS]",  # marginal, in that scenario
)
REPORT = _fields(
    report_quantity="Pack[periods, packs, QUANTITIES]",
    report_level="Pack[periods, packs, LIMITS]",
    report_penalty="Pack[periods, packs, LIMITS]",
    report_cash="Pack[periods, packs]",
)
FIELDS = (
    PROBLEM
    | CONTROLS
    | DECISIONS
    | STATE
    | ANNEALING
    | ROUNDS
    | TILES
    | ORDER
    | PROBES
    | SWARM
    | RULE
    | RULE_DECISIONS
    | REPORT
)
RECOURSE_AXES, RECOURSE_CONSTANTS = (
    ("supplies", "workspaces"),
    ("CHOICES", "SHUTS"),
)  # 0, unless the recourse has a use for them
SIZES = sorted({axis for field in FIELDS.values() for axis in field.axes if axis.islower()} | {"chain_move_slots"})


def total_bytes(sizes: Mapping[str, int], target: Target, without: Collection[str] = ()) -> int:
    """The size of all the arrays together but those named, with axes of these lengths."""
    return sum(field.bytes(sizes, target) for name, field in FIELDS.items() if name not in without)


class Arrays(ctypes.Structure):
    """The kernels' first argument: the address of every array, and the lengths of the axes."""

    _fields_ = [*((f"{name}_", ctypes.c_uint64) for name in FIELDS), *((size, ctypes.c_int) for size in SIZES)]


class Launch(ctypes.Structure):
    """The kernels' second argument: the settings of one launch."""

    _fields_ = (
        ("seed", ctypes.c_uint64),
        ("first_chain", ctypes.c_int),
        ("packs", ctypes.c_int),  # those in use
        ("slices", ctypes.c_int),  # into which the blocks are dealt out, or the periods
        # anneal
        ("temperature", ctypes.c_double * len(Neighbourhood)),
        ("cumulative_odds", ctypes.c_float * len(MoveKind)),
        ("moves_blocks", ctypes.c_int),  # whether any of BLOCK_MOVES has odds
        ("windows", ctypes.c_int),
        ("tiles", ctypes.c_int),
        ("candidates", ctypes.c_int),  # move slots in use, for each tile of each window
        ("rounds", ctypes.c_int),
        ("round", ctypes.c_int),
        ("tries", ctypes.c_int),  # of each move slot in a round
        ("commits_at_once", ctypes.c_int),
        ("is_linear", ctypes.c_int),  # whether moves are valued by coefficients
        ("defers_totals", ctypes.c_int),  # whether they catch up after the batch
        ("usual_size", ctypes.c_int * len(MoveKind)),
        ("sinking_rate", ctypes.c_int),
        ("keeps_alternatives", ctypes.c_int),
        ("smooth", ctypes.c_int),
        ("carry", ctypes.c_int),
        ("is_in_order", ctypes.c_int),  # whether there are fronts, and they are those of the chains' schedules
        # tune_streams
        ("steps", ctypes.c_int),
        ("first_pass", ctypes.c_int),
        ("end_pass", ctypes.c_int),
        ("keep_best", ctypes.c_int),
        ("multiplier_rate", ctypes.c_float),
        ("price_rate", ctypes.c_float),
        ("smallest_step", ctypes.c_float),
        # operate, with `rounds` and `particles`
        ("by_period", ctypes.c_int),
        ("leeway", ctypes.c_float),
        # swarm
        ("particles", ctypes.c_int),
        ("per_scenario", ctypes.c_int),
        ("spread", ctypes.c_float),
        ("inertia", ctypes.c_float),
        ("own_pull", ctypes.c_float),
        ("global_pull", ctypes.c_float),
    )


def declarations() -> str:
    """The two structs in C++."""
    members = [f"{field.element}* {name}_;" for name, field in FIELDS.items()]
    members += [f"int {size};" for size in SIZES] + [_accessor(field) for field in FIELDS.values()]
    scalars = {ctypes.c_uint64: "unsigned long long", ctypes.c_int: "int", ctypes.c_float: "float"}
    scalars[ctypes.c_double] = "double"
    settings = []
    kinds: dict[str, Any] = dict(Launch._fields_)
    for name, kind in kinds.items():
        is_array = issubclass(kind, ctypes.Array)
        settings.append(f"{scalars[kind._type_]} {name}[{kind._length_}];" if is_array else f"{scalars[kind]} {name};")
    return _struct(Arrays, members) + _struct(Launch, settings)


def _struct(kind: type[ctypes.Structure], members: list[str]) -> str:
    name, body = kind.__name__, "".join(f"  {member}\n" for member in members)
    return f'struct {name} {{\n{body}}};\nstatic_assert(sizeof({name}) == {ctypes.sizeof(kind)}, "packed otherwise");\n'


def _accessor(field: Field) -> str:
    indices = [f"i{position}" for position in range(len(field.axes) - 1)]
    offset = "0LL"
    for index, next_axis in zip(indices, field.axes[1:], strict=True):
        offset = f"({offset} + {index}) * {next_axis}"
    parameters = ", ".join(f"int {index}" for index in indices)
    return f"DEVICE {field.element}* {field.name}({parameters}) const {{ return {field.name}_ + {offset}; }}"
