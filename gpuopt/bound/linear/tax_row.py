"""The tax in the relaxation. docs/explanation/bound.md says why it is true.

It is one row in each period: profit - opening losses + closing losses, whose excess costs the discounted rate. A linear
model holds the profit alone. The losses gain nothing so long as the row's multipliers never rise from one period to the
next, and those multipliers are then the discounted tax on one more unit of profit.
"""

from dataclasses import dataclass

import numpy as np

from gpuopt.support.arrays import Floats


@dataclass(frozen=True)
class TaxRow:
    row: int
    top_price: Floats  # (T,)

    def with_multipliers(self, multipliers: Floats, own: Floats) -> Floats:
        """The multipliers, (S, T, L), with this row's replaced."""
        multipliers = multipliers.copy()
        multipliers[..., self.row] = own
        return multipliers

    def settled(self, multipliers: Floats) -> Floats:
        """With each of this row's raised to the highest of the later ones."""
        own = multipliers[:, ::-1, self.row]
        return self.with_multipliers(multipliers, np.maximum.accumulate(own, axis=1)[:, ::-1])

    def most_gain(self, multipliers: Floats) -> float:
        """What the losses add to the Lagrangian."""
        return np.inf if (np.diff(multipliers[..., self.row], axis=1) > 0).any() else 0.0

    def marginal_rates(self, outputs: Floats) -> Floats:
        """(S, T): the best multipliers for these outputs, (S, T, L + 1). More profit is taxed in the next period that
        pays any tax."""
        so_far = outputs[..., self.row].cumsum(axis=1)
        pays = so_far >= np.maximum.accumulate(np.maximum(so_far, 0), axis=1)
        return np.maximum.accumulate((pays * self.top_price)[:, ::-1], axis=1)[:, ::-1]
