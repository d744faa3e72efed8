"""The price on departing from a given schedule."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuopt.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Departure:
    """A block that leaves its given period pays for its tonnage, at the higher price of that period and its new one."""

    given: Ints  # (N,) T for never
    tonnage: Floats  # (N,) the mean
    price: Floats  # (T + 1,) discounted; 0 for never

    def costs(self, period: Any, block: Ints | slice = slice(None)) -> Floats:
        """Of mining these blocks in these periods."""
        given = self.given[block]
        return (period != given) * self.tonnage[block] * np.maximum(self.price[given], self.price[period])

    def added_by(self, period: Any, block: Ints | slice = slice(None)) -> Floats:
        """The same, less the costs of never mining them."""
        return self.costs(period, block) - self.costs(len(self.price) - 1, block)

    @property
    def of_mining_nothing(self) -> float:
        return float(self.costs(len(self.price) - 1).sum())

    @property
    def turns(self) -> Ints:
        """(N,): the given periods, with all those after the last that has a price as one."""
        return np.minimum(self.given, np.flatnonzero(self.price).max(initial=-1) + 1)

    def within(self, periods: int) -> "Departure":
        """For a study with only so many periods, which hold all the given ones."""
        return Departure(np.minimum(self.given, periods), self.tonnage, np.append(self.price[:periods], 0))

    def merged(self, parent: Ints) -> "Departure":
        """For larger blocks, each with its first member's period."""
        return Departure(
            self.given[np.unique(parent, return_index=True)[1]],
            np.bincount(parent, self.tonnage).astype(float),
            self.price,
        )
