"""The large decisions, as dates: when a one-off purchase is made, and a switch's first and last period."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gpuopt.arrays import Bools
from gpuopt.model.purchases import PurchaseRules


@dataclass(frozen=True)
class Dates:
    """The dates that a part of the relaxation allows: of K capex options, then the first periods of W switches, and
    then their last periods.

    A date is a period from 0 to T, or T + 1 for never. A switch that never works has 0 as its last period.
    """

    allowed: Bools  # (K + 2W, T + 2)
    is_steady: Bools  # (W,) whether it must work in every period of its life

    @classmethod
    def any(cls, rules: PurchaseRules, switches: int) -> Self:
        options, dates = rules.cost.shape
        return cls(np.ones((options + 2 * switches, dates + 1), dtype=bool), np.zeros(switches, dtype=bool))

    def rows_of(self, switch: int) -> tuple[int, int]:
        """Of its first period, and of its last."""
        last = len(self.allowed) - len(self.is_steady) + switch
        return last - len(self.is_steady), last

    def within(self, row: int, dates: Bools) -> Self:
        allowed = self.allowed.copy()
        allowed[row] &= dates
        return replace(self, allowed=allowed)

    def of_switch(self, switch: int) -> tuple[Bools, Bools, bool, bool]:
        """The production periods that may be its first, and its last; whether it may never work; and `is_steady`."""
        first, last = self.allowed[list(self.rows_of(switch))]
        return first[1:-1], last[1:-1], bool(first[-1] and last[0]), bool(self.is_steady[switch])

    def narrowed(self, rules: PurchaseRules) -> tuple[PurchaseRules, Bools]:
        """The rules with only the allowed purchases, and which options must be bought."""
        allowed = self.allowed[: len(rules.once)]
        return replace(rules, most=rules.most * allowed[:, :-1]), ~allowed[:, -1]
