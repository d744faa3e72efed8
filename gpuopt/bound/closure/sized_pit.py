"""The best pit of a given size, by branching on blocks. Closures alone give only a few sizes, and blends of them."""

import heapq
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from gpuopt.blocks.precedence import Precedence
from gpuopt.bound.closure.max_closure import Closure
from gpuopt.support.arrays import Bools, Floats

_CANDIDATES = 3  # blocks that are tried for each split
_ROUNDING = 1e-9  # of the sum of the worths' sizes

_Fixed = tuple[tuple[int, int], ...]  # blocks, each with 1 if it is in the pit and -1 if not


class _Node(NamedTuple):
    """The pits that keep some blocks in or out. Their best blend of the wanted size is one of `inner` and `outer`."""

    fixed: _Fixed
    ceiling: float
    inner: Bools
    outer: Bools


class SizedPit:
    """Maximizes the worth of a pit, less a cost on each unit by which its size falls short of `wanted`, or exceeds it.
    The blocks are those of several mines, one after the other. A size within `tolerance` counts as right."""

    def __init__(
        self,
        mines: list[Precedence],
        worth: Floats,
        size: Floats,
        wanted: float,
        tolerance: float,
        costs: tuple[float, float],
    ) -> None:
        self._closures = [Closure(each, 1) for each in mines]
        self._ends = np.cumsum([len(each.lattice.cell) for each in mines])
        self._worth, self._size, self._wanted, self._tolerance = worth, size, wanted, tolerance
        self._shortage_cost, self._surplus_cost = costs
        self._scale = np.abs(worth).sum() + max(costs) * size.sum()
        self._random, self._tie_breaks = np.random.default_rng(0), count()
        self._open: list[tuple[float, int, _Fixed]] = [(-np.inf, 0, ())]
        self.pit: Bools | None = None
        self.value = -np.inf  # of that pit
        self.blocks_closed = 0  # a measure of the work so far

    @property
    def ceiling(self) -> float:
        """No pit is worth more."""
        return max(self.value, -self._open[0][0] if self._open else -np.inf)

    def dive(self, must_stop: Callable[[], bool]) -> None:
        """Follow the most promising part down to a pit, or until it cannot beat the best one."""
        node = self._solved(heapq.heappop(self._open)[-1])
        while node.ceiling > self.value:
            short, over = self._wanted - self._size @ node.inner, self._size @ node.outer - self._wanted
            odds = np.maximum(self._worth, _ROUNDING * self._scale) * (node.outer & ~node.inner)
            if min(short, over) <= self._tolerance or not odds.any():
                self.pit, self.value = node.inner if short < over else node.outer, node.ceiling
                return
            if must_stop():
                return self._put_off(node)
            blocks = np.unique(self._random.choice(len(odds), _CANDIDATES, p=odds / odds.sum()))
            other, node = self._strongest_split(node, blocks.tolist())
            self._put_off(other)

    def _put_off(self, node: _Node) -> None:
        heapq.heappush(self._open, (-node.ceiling, next(self._tie_breaks), node.fixed))

    def _strongest_split(self, node: _Node, blocks: list[int]) -> list[_Node]:
        """The halves, the better one last, of the split that lowers both the most."""
        splits = [[self._solved((*node.fixed, (block, side))) for side in (1, -1)] for block in blocks]
        drops = node.ceiling - np.array([[half.ceiling for half in halves] for halves in splits])
        strongest = (drops.clip(0) + _ROUNDING * self._scale).prod(axis=1).argmax()
        return sorted(splits[strongest], key=lambda half: half.ceiling)

    def _solved(self, fixed: _Fixed) -> _Node:
        """Newton's method on the price of size. The pits at any prices are nested."""
        worth, size, pressed = self._worth, self._size, self._worth.copy()
        for block, side in fixed:
            pressed[block] = 2 * side * self._scale
        price, nowhere = self._surplus_cost, np.zeros(len(size), dtype=bool)
        inner = outer = self._pit(pressed - price * size, nowhere, ~nowhere)
        if size @ inner < self._wanted:
            price = -self._shortage_cost
            outer = self._pit(pressed - price * size, inner, ~nowhere)
            inner = outer if size @ outer <= self._wanted else inner
        while (step := size @ outer - size @ inner) > 0:
            price = float(worth @ outer - worth @ inner) / float(step)
            between = self._pit(pressed - price * size, inner, outer)
            if (worth - price * size) @ (between & ~inner) <= _ROUNDING * self._scale:
                break
            inner, outer = (inner, between) if size @ between > self._wanted else (between, outer)
        return _Node(fixed, float(worth @ inner + price * (self._wanted - size @ inner)), inner, outer)

    def _pit(self, values: Floats, inner: Bools, outer: Bools) -> Bools:
        self.blocks_closed += len(values)
        by_mine = zip(
            self._closures, *(np.split(each, self._ends[:-1]) for each in (values, ~outer, ~inner)), strict=True
        )
        return np.concatenate(
            [closure.solve(own[None], (out, free)).period == 0 for closure, own, out, free in by_mine]
        )
