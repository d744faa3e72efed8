"""What can be bought when, what it costs and when it serves."""

from dataclasses import dataclass

import numpy as np

from gpuopt.study.calendar import Calendar
from gpuopt.study.schema import Spec
from gpuopt.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class PurchaseMatrices:
    """K capex options over the purchase periods 0..T. Nothing else knows of lives and lead times."""

    price: Floats  # (K, T + 1) of a unit
    cost: Floats  # (K, T + 1) that price, discounted
    fewest: Ints  # (K, T + 1)
    most: Ints  # (K, T + 1) 0 where nothing can be bought
    once: Bools  # (K,)
    initial: Ints  # (K,)
    serves: Bools  # (K, T + 1, T) whether a unit bought then is in service in period 1..T

    def in_service(self, purchases: Ints) -> Ints:
        """(K, T): the units that serve in each production period."""
        return self.initial[:, None] + np.einsum("kp,kpt->kt", purchases, self.serves)

    def spending(self, purchases: Ints) -> float:
        """The discounted cost of these purchases."""
        return float((self.cost * purchases).sum())


def purchase_matrices(spec: Spec, calendar: Calendar) -> PurchaseMatrices:
    options = list(spec.capex.values())
    period = np.arange(spec.periods + 1)
    price = np.zeros((len(options), len(period)))
    fewest, most = np.zeros((2, *price.shape), dtype=np.int64)
    serves = np.zeros((*price.shape, spec.periods), dtype=bool)
    for index, option in enumerate(options):
        on_offer = (
            calendar.given(option.cost) & (period >= option.first) & ((period - option.first) % option.every == 0)
        )
        price[index] = np.where(on_offer, calendar.values(option.cost), 0)
        fewest[index] = on_offer * option.min
        most[index] = on_offer * (min(option.max, 1) if option.once else option.max)
        age = period[1:] - period[:, None] - option.lead_time
        serves[index] = (age >= 0) & (age < (option.life or np.inf))
    once = np.array([option.once for option in options], dtype=bool)
    initial = np.array([option.initial for option in options], dtype=np.int64)
    return PurchaseMatrices(price, price * calendar.discount, fewest, most, once, initial, serves)
