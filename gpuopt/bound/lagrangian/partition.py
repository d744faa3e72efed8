"""Fractional schedules, and the cells in which the master problem may vary one (Bienstock and Zuckerberg, 2010)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gpuopt.blocks.timing import Timing
from gpuopt.bound.linear.routing import Loads
from gpuopt.pushbacks.benches import Benches
from gpuopt.support.arrays import Array, Floats, Ints

UNMINED, MINED = 0, 1  # the two cells that do not vary


@dataclass(frozen=True)
class ConvexCombination:
    """A schedule in which blocks may be split between periods."""

    group: Ints  # (N,)
    mined: Floats  # (groups, T) the share mined by the end of each period

    @classmethod
    def of(cls, period: Ints, periods: int) -> Self:
        """The convex combination that splits no block."""
        return cls(period.astype(np.int64), np.triu(np.ones((periods + 1, periods))))

    def loads(self, most: float) -> Loads:
        """What the convex combination mines, all counted in one group. Beyond `most` loads, a weighted sample."""
        return _loads(self.group, np.zeros(self.mined.shape, dtype=int), np.diff(self.mined, axis=1, prepend=0), most)

    def extent(self) -> tuple[Ints, Ints]:
        """The periods in which each block is begun and finished; T for never."""
        return (self.mined <= 0).sum(axis=1)[self.group], (self.mined < 1).sum(axis=1)[self.group]


@dataclass(frozen=True)
class Proposal:
    """A schedule that a closure found, for the master to combine."""

    schedule: Ints  # (N,)
    reach: int  # the master may also take its pits up to so many periods early or late


class Partition:
    """The variables of the master problem, for one convex combination and some proposals.

    In each period, the blocks that the convex combination and every proposal treat alike form a cell. A cell has one
    variable: the share of it that is mined by then. If the convex combination and every proposal mine one cell no later
    than another, the first must lead the second, which keeps the slopes.

    A piece is the blocks that lie in one cell in a period, and in one cell in the period before. The share of it that
    is mined in the period is the difference of those two variables.
    """

    def __init__(self, combination: ConvexCombination, timing: Timing, proposals: list[Proposal]) -> None:
        periods = combination.mined.shape[1]
        self._group, member = _classes(
            [combination.group, timing.earliest, timing.latest, *(each.schedule for each in proposals)]
        )
        mined = combination.mined[combination.group[member]]
        due = np.array([each.schedule[member] for each in proposals], dtype=np.int64)
        due[due == periods] = 4 * periods  # never is not next to the last period
        reach = np.array([[min(each.reach, periods)] for each in proposals])
        self._cell = np.empty(mined.shape, dtype=np.int32)
        self.cells, orders = 2, []
        for t in range(periods):
            lags = np.clip(due - t, -reach, reach + 1) + reach
            is_mined = (mined[:, t] == 1) & (lags == 0).all(axis=0) | (timing.latest[member] <= t)
            is_open = (timing.earliest[member] <= t) & ((mined[:, t] > 0) | (lags <= 2 * reach).any(axis=0))
            varies = np.flatnonzero(is_open & ~is_mined)
            lags = np.vstack([np.unique(-mined[varies, t], return_inverse=True)[1], lags[:, varies]])
            cell, example = _classes(list(lags))
            self._cell[:, t] = np.where(is_mined, MINED, UNMINED)
            self._cell[varies, t] = self.cells + cell
            orders.append(self.cells + _covers(lags[:, example]))
            self.cells += len(example)
        self.order: Ints = np.hstack(orders)  # (2, pairs) the first cell leads the second
        before = np.column_stack([np.full(len(member), UNMINED), self._cell[:, :-1]])
        group, period = np.nonzero(self._cell != before)
        piece, example = _classes([period, self._cell[group, period], before[group, period]])
        pairs = np.array([self._cell[group, period], before[group, period]])[:, example]
        self.pieces: Ints = np.column_stack([pairs, [MINED, UNMINED]])  # (2, pieces); the last is for initial stock
        self._piece = np.full(mined.shape, -1, dtype=np.int32)
        self._piece[group, period] = piece

    def limit_benches(self, blocks: slice, benches: Benches) -> None:
        """Add `benches_per_period` to the order: a bench must lag a period behind the one so many above it."""
        inside = benches.of_block >= 0
        bench, group = np.divmod(
            np.unique((benches.of_block * len(self._cell) + self._group[blocks])[inside]), len(self._cell)
        )
        groups = np.split(group, np.flatnonzero(np.diff(bench)) + 1)
        before = np.column_stack([np.full(len(self._cell), UNMINED), self._cell[:, :-1]])
        keys = [
            (before[groups[needed], None] * self.cells + self._cell[groups[lagging]])[..., applies].ravel()
            for applies, links in benches.finished_sooner
            for lagging, needed in zip(*links, strict=True)
        ]
        leading, following = np.divmod(np.unique(np.concatenate([[0], *keys])), self.cells)
        binds = (leading != MINED) & (following != UNMINED)
        self.order = np.hstack([self.order, [leading[binds], following[binds]]])

    def loads(self, most: float) -> Loads:
        """Each piece mined whole, in a group of its own. Beyond `most` loads, a weighted sample."""
        return _loads(self._group, self._piece, (self._piece >= 0).astype(float), most)

    def combination(self, shares: Floats) -> ConvexCombination:
        """The schedule that these values of the cells' variables describe."""
        mined = np.maximum.accumulate(_snapped(shares)[self._cell], axis=1)
        group, member = _classes(list(np.unique(mined, return_inverse=True)[1].reshape(mined.shape).T))
        return ConvexCombination(group[self._group], mined[member])


def _snapped(shares: Floats) -> Floats:
    """The shares, with those that differ only by the solver's tolerance made equal."""
    values = np.unique(np.concatenate([[0, 1], shares.clip(0, 1)]))
    firsts = values[np.diff(values, prepend=-1) > 1e-6]
    levels = np.append(firsts[:-1], 1)
    return levels[np.searchsorted(firsts, shares.clip(0, 1), side="right") - 1]


def _classes(features: list[Array]) -> tuple[Ints, Ints]:
    """Group the items that agree in every feature, each a whole number from 0. Returns each item's class, and one
    item of each class."""
    key = np.zeros(len(features[0]), dtype=np.int64)
    for feature in features:
        base = int(feature.max(initial=0)) + 1
        if int(key.max(initial=0)) * base > 2**62:
            key = np.unique(key, return_inverse=True)[1]
        key = key * base + feature
    _, member, classes = np.unique(key, return_index=True, return_inverse=True)
    return classes, member


def _covers(lags: Ints) -> Ints:
    """The pairs of columns in which the first is nowhere above the second, less those that others imply."""
    leads = np.asarray((lags[:, :, None] <= lags[:, None, :]).all(axis=0))
    np.fill_diagonal(leads, False)
    steps = leads.astype(np.float32)
    return np.array(np.nonzero(leads & (steps @ steps == 0)))


def _loads(group: Ints, counted_in: Ints, share: Floats, most: float) -> Loads:
    """Each group's blocks, in each period in which it has a share; beyond `most` loads, a weighted sample."""
    active = (share > 0).sum(axis=1)
    sizes = np.bincount(group, minlength=len(share)) * (active > 0)
    block: Ints = np.flatnonzero(sizes[group])
    weight = np.ones(len(share))
    if sizes @ active > most:
        # The same blocks serve in every period, so the sample's errors cancel when periods are compared.
        taken = np.minimum(np.ceil(most * np.sqrt(sizes) / (np.sqrt(sizes) @ active)), sizes).astype(int)
        weight, of = sizes / np.maximum(taken, 1), np.repeat(np.arange(len(share)), taken)
        within = (np.arange(len(of)) - (taken.cumsum() - taken)[of] + 0.5) * weight[of]
        block = np.sort(
            block[np.argsort(group[block], kind="stable")][(sizes.cumsum() - sizes)[of] + within.astype(int)]
        )
    row, period = np.nonzero((share > 0)[group[block]])
    own = group[block[row]]
    return Loads(block[row], period, counted_in[own, period], share[own, period] * weight[own])
