"""The best schedule of one mine when only slopes bind: a maximum closure, by kernels/bound/max_closure.cpp."""

from collections import deque
from typing import NamedTuple

import numpy as np

from gpuopt.blocks.precedence import Precedence
from gpuopt.native.binding import Binding, Function, Library, Struct
from gpuopt.support.arrays import Floats, Ints
from gpuopt.support.deadline import NO_DEADLINE, Deadline

_RUN = 32  # tags that the kernel compares at once
_ROOTS_PER_CALL = 200_000  # of the search, between two looks at the deadline

# "This block is mined by this period", as a node of the pseudoflow forest.
_NODE = Struct(
    "Node",
    mass="double",  # of a root, its excess; else what flows to the parent, or from it if negative
    parent="int",
    child="int",
    next="int",
    previous="int",
    block="int",
    label="int",
    next_arc="int",
    period="short",
    needs_parent="bool",  # false if the parent needs this node
)
_STATE = Struct(
    "ClosureState",
    cell="const int[blocks]",
    block_at="const int[cells]",
    pattern="const int[steps]",
    arc_start="const int[arc_starts]",
    arc_head="const int[arcs]",
    earliest="const short[blocks]",  # a block has nodes from this period...
    latest="const short[blocks]",  # ...to the one before this
    origin="int[blocks]",  # where its node for period 0 is, or would be
    nodes="Node[count]",
    tags="unsigned char[tag_places]",  # the nodes' labels by period and cell; then a period of air
    floors="unsigned char[floor_places]",  # by period and cell: no node that this one needs has a lower tag
    strong_roots="int[labels]",
    population="int[labels]",
    blocks="int",
    periods="int",
    cells="int",
    steps="int",
    count="int",
    lowest="int",  # the lowest label of a strong root
    highest="int",  # the highest label of any node
)
_LIBRARY = Library(
    "bound/max_closure.cpp",
    _STATE,
    [_NODE],
    [
        Function("start_closure", values="const double[periods, blocks]", old="const Node[old_count]", old_count="int"),
        Function("advance_closure", "bool", roots="int"),
        Function("total_excess", "double"),
        Function("read_closure", mined_in="short[blocks]"),
        Function("read_smallest_closure", mined_in="short[blocks]"),
    ],
)


class Pit(NamedTuple):
    upper_bound: float  # the best schedule's value; more, if the solve was stopped
    period: Ints | None  # (N,) T for never; None if the solve was stopped


def compile_closure() -> None:
    """Compile the kernel now, if the cache lacks it, and not on its first use."""
    _LIBRARY.compiled(RUN=_RUN)


def gain_by(values: Floats, period: int) -> Floats:
    """(N,): what each block gains if it is mined by this period, and not only by the next. `values` is (T, N)."""
    return np.subtract(values[period], values[period + 1] if period + 1 < len(values) else 0, dtype=np.float64)


def closure_bytes(precedence: Precedence, periods: int, band: int) -> float:
    """The memory that a closure needs in a band of so many periods, with its last forest. It is infinite if there are
    more nodes than 32 bits can number."""
    nodes = len(precedence.lattice.cell) * min(band, periods)
    return 2 * nodes * _NODE.dtype.itemsize + 2 * precedence.lattice.size * periods if nodes < 2**31 - 2 else np.inf


class Closure:
    """A solver for one mine. Each solve starts from the flows of the one before."""

    def __init__(self, precedence: Precedence, periods: int) -> None:
        lattice, self._periods = precedence.lattice, periods
        blocks, cell = len(lattice.cell), lattice.cell.astype(np.int32)
        self._arrays = {
            "cell": cell,
            "block_at": lattice.block_at,
            "pattern": precedence.pattern[::-1].astype(np.int32),  # the longest arcs first make for shorter paths
            "arc_start": precedence.lower.searchsorted(np.arange(blocks + 1, dtype=np.int32)).astype(np.int32),
            "arc_head": cell.take(precedence.upper),
            "tags": np.empty(lattice.size * (periods + 1) + _RUN, np.uint8),
            "floors": np.empty(lattice.size * periods + _RUN, np.uint8),
        }
        self._kernel = self._bound(np.zeros(blocks, np.int16), np.zeros(blocks, np.int16))

    def solve(
        self,
        values: Floats,
        between: tuple[Ints, Ints] | None = None,
        deadline: Deadline = NO_DEADLINE,
        smallest: bool = False,
        least_progress: float = 0,
    ) -> Pit:
        """A best schedule; with `smallest`, the one that mines every block as late as it can.

        `values` is (T, N): a block's value if it is mined then. `between` gives each block's earliest and latest
        period, as two schedules that both keep the slopes. Most of a large solve only proves the schedule, so it stops
        once half a pass over the nodes lowers the upper bound by less than `least_progress`.
        """
        values = np.ascontiguousarray(values, dtype=np.float64)
        earliest, latest = (np.full(values.shape[1], each, np.int16) for each in between or (0, self._periods))
        old, self._kernel = self._kernel.arrays["nodes"], self._bound(earliest, latest)
        kernel = self._kernel
        kernel.call("start_closure", values=values, old=old, old_count=len(old))
        del old
        excesses = deque([np.inf], maxlen=2 + len(kernel.arrays["nodes"]) // (2 * _ROOTS_PER_CALL))
        while not (is_solved := kernel.call("advance_closure", roots=_ROOTS_PER_CALL)):
            deadline.check_in()
            if least_progress:
                excesses.append(kernel.call("total_excess"))
            if deadline.has_passed() or (least_progress and excesses[0] - excesses[-1] < least_progress):
                break
        forced = np.flatnonzero(latest < self._periods)
        upper_bound = kernel.call("total_excess") + float(values[latest[forced], forced].sum())
        if not is_solved:
            return Pit(upper_bound, None)
        period = latest.copy()
        kernel.call("read_smallest_closure" if smallest else "read_closure", mined_in=period)
        return Pit(upper_bound, period)

    def excesses(self) -> Floats:
        """(N,): the value that the last solve found no cost to set against, by the block at which it was left."""
        nodes = self._kernel.arrays["nodes"]
        roots = (nodes["parent"] < 0) & (nodes["mass"] > 0)
        return np.asarray(np.bincount(nodes["block"][roots], nodes["mass"][roots], len(self._arrays["cell"])), float)

    def _bound(self, earliest: Ints, latest: Ints) -> Binding:
        count = int(np.maximum(latest - earliest, 0).sum(dtype=np.int64))
        sizes = {"blocks": len(latest), "periods": self._periods, "count": count, "labels": count + 2}
        return Binding(_LIBRARY, {"RUN": _RUN}, sizes, earliest=earliest, latest=latest, **self._arrays)
