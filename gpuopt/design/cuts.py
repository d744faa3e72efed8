"""Dividing a mine's benches into cuts, so that a bench that is split between periods is split into compact pieces."""

import numpy as np

from gpuopt.arrays import Floats, Ints
from gpuopt.backend.native import Binding, Function, Library, Struct
from gpuopt.design.lattice import MEMBERS, lattice_arrays
from gpuopt.model.deposit import Deposit

_SECTORS = 24  # of a ring, in the emptiest of which its sweep begins
_MOST_CUTS = 30_000  # in a mine, since each has a row in the tables of the digging order
_STRIPS = 4  # about so many cross a solid bench

_LIBRARY = Library(
    "cuts.cpp",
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

    def __init__(self, deposit: Deposit) -> None:
        self._deposit, sizes = deposit, {"cells": deposit.precedence.lattice.size}
        self._kernel = Binding(_LIBRARY, {}, sizes, **lattice_arrays(deposit))

    def cuts(self, group: Ints, worth: Floats) -> Ints:
        """(N,): each block's cut, counted from 0 through the groups in turn; -1 where `group` is.

        A group lies on one bench. It is swept from its richer end, by `worth`, a square at a time. The sweep stops only
        where it leaves the blocks behind it wide, and those ahead are always as wide as they were.
        """
        inside = np.flatnonzero(group >= 0)
        keys = _sweep_keys(self._deposit, inside, group[inside], worth[inside])
        order = inside[np.lexsort((*keys, group[inside]))].astype(np.int32)
        rank, cut, wide_at = np.full((3, len(group)), -1, dtype=np.int32)
        rank[order] = np.arange(len(order))
        arguments = {"order": order, "count": len(order), "rank": rank, "group": group.astype(np.int32)}
        self._kernel.call("peel", **arguments, cut=cut, wide_at=wide_at)
        count = int(cut.max()) + 1
        narrow = (np.bincount(cut[inside], minlength=count) - np.bincount(wide_at[inside], minlength=count)).cumsum()
        beside = np.pad(narrow, 1, constant_values=len(group))
        may_stop = narrow <= np.minimum(beside[:-2], beside[2:])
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


def _sweep_keys(deposit: Deposit, blocks: Ints, group: Ints, worth: Floats) -> tuple[Floats, Floats]:
    """The minor and the major key of each block in its group. A ring or a horseshoe is swept around its middle, and a
    solid bench in strips, to and fro."""
    sizes = np.maximum(np.bincount(group), 1)

    def mean(values: Floats) -> Floats:
        return np.bincount(group, values) / sizes

    def richer_first(key: Floats) -> Floats:
        return np.where(mean((key - mean(key)[group]) * worth) > 0, -1.0, 1.0)[group]

    north, east = deposit.grid.cells[blocks, 1:].T.astype(float)
    dy, dx = north - mean(north)[group], east - mean(east)[group]
    is_hollow = (mean(1.0 * (np.maximum(np.abs(dy), np.abs(dx)) <= 1)) == 0)[group]
    turn = np.arctan2(dy, dx) / (2 * np.pi) % 1
    filled = np.bincount(group * _SECTORS + (turn * _SECTORS).astype(int) % _SECTORS, minlength=len(sizes) * _SECTORS)
    turn = (turn - (filled.reshape(-1, _SECTORS).argmin(axis=1)[group] + 0.5) / _SECTORS) % 1

    is_long_east = (mean(dx * dx) >= mean(dy * dy))[group]
    along, across = np.where(is_long_east, east, north), np.where(is_long_east, north, east)
    along *= richer_first(along)
    start = np.full(len(sizes), np.inf)
    np.minimum.at(start, group, along)
    side = np.where(is_long_east, *deposit.square[::-1])
    strip = (along - start[group]) // (side * np.maximum(np.sqrt(sizes)[group] // (_STRIPS * side), 1))
    across *= richer_first(across) * (1 - 2 * (strip % 2))
    in_strip = across * (np.ptp(along) + 1) + along
    return np.where(is_hollow, np.hypot(dy, dx), in_strip), np.where(is_hollow, turn * richer_first(turn), strip)
