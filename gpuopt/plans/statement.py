"""A plan's cash flow as an accountant lays it out, and the returns that follow from it. Nothing here is discounted."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuopt.expressions.terms import CLOSES, Event, Term
from gpuopt.model.model import Model
from gpuopt.study.finance import RISE, TAX, finance_keys
from gpuopt.support.arrays import Floats, Ints

_RATES = np.expm1(np.linspace(np.log(0.01), np.log(1e4), 2000))  # from -99% on; an IRR is sought between two of these
_ROUNDING = 1e-12  # of all the cash that moves


@dataclass(frozen=True)
class Statement:
    """Each line is (D, S), and is negative where it is paid out. Its D dates are the periods 0..T, and T + 1 if a site
    closes then."""

    years: Floats  # (D,) from the beginning of period 1
    revenues: dict[str, Floats]  # by quantity
    costs: dict[str, Floats]
    capital: Floats
    tax: Floats
    working_capital: Floats
    depreciation: Floats  # positive, and no cash

    @property
    def cash_lines(self) -> dict[str, Floats]:
        """Those that add up to the cash. The prefixes keep a quantity's name from meeting any other."""
        lines = {f"revenue_{name}": each for name, each in self.revenues.items()}
        lines |= {f"cost_{name}": each for name, each in self.costs.items()}
        return lines | {"capital": self.capital, "tax": self.tax, "working_capital": self.working_capital}

    @property
    def revenue(self) -> Floats:
        return sum(self.revenues.values(), 0 * self.capital)

    @property
    def operating_cost(self) -> Floats:
        return sum(self.costs.values(), 0 * self.capital)

    @property
    def cash(self) -> Floats:
        """The free cash flow."""
        return self.revenue + self.operating_cost + self.capital + self.tax + self.working_capital

    @property
    def irr(self) -> float | None:
        """Of the mean cash flow."""
        return internal_rate(self.cash.mean(axis=1), self.years)

    @property
    def payback(self) -> float | None:
        """Of the mean cash flow."""
        return payback_years(self.cash.mean(axis=1), self.years)


def statement_of(
    model: Model, cash: Mapping[str, Floats], purchases: Ints, at_the_end: Callable[[Term], Any]
) -> Statement:
    """`cash` has each quantity's, (T, S), and `at_the_end` gives a condition's value in period T. A priced quantity is
    a revenue if it earns money in all, and else a cost."""
    lines = {term.quantity: np.pad(cash[term.quantity], ((1, 1), (0, 0))) for term in model.priced_terms}
    for name, each in lines.items():
        if isinstance(event := model.quantities[name], Event) and event.kind == CLOSES:
            deferred = each[-2] * (at_the_end(event.condition) != 0)  # the quantity has it in T, and discounted
            each[-2:] = each[-2] - deferred, deferred / model.calendar.next_discount[-1]
    dates = model.spec.periods + 1 + any(each[-1].any() for each in lines.values())
    nothing, finance = np.zeros((dates, next(iter(cash.values())).shape[1])), finance_keys(model.spec)
    operating = {name: each[:dates] for name, each in lines.items() if name not in finance}
    return Statement(
        years=np.append(model.calendar.years, model.calendar.years[-1] + 1)[:dates],
        revenues={name: each for name, each in operating.items() if each.sum() > 0},
        costs={name: each for name, each in operating.items() if not each.sum() > 0},
        capital=nothing - np.append(model.purchases.paid(purchases), 0)[:dates, None],
        tax=nothing + (lines[TAX][:dates] if TAX in finance else 0),
        working_capital=nothing + (lines[RISE][:dates] if RISE in finance else 0),
        depreciation=nothing + np.pad(model.purchases.holdings(purchases)[-1], 1)[:dates, None],
    )


def internal_rate(cash: Floats, years: Floats) -> float | None:
    """The lowest positive rate above which the cash, paid after so many years, turns from a gain into a loss. Cash that
    loses at every such rate has the highest negative one. None if there is none, as where nothing is paid out first."""
    from scipy.optimize import brentq

    is_paid = np.abs(cash) > _ROUNDING * np.abs(cash).sum()
    cash, years = cash[is_paid], years[is_paid]

    def value(rate: Floats | float) -> Floats:
        """In proportion to the present value. The largest factor is 1, so that none overflows."""
        logs = -np.multiply.outer(np.log1p(rate), years)
        return np.exp(logs - logs.max(axis=-1, keepdims=True, initial=-np.inf)) @ cash

    gains = value(_RATES) > 0
    turns = np.flatnonzero(gains[:-1] & ~gains[1:])
    rates = [float(brentq(value, *_RATES[turn : turn + 2], xtol=1e-14)) for turn in turns]
    # A steep negative rate weighs only the last years, so a small payment there makes a turn that means nothing.
    if positive := [rate for rate in rates if rate >= 0]:
        return positive[0]
    return rates[-1] if rates and not gains[_RATES > 0].any() else None


def payback_years(cash: Floats, years: Floats) -> float | None:
    """When the running total last turns positive, evenly within its period. None if it does not end so."""
    so_far = cash.cumsum()
    if not so_far[-1] > 0:
        return None
    if not (owing := np.flatnonzero(so_far <= 0)).size:
        return 0.0
    last = slice(owing[-1], owing[-1] + 2)
    return float(np.interp(0, so_far[last], years[last]))
