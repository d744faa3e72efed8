"""What can be bought when, what it costs and when it serves."""

from dataclasses import dataclass

import numpy as np

from gpuopt.study.calendar import Calendar
from gpuopt.study.schema import Spec
from gpuopt.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class PurchaseRules:
    """The rules of K capex options over the purchase periods 0..T."""

    cost: Floats  # (K, T + 1) discounted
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


def build_purchase_rules(spec: Spec, calendar: Calendar) -> PurchaseRules:
    options = list(spec.capex.values())
    period = np.arange(spec.periods + 1)
    cost = np.zeros((len(options), len(period)))
    fewest, most = np.zeros((2, *cost.shape), dtype=np.int64)
    serves = np.zeros((*cost.shape, spec.periods), dtype=bool)
    for index, option in enumerate(options):
        on_offer = (
            calendar.given(option.cost) & (period >= option.first) & ((period - option.first) % option.every == 0)
        )
        cost[index] = np.where(on_offer, calendar.values(option.cost) * calendar.discount, 0)
        fewest[index] = on_offer * option.min
        most[index] = on_offer * (min(option.max, 1) if option.once else option.max)
        age = period[1:] - period[:, None] - option.lead_time
        serves[index] = (age >= 0) & (age < (option.life or np.inf))
    once = np.array([option.once for option in options], dtype=bool)
    return PurchaseRules(cost, fewest, most, once, np.array([o.initial for o in options], dtype=np.int64), serves)
