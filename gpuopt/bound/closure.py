"""The best schedule of one mine when only slopes bind: a maximum closure, by kernels/closure.cpp."""

import ctypes
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuopt.arrays import Array, Floats, Ints
from gpuopt.backend.native import host_library, pointer, structure
from gpuopt.blocks.precedence import Precedence

_NODE_BYTES, _RUN = 40, 32
_ROOTS_PER_CALL = 200_000
_Arguments = structure(
    "cell block_at pattern arc_start arc_head earliest latest nodes tags floors strong_roots population",
    "blocks periods cells steps lowest highest is_warm",
)


class Pit(NamedTuple):
    ceiling: float  # the best schedule's value; more, if the solve was stopped
    period: Ints | None  # (N,) T for never; None if the solve was stopped


def closure_bytes(precedence: Precedence, periods: int) -> float:
    """Infinite beyond what 32 bits can number."""
    nodes = len(precedence.lattice.cell) * periods
    return nodes * _NODE_BYTES + 2 * precedence.lattice.size * periods if nodes < 2**31 - 2 else np.inf


class Closure:
    """Each solve starts from the flows of the one before."""

    def __init__(self, precedence: Precedence, periods: int) -> None:
        lattice, self._periods = precedence.lattice, periods
        blocks, nodes = len(lattice.cell), len(lattice.cell) * periods
        self._library = host_library("closure.cpp")
        self._library.total_excess.restype = ctypes.c_double
        self._arrays: dict[str, Array] = {
            "cell": lattice.cell.astype(np.int32),
            "block_at": lattice.block_at,
            "pattern": precedence.pattern[::-1].astype(np.int32),  # the longest arcs first make for shorter paths
            "arc_start": precedence.lower.searchsorted(np.arange(blocks + 1, dtype=np.int32)).astype(np.int32),
            "arc_head": lattice.cell.astype(np.int32).take(precedence.upper),
            "earliest": np.empty(blocks, np.int16),
            "latest": np.empty(blocks, np.int16),
            "nodes": np.empty(nodes * _NODE_BYTES // 8),
            "tags": np.empty(lattice.size * (periods + 1) + _RUN, np.uint8),
            "floors": np.empty(lattice.size * periods + _RUN, np.uint8),
            "strong_roots": np.empty(nodes + 2, np.int32),
            "population": np.empty(nodes + 2, np.int32),
        }
        sizes = {"blocks": blocks, "periods": periods, "cells": lattice.size, "steps": len(precedence.pattern)}
        self._state = _Arguments(**{name: pointer(array) for name, array in self._arrays.items()}, **sizes)

    def solve(
        self,
        values: Floats,
        between: tuple[Ints, Ints] | None = None,
        must_stop: Callable[[], bool] = bool,
        smallest: bool = False,
    ) -> Pit:
        """A best schedule; with `smallest`, the one that mines every block as late as it can.

        `values` is (T, N): a block's worth if it is mined then. `between` is two schedules that keep the slopes.
        """
        earliest, latest, state = self._arrays["earliest"], self._arrays["latest"], ctypes.byref(self._state)
        earliest[:], latest[:] = between or (0, self._periods)
        values = np.ascontiguousarray(values, dtype=np.float64)
        self._library.start_closure(state, pointer(values))
        while not (is_solved := self._library.advance_closure(state, _ROOTS_PER_CALL)) and not must_stop():
            pass
        forced = np.flatnonzero(latest < self._periods)
        ceiling = self._library.total_excess(state) + float(values[latest[forced], forced].sum())
        if not is_solved:
            return Pit(ceiling, None)
        period = latest.copy()
        (self._library.read_smallest_closure if smallest else self._library.read_closure)(state, pointer(period))
        return Pit(ceiling, period)
