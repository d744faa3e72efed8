"""A problem's arrays in the kernels' layout."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np

from gpuopt.backend.codegen.flow import FlowGraph
from gpuopt.backend.codegen.layout import FIELDS, Target
from gpuopt.blocks.grid import ADJACENT, AIR
from gpuopt.blocks.precedence import arcs_by_block
from gpuopt.plans.width import cost_per_neighbour
from gpuopt.problem.clusters import Clustering
from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Array, Floats, Ints

_CHUNK_VALUES = 1 << 19  # transposed at a time, which keeps the work in cache and the copies small
_CHUNKS_AHEAD = 4  # of the upload, for each thread


def packed(values: Array, width: int) -> Array:
    """(..., n, S) as (..., packs, n, width). Padding repeats the last scenario, so it stays finite."""
    scenarios = values.shape[-1]
    packs = -(-scenarios // width)
    padded = values[..., np.minimum(np.arange(packs * width), scenarios - 1)]
    return padded.reshape(*values.shape[:-1], packs, width).swapaxes(-3, -2)


def unpacked(packs: Array, scenarios: int) -> Array:
    """(..., packs, n, width) as (..., n, S)."""
    *outer, count, inner, width = packs.shape
    return packs.swapaxes(-3, -2).reshape(*outer, inner, count * width)[..., :scenarios]


def attribute_columns(problem: Problem, flow: FlowGraph) -> list[int]:
    """Where the kernels' attributes are among the study's."""
    return [list(problem.spec.attributes).index(name) for name in flow.inputs.attributes]


def quanta(problem: Problem, flow: FlowGraph, precision: str) -> Floats:
    """Per attribute, the least power of two in whose multiples every sum over blocks is exact."""
    columns = attribute_columns(problem, flow)
    totals = np.array([sum(_largest_total(deposit, column) for deposit in problem.deposits) for column in columns])
    initial = sum(map(np.abs, problem.model.initial_piles.values()), np.zeros(len(problem.spec.attributes)))[columns]
    # Rounding may add a quantum for each block. Initial stock only has to stay within float32's range.
    capacity = 2.0 ** (31 if precision == "float32" else 53) - problem.blocks - 1
    largest = np.maximum(totals, initial * 1e-6)
    return 2.0 ** np.ceil(np.log2(np.where(largest > 0, largest, capacity) / capacity))


def longest_hauls(deposit: Deposit) -> Floats:
    """A length and a lift beyond those of any sensible design."""
    depth, *plan = deposit.grid.shape * deposit.grid.size[::-1]
    return np.array([3 * depth / deposit.ramp.gradient + 2 * np.hypot(*plan), 2 * depth])


def _largest_total(deposit: Deposit, column: int) -> float:
    """Of one attribute's magnitudes, in any realization and any design."""
    if deposit.haulage and column in deposit.haulage.columns:
        terms = np.abs(deposit.haulage.terms[:, :, deposit.haulage.columns.index(column)]).sum(axis=2, dtype=np.float64)
        return float((np.append(1, longest_hauls(deposit)) @ terms).max())
    return float(np.abs(deposit.amounts[:, column]).sum(axis=1, dtype=np.float64).max())


def block_chunks(
    problem: Problem, clusterings: list[Clustering], flow: FlowGraph, target: Target, quantum: Floats, threads: int
) -> Iterator[tuple[slice, dict[str, Array]]]:
    """`amounts` and `membership`, a run of blocks at a time."""
    columns, dtype = attribute_columns(problem, flow), FIELDS["amounts"].dtype(target)
    size = max(_CHUNK_VALUES // (problem.scenarios * max(len(columns), 1)), 1)
    memberships = [problem.membership(mine, each) for mine, each in enumerate(clusterings)]

    def chunk(mine: int, start: int) -> tuple[slice, dict[str, Array]]:
        deposit, own, realization = problem.deposits[mine], slice(start, start + size), problem.realization[mine]
        amounts = deposit.amounts[:, columns, own] / quantum[:, None]
        whole = (amounts.round() if target.precision == "float64" else _diffused(amounts)).astype(dtype)
        membership = memberships[mine][:, own]
        first = problem.first_block[mine] + start
        return slice(first, first + whole.shape[2]), {
            "amounts": np.ascontiguousarray(packed(whole[realization].transpose(2, 1, 0), target.width)),
            "membership": np.ascontiguousarray(packed(membership[realization].T[:, None], target.width)[:, :, 0]),
        }

    starts = ((mine, start) for mine, deposit, _ in problem.mines() for start in range(0, len(deposit.rows), size))
    with ThreadPoolExecutor(threads) as pool:
        while some := list(islice(starts, _CHUNKS_AHEAD * threads)):
            yield from pool.map(chunk, *zip(*some, strict=True))


def _diffused(amounts: Floats) -> Floats:
    """The amounts, rounded so that the errors of successive blocks cancel. Rounded alone, equal blocks would all err
    one way."""
    return np.diff(amounts.cumsum(axis=-1).round(), axis=-1, prepend=0)


def purchase_offers(problem: Problem) -> Array:
    """(offers, 3): each purchase that can vary, as its option, its period, and the option's next such period or -1."""
    matrices = problem.model.purchases
    option, period = np.nonzero(matrices.most > matrices.fewest)
    next_period = np.where(np.roll(option, -1) == option, np.roll(period, -1), -1)
    return np.column_stack([option, period, np.where(next_period > period, next_period, -1)])


def flow_arrays(problem: Problem, flow: FlowGraph, quantum: Floats, width: int) -> dict[str, Array]:
    """What valuing a plan needs, besides the blocks."""
    inputs, purchases, first = flow.inputs, problem.model.purchases, problem.model.first_states
    stocks = [first[stock] / quantum[inputs.attributes.index(stock.attribute)] for stock in inputs.stocks]
    return {
        "parameter": inputs.parameters,
        "path_parameter": packed(inputs.path_parameters[:, problem.path].transpose(2, 0, 1), width),
        "quantum": quantum,
        "first_state": np.array([*stocks, *(state.first for state in problem.model.memories)]),
        "apart_cost": cost_per_neighbour(problem),
        "purchase_cost": purchases.cost,
        "serves": purchases.serves,
        "written_off": purchases.written_off,
        "initial_holdings": purchases.initial_holdings[: len(purchases.names) + bool(problem.model.tax)],
    }


def first_cells(problem: Problem) -> Ints:
    """(mines + 1,): where each mine's lattice begins, when all are laid end to end."""
    return np.cumsum([0] + [deposit.precedence.lattice.size for deposit in problem.deposits])


def block_cells(problem: Problem) -> Ints:
    """(N,): each block's cell in the mines' joined lattices."""
    firsts = first_cells(problem)
    return np.concatenate([deposit.precedence.lattice.cell + firsts[mine] for mine, deposit, _ in problem.mines()])


def lattice_arrays(problem: Problem) -> dict[str, Array]:
    """What schedule moves need: where the blocks are, and which each one needs."""
    cell, firsts = block_cells(problem), first_cells(problem)
    block_at = np.full(firsts[-1], AIR, dtype=np.int32)
    block_at[cell] = np.arange(problem.blocks)
    precedences = [deposit.precedence for deposit in problem.deposits]
    sizes = np.array([len(each.pattern) for each in precedences])
    upward = np.array([np.pad(each.pattern, (0, sizes.max() - len(each.pattern))) for each in precedences])
    lower = np.concatenate([deposit.precedence.lower + int(blocks.start) for _, deposit, blocks in problem.mines()])
    upper = np.concatenate([deposit.precedence.upper + int(blocks.start) for _, deposit, blocks in problem.mines()])
    arc_start, arc_head = arcs_by_block(lower, upper, cell)
    return {
        "cell": cell,
        "block_at": block_at,
        "bench": np.concatenate([deposit.bench for deposit in problem.deposits]),
        "timing": np.column_stack([problem.timing.earliest, problem.timing.latest]),
        "sink_step": np.array([each.sink_steps_over(problem.periods) for each in precedences]),
        "first_cell": firsts[:-1],
        "adjacent": np.array([ADJACENT @ each.lattice.strides for each in precedences]),
        "pattern_size": sizes,
        "pattern": np.stack([upward, -upward], axis=1),
        "arc_start": arc_start,
        "arc_head": arc_head,
    }


def departure_arrays(problem: Problem) -> dict[str, Array]:
    if not (departure := problem.departure):
        return {}
    return {"given_period": departure.given, "departing_tonnage": departure.tonnage, "departure_price": departure.price}


def choice_arrays(problem: Problem) -> dict[str, Array]:
    """What policy and purchase moves choose among."""
    matrices, allowed = problem.model.purchases, problem.network.allowed
    group, is_required = np.full(len(matrices.names), -1), np.zeros(len(matrices.names), dtype=bool)
    for number, each in enumerate(matrices.groups):
        group[each.options], is_required[each.options] = number, each.is_required
    return {
        "own_slot": problem.network.own_slot,
        "route_count": allowed.sum(axis=1),
        "route_choice": np.argsort(~allowed, axis=1, kind="stable"),
        "fewest": matrices.fewest,
        "most": matrices.most,
        "once": matrices.once,
        "group": group,
        "is_required": is_required,
        "needed_option": matrices.needs,
        "offer": purchase_offers(problem),
    }
