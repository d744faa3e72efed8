"""The large decisions: when a one-off purchase is made, an indicator's first and last period, and counts of units."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gpuopt.model.purchase_ties import nearest_allowed
from gpuopt.model.purchases import Alternative, PurchaseMatrices
from gpuopt.support.arrays import Bools, Ints


@dataclass(frozen=True)
class Dates:
    """The dates that a part of the relaxation allows: of K capex options, then the first periods of W indicators, and
    then their last periods.

    A date is a period from 0 to T, or T + 1 for never. An indicator that never works has 0 as its last period.
    """

    allowed: Bools  # (K + 2W, T + 2)
    is_steady: Bools  # (W,) whether it must work in every period of its operating span
    fewest: Ints  # (K, T + 1) units bought
    most: Ints

    @classmethod
    def any(cls, matrices: PurchaseMatrices, indicators: int) -> Self:
        options, dates = matrices.cost.shape
        allowed = np.ones((options + 2 * indicators, dates + 1), dtype=bool)
        return cls(allowed, np.zeros(indicators, dtype=bool), matrices.fewest, matrices.most)

    def within(self, row: int, dates: Bools) -> Self:
        allowed = self.allowed.copy()
        allowed[row] &= dates
        return replace(self, allowed=allowed)

    def taking(self, matrices: PurchaseMatrices, alternative: Alternative) -> Self:
        """Only the plans that take this alternative."""
        allowed, (is_bought, is_ruled_out) = self.allowed.copy(), matrices.settled_by(alternative)
        allowed[np.flatnonzero(is_bought), -1] = allowed[np.flatnonzero(is_ruled_out), :-1] = False
        return replace(self, allowed=allowed)

    def allows_purchases(self, matrices: PurchaseMatrices) -> bool:
        """Whether any keep both these dates and the study's constraints."""
        if not matrices.has_ties:
            return True
        narrowed, is_due = self.narrowed(matrices)
        is_possible = self.allowed.any(axis=1).all() and (narrowed.fewest <= narrowed.most).all()
        return bool(is_possible) and nearest_allowed(narrowed, narrowed.fewest, is_due) is not None

    def split_at(self, option: int, period: int, units: int) -> list[Self]:
        """The part that buys at most so many then, and the part that buys more."""
        fewest, most = self.fewest.copy(), self.most.copy()
        fewest[option, period], most[option, period] = units + 1, units
        return [replace(self, most=most), replace(self, fewest=fewest)]

    def with_spans(self, spans: Ints, has_span: Bools) -> Self:
        """The same purchases, and each indicator with the first and last period in `spans`, (W, 2), counted from 0.
        Only one that `has_span` works in all the periods between, and none after."""
        allowed, (first, last), dates = self.allowed.copy(), spans.T[..., None] + 1, np.arange(self.allowed.shape[1])
        ends = (dates == np.where(first > last, 0, last)) | ~has_span[:, None]
        allowed[len(allowed) - spans.size :] = np.vstack([dates == first, ends])
        return replace(self, allowed=allowed, is_steady=has_span)

    def is_within(self, other: Self) -> bool:
        counts_fit = (other.fewest <= self.fewest).all() and (self.most <= other.most).all()
        return bool(counts_fit and (self.allowed <= other.allowed).all() and (self.is_steady >= other.is_steady).all())

    def may_work(self) -> Bools:
        """(W, T): the periods that some allowed operating span holds."""
        first, last = self._of_indicators[..., 1:-1]
        return (first.cumsum(axis=1) > 0) & (last[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)

    def of_indicator(self, indicator: int) -> tuple[Bools, Bools, bool, bool]:
        """The production periods that may be its first, and its last; whether it may never work; and `is_steady`."""
        first, last = self._of_indicators[:, indicator]
        return first[1:-1], last[1:-1], bool(first[-1] and last[0]), bool(self.is_steady[indicator])

    def narrowed(self, matrices: PurchaseMatrices) -> tuple[PurchaseMatrices, Bools]:
        """The rules with only the allowed purchases, and which options must be bought."""
        allowed = self.allowed[: len(matrices.once)]
        return replace(matrices, fewest=self.fewest, most=self.most * allowed[:, :-1]), ~allowed[:, -1]

    @property
    def _of_indicators(self) -> Bools:
        """(2, W, T + 2)"""
        return self.allowed[len(self.allowed) - 2 * len(self.is_steady) :].reshape(2, -1, self.allowed.shape[1])
