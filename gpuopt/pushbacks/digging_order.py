"""A design as an order of digging, in which a schedule is one position for each pushback and period."""

from dataclasses import dataclass

import numpy as np

from gpuopt.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class DiggingOrder:
    """The P pushbacks of all mines, each as a row of small cuts, bench by bench from the top.

    A position is a place between two cuts, or at an end of a row, and all X of them are numbered together. A pushback's
    *front* is its position at the end of a period. Every constraint but `active` and `min_rate` is a limit that one
    front sets on another.
    """

    blocks: Ints  # of the design, in order
    dug: Ints  # (X,) how many of `blocks` come before each position
    first_position: Ints  # (P + 1,)
    first_pushback: Ints  # (mines + 1,)
    most_active: Ints  # (mines,)
    # (tables, X, P) the least fronts that a front here needs: in the same period by the first table, and in the one
    # before by the period's `lag_table`
    needs: Ints
    allows: Ints  # the greatest that it allows: in the same period, and in the next by that one's `lag_table`
    lag_table: Ints  # (T,) periods of one length share one
    least: Ints  # (T, P) fronts, by the blocks' latest periods
    most: Ints  # (T, P) by their earliest
    dug_tonnage: Floats  # (X,) of the blocks that `dug` counts
    least_tonnage: Floats  # (T, P) of a period in which the pushback has begun, unless it is its last

    @property
    def has_min_rate(self) -> bool:
        return bool(self.least_tonnage.any())

    def at_min_rate(self, period: int, before: Ints) -> Ints:
        """(P,): the first fronts that give the period its least tonnage after these, or else the pushbacks' ends."""
        reached = np.searchsorted(self.dug_tonnage, self.dug_tonnage[before] + self.least_tonnage[period])
        return reached.clip(before, self.first_position[1:] - 1)

    def is_short(self, period: int, before: Ints, front: Ints, share: float = 1) -> Bools:
        """(P,): whether a pushback has begun, and yields less than this share of its least tonnage."""
        least = self.dug_tonnage[before] + share * self.least_tonnage[period]
        return (front > self.first_position[:-1]) & (self.dug_tonnage[front] < least)

    def fronts_of(self, period: Ints) -> Ints:
        """(T, P): the fronts that have as many blocks mined by each period as this schedule, or the nearest."""
        ends, periods = self.dug[self.first_position[1:] - 1], len(self.least)
        fronts = np.empty_like(self.least)
        for pushback, (first, end) in enumerate(zip(self.first_position, self.first_position[1:], strict=False)):
            dug = self.dug[first:end]
            mined = dug[0] + np.bincount(period[self.blocks[dug[0] : ends[pushback]]], minlength=periods).cumsum()
            fronts[:, pushback] = first + np.searchsorted((dug[:-1] + dug[1:]) / 2, mined[:periods])
        return fronts

    def schedule(self, fronts: Ints, others: Ints) -> Ints:
        """(N,): the periods that these fronts give the design's blocks, and those of `others` for the rest."""
        ends = np.vstack([self.first_position[:-1], fronts, self.first_position[1:] - 1])
        counts, period = np.diff(self.dug[ends], axis=0).T, others.copy()
        period[self.blocks] = np.repeat(np.tile(np.arange(counts.shape[1]), len(counts)), counts.ravel())
        return period

    def fits(self, period: Ints) -> bool:
        """Whether some fronts give this schedule."""
        return np.array_equal(self.schedule(self.fronts_of(period), period), period)


def one_pushback(periods: int, bench: Ints, mines: int) -> DiggingOrder:
    """Blocks on these benches, dug from the top down as one pushback, with a cut for each block and no other
    constraint."""
    blocks = len(bench)
    tables = np.zeros((2, blocks + 1, 1), dtype=int), np.full((2, blocks + 1, 1), blocks)
    ranges = np.zeros((periods, 1), dtype=int), np.full((periods, 1), blocks)
    places = np.argsort(-bench, kind="stable"), np.arange(blocks + 1), np.array([0, blocks + 1])
    return DiggingOrder(
        *places,
        np.minimum(np.arange(mines + 1), 1),
        np.ones(mines, dtype=int),
        *tables,
        np.ones(periods, dtype=int),
        *ranges,
        np.zeros(blocks + 1),
        np.zeros((periods, 1)),
    )
