"""Dividing a mine's benches into cuts, so that a bench that is split between periods is split into compact pieces."""

import numpy as np

from gpuopt.native.binding import Binding, Function, Library, Struct
from gpuopt.problem.deposit import Deposit
from gpuopt.pushbacks.lattice import MEMBERS, lattice_arrays
from gpuopt.pushbacks.mining_direction import mining_order
from gpuopt.support.arrays import Floats, Ints

_MOST_CUTS = 30_000  # in a mine, since each has a row in the tables of the digging order

_LIBRARY = Library(
    "pushbacks/cuts.cpp",
    Struct("Cutter", **MEMBERS, state="unsigned char[cells]"),
    [],
    [
        Function(
            "peel",
            order="const int[count]",
            count="int",
            rank="const int[blocks]",
            group="const int[blocks]",
            cut="int[blocks]",
            wide_at="int[blocks]",
        ),
        Function(
            "slope_needs",
            position="const int[blocks]",
            pushback="const int[blocks]",
            pushbacks="int",
            needs="int[positions, pushbacks]",
        ),
    ],
)


def compile_cuts() -> None:
    """Compile the kernel now, if the cache lacks it, and not on its first use."""
    _LIBRARY.compiled()


class Cutter:
    """Cuts the benches of one mine."""

    def __init__(self, deposit: Deposit, may_stop_anywhere: bool = False) -> None:
        """With `may_stop_anywhere` the order is the same, but each block is a cut."""
        self._may_stop_anywhere = may_stop_anywhere
        self._deposit, sizes = deposit, {"cells": deposit.precedence.lattice.size}
        self._kernel = Binding(_LIBRARY, {}, sizes, **lattice_arrays(deposit))

    def cuts(self, group: Ints, block_value: Floats) -> Ints:
        """(N,): each block's cut, counted from 0 through the groups in turn; -1 where `group` is.

        A group lies on one bench. It is mined from its richer part, by `block_value`, a square at a time. That order
        stops only where it leaves few of the blocks behind it narrow, and those ahead are always as wide as they were.
        """
        inside = np.flatnonzero(group >= 0)
        places, square = self._deposit.grid.cells[inside, 1:], self._deposit.square
        order = inside[mining_order(places, group[inside], block_value[inside], square)].astype(np.int32)
        rank, cut, wide_at = np.full((3, len(group)), -1, dtype=np.int32)
        rank[order] = np.arange(len(order))
        groups = group.astype(np.int32)
        self._kernel.call("peel", order=order, count=len(order), rank=rank, group=groups, cut=cut, wide_at=wide_at)
        if self._may_stop_anywhere:
            cut[order[np.argsort(cut[order], kind="stable")]] = np.arange(len(order))
            wide_at = cut
        count = int(cut.max()) + 1
        narrow = (np.bincount(cut[inside], minlength=count) - np.bincount(wide_at[inside], minlength=count)).cumsum()
        beside = np.pad(narrow, 1, constant_values=len(group))
        may_stop = narrow <= np.minimum(beside[:-2], beside[2:]).clip(min=sum(square))
        may_stop &= may_stop.cumsum() % max(-(-int(may_stop.sum()) // _MOST_CUTS), 1) == 0
        group_of = np.zeros(count, dtype=group.dtype)
        group_of[cut[inside]] = group[inside]
        stops = may_stop | (np.diff(group_of, append=-1) != 0)
        return np.append(stops.cumsum() - stops, -1)[cut]

    def slope_needs(self, position: Ints, pushback: Ints, needs: Ints) -> None:
        """Raise `needs`, (X, P), to what the slopes ask of other pushbacks. `position` is that after each block's cut,
        and `pushback` is -1 outside the design."""
        blocks = {"position": position.astype(np.int32), "pushback": pushback.astype(np.int32)}
        self._kernel.call("slope_needs", **blocks, pushbacks=needs.shape[1], needs=needs)
