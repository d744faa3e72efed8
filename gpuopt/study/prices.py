"""Studies that differ in their prices alone. Any plan's objective is linear in those, so the optimum is convex: where
one study's prices are a mixture of some others', the same mixture of their bounds is a bound."""

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuopt.study.calendar import Calendar
from gpuopt.study.schema import Spec
from gpuopt.support.arrays import Floats
from gpuopt.support.nested import words_in

_TOLERANCE = 1e-12  # of a price, by which a mixture may miss it


class Prices(NamedTuple):
    rest: str  # all else about the study
    values: Floats  # of the prices that no plan changes, by quantity, price path and period


def prices_of(spec: Spec) -> Prices | None:
    """None if the objective is not linear in them."""
    if spec.tax or spec.risk_aversion:
        return None
    calendar, priced = Calendar(spec), {name: each.price for name, each in spec.quantities.items() if each.price}
    fixed = {name: price for name, price in priced.items() if calendar.is_fixed(price)}
    left_out = {"name": True, "constants": True, "quantities": {name: {"price"} for name in fixed}}
    rest = [spec.model_dump(exclude=left_out), list(fixed), spec.paths]  # type: ignore[arg-type]
    used = spec.model_dump(include={"constants": words_in(rest) & set(spec.constants)})
    values = [np.broadcast_to(calendar.values(each), (spec.paths, spec.periods + 1)) for each in fixed.values()]
    return Prices(json.dumps([rest, used], default=str), np.ravel(values))


def mixture(own: Prices | None, others: Sequence[Prices | None], costs: Sequence[float]) -> Floats | None:
    """The cheapest weights, of 0 or more and 1 in all, that mix the others' prices into its own; None if none do."""
    from scipy.optimize import linprog

    alike = {place: each.values for place, each in enumerate(others) if own and each and each.rest == own.rest}
    if not (own and alike):
        return None
    values = np.array([*alike.values(), own.values])
    sizes = np.abs(values).max(axis=0)
    misses = np.unique((values[:-1] - own.values) / np.where(sizes > 0, sizes, 1), axis=1).T
    rows, wanted = np.vstack([misses, np.ones(len(alike))]), np.append(np.zeros(len(misses)), 1)
    own_costs = np.take(costs, list(alike))
    if not (found := linprog(own_costs / (np.abs(own_costs).max() or 1), A_eq=rows, b_eq=wanted)).success:
        return None
    is_used, weights = found.x > _TOLERANCE, np.zeros(len(others))
    exact = np.linalg.lstsq(rows[:, is_used], wanted)[0]  # the solver's tolerance is far too wide for a proof
    weights[np.array(list(alike))[is_used]] = exact
    return weights if exact.min() >= 0 and np.abs(rows[:, is_used] @ exact - wanted).max() <= _TOLERANCE else None


def corners(prices: Sequence[Prices | None]) -> list[int]:
    """The places of the fewest of which all are mixtures."""
    kept = list(range(len(prices)))
    for place in reversed(range(len(prices))):
        others = [prices[each] for each in kept if each != place]
        if mixture(prices[place], others, np.zeros(len(others)).tolist()) is not None:
            kept.remove(place)
    return kept
