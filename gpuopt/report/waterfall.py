"""Where the NPV went between two runs, in steps that add up to the difference."""

from typing import Any

import numpy as np

from gpuopt.report.stored import StoredRun
from gpuopt.study.calendar import beginnings
from gpuopt.study.years import MOMENT
from gpuopt.support.arrays import Floats

_BELOW = {"capital": "Capital", "tax": "Tax", "working_capital": "Working capital"}


class _Cash:
    """A run's mean cash by line and date, seen from `now`, in years from its own beginning."""

    def __init__(self, run: StoredRun, now: float) -> None:
        self.run, self.rate, statement = run, run.spec.discount_rate, run.statement(run.sets[0])
        self.years, self.npv = statement.years - now, run.summary["npv"]
        self._is_ahead = (self.years > MOMENT) | (now < MOMENT)
        self.quantities = {name: each.mean(axis=1) for name, each in (statement.revenues | statement.costs).items()}
        self.revenues, self.total = list(statement.revenues), statement.cash.mean(axis=1)
        self.below = {key: getattr(statement, key).mean(axis=1) for key in _BELOW}
        self.earned = float(self.total * ~self._is_ahead @ (1 + self.rate) ** -statement.years)

    def ahead(self, cash: Floats | float, rate: float) -> float:
        """The value, now, of what is still to come."""
        return float(cash * self._is_ahead @ (1 + rate) ** -self.years)

    def amounts(self, name: str) -> Floats:
        return np.pad(self.run.sets[0].quantities[name]["value"].mean(axis=1), 1)[: len(self.years)]


def waterfall(old: StoredRun, new: StoredRun) -> list[dict[str, Any]]:
    """Each step's name and amount. The lines are compared on the day on which the later study begins, at the new
    rate."""
    began = beginnings(old.spec, new.spec)
    before, after = (_Cash(run, max(began) - at) for run, at in zip((old, new), began, strict=True))
    rate, steps = after.rate, _passing(before, 1)
    steps.append(("Discount rate", before.ahead(before.total, rate) - before.ahead(before.total, before.rate)))
    for name in after.quantities | before.quantities:
        label = (new if name in after.quantities else old).label(name)
        change = after.ahead(after.quantities.get(name, 0.0), rate) - before.ahead(
            before.quantities.get(name, 0.0), rate
        )
        if name in after.revenues and name in before.revenues:
            by_price = _by_price(before, after, name)
            steps += [(f"{label}: price", by_price), (f"{label}: amount and timing", change - by_price)]
        else:
            steps.append((label, change))
    steps += [
        (name, after.ahead(after.below[key], rate) - before.ahead(before.below[key], rate))
        for key, name in _BELOW.items()
    ]
    steps += _passing(after, -1)[::-1]
    rounding = 1e-11 * (np.abs(before.total).sum() + np.abs(after.total).sum())
    return [{"name": name, "amount": amount} for name, amount in steps if abs(amount) > rounding]


def _passing(cash: _Cash, way: int) -> list[tuple[str, float]]:
    """From a run's own beginning to now, or back."""
    unwinding = cash.ahead(cash.total, cash.rate) - (cash.npv - cash.earned)
    return [("Cash of the years between", -way * cash.earned), ("Unwinding of the discount", way * unwinding)]


def _by_price(before: _Cash, after: _Cash, name: str) -> float:
    """What the new amounts earn beyond the old prices. Where the old plan sold nothing, its nearest price stands in."""
    sold = np.flatnonzero(before.amounts(name))
    prices = before.quantities[name][sold] / before.amounts(name)[sold]
    old_prices = prices[np.searchsorted(before.years[sold], after.years - MOMENT).clip(max=len(sold) - 1)]
    return after.ahead(after.quantities[name] - old_prices * after.amounts(name), after.rate)
