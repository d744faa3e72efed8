"""A plan in a few figures: its tonnes, its products, its life and what a tonne costs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuopt.model.model import Model
from gpuopt.plans.statement import Statement
from gpuopt.support.arrays import Floats

_TRIFLE = 1e-3  # of the highest rate; a last period with less adds nothing to the life


def totals_of(model: Model, sent: Floats, values: Mapping[str, Floats], statement: Statement) -> dict[str, Any]:
    """The summary's `totals`, which are means and are not discounted. `sent` is the tonnage along each route, (routes,
    T, S), and `values` has each quantity's, (T, S). The products share the operating cost as they do the revenue."""
    calendar, periods = model.calendar, model.spec.periods
    mined, ore = sent.sum(axis=0).mean(axis=1), sent[model.is_ore].sum(axis=0).mean(axis=1)
    cost, revenue = 0.0 - _in_all(statement.operating_cost), _in_all(statement.revenue)
    rates = np.abs([mined, statement.revenue[1 : periods + 1].mean(axis=1)]) / calendar.length[1:]
    at_work = np.flatnonzero((rates > _TRIFLE * rates.max(axis=1, keepdims=True)).any(axis=0))
    products = {
        name: {
            "label": model.spec.quantities[name].label or name,
            "unit": model.spec.quantities[name].unit,
            "amount": _in_all(values[name]),
            "revenue": _in_all(cash),
            "cost_per_unit": _ratio(cost * _in_all(cash) / revenue, _in_all(values[name])),
            "by_period": values[name].mean(axis=1).tolist(),
        }
        for name, cash in statement.revenues.items()
    }
    return {
        "mined": float(mined.sum()),
        "ore": float(ore.sum()),
        "waste": float((mined - ore).sum()),
        "strip_ratio": _ratio((mined - ore).sum(), ore.sum()),
        "life": float(calendar.years[at_work.max(initial=-1) + 1]),
        "capital": 0.0 - _in_all(statement.capital),
        "operating_cost": cost,
        "cost_per_tonne_mined": _ratio(cost, mined.sum()),
        "cost_per_tonne_of_ore": _ratio(cost, ore.sum()),
        "products": products,
        "first_year": model.spec.first_year,
        "begins": model.spec.past.years,
        "ends": (model.spec.past.years + calendar.years[1:]).tolist(),
        "mined_by_period": mined.tolist(),
        "ore_by_period": ore.tolist(),
        "cash_by_period": statement.cash[1 : periods + 1].mean(axis=1).tolist(),
    }


def _in_all(values: Floats) -> float:
    return float(values.sum(axis=0).mean())


def _ratio(top: float, bottom: float) -> float | None:
    return float(top / bottom) if bottom else None
