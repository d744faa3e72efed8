"""The large decisions: when a one-off purchase is made, a switch's first and last period, and counts of units."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gpuopt.model.purchases import PurchaseRules
from gpuopt.support.arrays import Bools, Ints


@dataclass(frozen=True)
class Dates:
    """The dates that a part of the relaxation allows: of K capex options, then the first periods of W switches, and
    then their last periods.

    A date is a period from 0 to T, or T + 1 for never. A switch that never works has 0 as its last period.
    """

    allowed: Bools  # (K + 2W, T + 2)
    is_steady: Bools  # (W,) whether it must work in every period of its life
    fewest: Ints  # (K, T + 1) units bought
    most: Ints

    @classmethod
    def any(cls, rules: PurchaseRules, switches: int) -> Self:
        options, dates = rules.cost.shape
        allowed = np.ones((options + 2 * switches, dates + 1), dtype=bool)
        return cls(allowed, np.zeros(switches, dtype=bool), rules.fewest, rules.most)

    def within(self, row: int, dates: Bools) -> Self:
        allowed = self.allowed.copy()
        allowed[row] &= dates
        return replace(self, allowed=allowed)

    def split_at(self, option: int, period: int, units: int) -> list[Self]:
        """The part that buys at most so many then, and the part that buys more."""
        fewest, most = self.fewest.copy(), self.most.copy()
        fewest[option, period], most[option, period] = units + 1, units
        return [replace(self, most=most), replace(self, fewest=fewest)]

    def with_lives(self, lives: Ints, has_life: Bools) -> Self:
        """The same purchases, and each switch with the first and last period in `lives`, (W, 2), counted from 0. Only
        one that `has_life` works in all the periods between, and none after."""
        allowed, (first, last), dates = self.allowed.copy(), lives.T[..., None] + 1, np.arange(self.allowed.shape[1])
        ends = (dates == np.where(first > last, 0, last)) | ~has_life[:, None]
        allowed[len(allowed) - lives.size :] = np.vstack([dates == first, ends])
        return replace(self, allowed=allowed, is_steady=has_life)

    def is_within(self, other: Self) -> bool:
        counts_fit = (other.fewest <= self.fewest).all() and (self.most <= other.most).all()
        return bool(counts_fit and (self.allowed <= other.allowed).all() and (self.is_steady >= other.is_steady).all())

    def may_work(self) -> Bools:
        """(W, T): the periods that some allowed life holds."""
        first, last = self._of_switches[..., 1:-1]
        return (first.cumsum(axis=1) > 0) & (last[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)

    def of_switch(self, switch: int) -> tuple[Bools, Bools, bool, bool]:
        """The production periods that may be its first, and its last; whether it may never work; and `is_steady`."""
        first, last = self._of_switches[:, switch]
        return first[1:-1], last[1:-1], bool(first[-1] and last[0]), bool(self.is_steady[switch])

    def narrowed(self, rules: PurchaseRules) -> tuple[PurchaseRules, Bools]:
        """The rules with only the allowed purchases, and which options must be bought."""
        allowed = self.allowed[: len(rules.once)]
        return replace(rules, fewest=self.fewest, most=self.most * allowed[:, :-1]), ~allowed[:, -1]

    @property
    def _of_switches(self) -> Bools:
        """(2, W, T + 2)"""
        return self.allowed[len(self.allowed) - 2 * len(self.is_steady) :].reshape(2, -1, self.allowed.shape[1])
