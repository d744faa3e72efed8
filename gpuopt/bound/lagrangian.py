"""The Lagrangian: for any multipliers between 0 and the deviation costs, a true upper bound. See docs/bound.md."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuopt.arrays import Floats, Ints
from gpuopt.bound.closure import Closure
from gpuopt.bound.linear_model import LinearModel, worth_of
from gpuopt.bound.routing import Router
from gpuopt.model.problem import Problem

_ROUNDING = 1e-9  # of the terms' sizes, added so that rounding cannot make the bound untrue


class Priced(NamedTuple):
    value: float
    schedule: Ints | None  # None if the closure was stopped, and the value is then higher than it need be


class Lagrangian:
    def __init__(self, problem: Problem, model: LinearModel, router: Router) -> None:
        self._problem, self._model, self._router = problem, model, router
        self._closures = [Closure(deposit.precedence, problem.periods) for deposit in problem.deposits]

    def at(self, multipliers: Floats, between: tuple[Ints, Ints] | None, must_stop: Callable[[], bool]) -> Priced:
        """It bounds only the schedules `between` the two that are given, if any are.

        The sinking rate counts only through the earliest and latest periods that follow from it.
        """
        rules, values = self._problem.purchase_rules, self._router.block_values(multipliers)
        timing = self._problem.timing
        earliest, latest = np.clip(between or ([0], [self._problem.periods]), timing.earliest, timing.latest)
        pits = [
            closure.solve(values[mine], (earliest[blocks], latest[blocks]), must_stop)
            for closure, (mine, _, blocks) in zip(self._closures, self._problem.mines(), strict=True)
        ]
        *by_purchase, fixed = worth_of(self._model.unrouted(rules, multipliers))
        gains = np.reshape(by_purchase, rules.cost.shape)
        bought = np.maximum(gains * rules.fewest, gains * rules.most)
        terms = np.concatenate(
            [
                [pit.ceiling for pit in pits],
                [stocks[0].sum() for stocks in values[len(pits) :]],
                np.where(rules.once, bought.max(axis=1), bought.sum(axis=1)),
                [fixed],
            ]
        )
        periods = [pit.period for pit in pits if pit.period is not None]
        value = float(terms.sum() + _ROUNDING * np.abs(terms).sum())
        return Priced(value, np.concatenate(periods) if len(periods) == len(pits) else None)

    def in_stages(self, multipliers: Floats, stages: int, must_stop: Callable[[], bool]) -> Ints | None:
        """The best schedule that mines only in the middle periods of so many equal stages."""
        values, never = self._router.block_values(multipliers), self._problem.periods
        middles = ((np.arange(stages) + 0.5) * never / stages).astype(int)
        periods = []
        for closure, by_period in zip(self._closures, values, strict=False):
            by_period[-stages:] = by_period[middles]  # the closure's last periods stand for the stages
            pit = closure.solve(by_period, (np.array(never - stages), np.array(never)), must_stop)
            if pit.period is None:
                return None
            periods.append(np.append(middles, never)[pit.period - never + stages])
        return np.concatenate(periods)
