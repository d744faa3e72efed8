"""The best pit of a given size, by branching on blocks. Closures alone give only a few sizes, and convex combinations
of them."""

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
    """The pits that keep some blocks in or out. Their best convex combination of the wanted size is one of `inner` and
    `outer`."""

    fixed: _Fixed
    upper_bound: float
    inner: Bools
    outer: Bools


class SizedPit:
    """Maximizes the value of a pit, less a cost on each unit by which its size falls short of `wanted`, or exceeds it.
    The blocks are those of several mines, one after the other. A size within `tolerance` counts as right."""

    def __init__(
        self,
        mines: list[Precedence],
        priced_value: Floats,
        size: Floats,
        wanted: float,
        tolerance: float,
        costs: tuple[float, float],
    ) -> None:
        self._closures = [Closure(each, 1) for each in mines]
        self._ends = np.cumsum([len(each.lattice.cell) for each in mines])
        self._priced_value, self._size, self._wanted, self._tolerance = priced_value, size, wanted, tolerance
        self._shortage_cost, self._surplus_cost = costs
        self._scale = np.abs(priced_value).sum() + max(costs) * size.sum()
        self._random, self._tie_breaks = np.random.default_rng(0), count()
        self._open: list[tuple[float, int, _Fixed]] = [(-np.inf, 0, ())]
        self.pit: Bools | None = None
        self.value = -np.inf  # of that pit
        self.blocks_closed = 0  # a measure of the work so far

    @property
    def upper_bound(self) -> float:
        """No pit is worth more."""
        return max(self.value, -self._open[0][0] if self._open else -np.inf)

    def dive(self, must_stop: Callable[[], bool]) -> None:
        """Follow the most promising part down to a pit, or until it cannot beat the best one."""
        node = self._solved(heapq.heappop(self._open)[-1])
        while node.upper_bound > self.value:
            short, over = self._wanted - self._size @ node.inner, self._size @ node.outer - self._wanted
            odds = np.maximum(self._priced_value, _ROUNDING * self._scale) * (node.outer & ~node.inner)
            if min(short, over) <= self._tolerance or not odds.any():
                self.pit, self.value = node.inner if short < over else node.outer, node.upper_bound
                return
            if must_stop():
                return self._put_off(node)
            blocks = np.unique(self._random.choice(len(odds), _CANDIDATES, p=odds / odds.sum()))
            other, node = self._strongest_split(node, blocks.tolist())
            self._put_off(other)

    def _put_off(self, node: _Node) -> None:
        heapq.heappush(self._open, (-node.upper_bound, next(self._tie_breaks), node.fixed))

    def _strongest_split(self, node: _Node, blocks: list[int]) -> list[_Node]:
        """The halves, the better one last, of the split that lowers both the most."""
        splits = [[self._solved((*node.fixed, (block, side))) for side in (1, -1)] for block in blocks]
        drops = node.upper_bound - np.array([[half.upper_bound for half in halves] for halves in splits])
        strongest = (drops.clip(0) + _ROUNDING * self._scale).prod(axis=1).argmax()
        return sorted(splits[strongest], key=lambda half: half.upper_bound)

    def _solved(self, fixed: _Fixed) -> _Node:
        """Newton's method on the price of size. The pits at any prices are nested."""
        priced_value, size, pressed = self._priced_value, self._size, self._priced_value.copy()
        for block, side in fixed:
            pressed[block] = 2 * side * self._scale
        price, nowhere = self._surplus_cost, np.zeros(len(size), dtype=bool)
        inner = outer = self._pit(pressed - price * size, nowhere, ~nowhere)
        if size @ inner < self._wanted:
            price = -self._shortage_cost
            outer = self._pit(pressed - price * size, inner, ~nowhere)
            inner = outer if size @ outer <= self._wanted else inner
        while (step := size @ outer - size @ inner) > 0:
            price = float(priced_value @ outer - priced_value @ inner) / float(step)
            between = self._pit(pressed - price * size, inner, outer)
            if (priced_value - price * size) @ (between & ~inner) <= _ROUNDING * self._scale:
                break
            inner, outer = (inner, between) if size @ between > self._wanted else (between, outer)
        return _Node(fixed, float(priced_value @ inner + price * (self._wanted - size @ inner)), inner, outer)

    def _pit(self, values: Floats, inner: Bools, outer: Bools) -> Bools:
        self.blocks_closed += len(values)
        by_mine = zip(
            self._closures, *(np.split(each, self._ends[:-1]) for each in (values, ~outer, ~inner)), strict=True
        )
        return np.concatenate(
            [closure.solve(own[None], (out, free)).period == 0 for closure, own, out, free in by_mine]
        )
