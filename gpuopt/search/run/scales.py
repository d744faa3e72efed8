"""A study's own sizes, from which the search's temperatures and stiffnesses follow without tuning."""

import dataclasses

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.backend.engine.engine import Engine
from gpuopt.model.canonical.objective import objective_of
from gpuopt.support.arrays import Floats
from gpuopt.support.parameters import CHECKED, Positive, Share


@dataclass(frozen=True, config=CHECKED)
class ScaleParameters:
    """A limit's usual price is that at which its whole size would be worth a period's cash flow."""

    breach_cost: Positive = 100  # of a broken hard limit, in usual prices
    breach_step: Share = 1e-3  # of its size, added to any excess so that the smallest breach costs something
    far_limit: Positive = 100  # a level that is so many times its quantity says nothing about that quantity's size
    # A grade of 61% that moves by a point is far from free to move by 61. So a soft ratio's size is this many times its
    # distance from its level, and no less than that level over this. A hard one is easier to meet if it is left soft.
    ratio_reach: Positive = 10


_PARAMETERS = ScaleParameters()


@dataclasses.dataclass(frozen=True)
class Sizes:
    """Typical sizes in one plan. Money is not discounted."""

    period_money: float  # the cash flow of a period
    block_money: float  # the cash flow per block mined: the unit of temperatures
    limits: Floats  # (L,) each limited quantity in a period


class Scales:
    """Keeps the engine's prices for missed limits in proportion to the study's sizes."""

    def __init__(self, engine: Engine, sizes: Sizes | None = None) -> None:
        """Begins with these sizes, or else with those of the plan in the engine's first chain."""
        self._engine = engine
        problem, limits = engine.problem, engine.problem.model.limits
        self._discount = problem.calendar.discount[1:]
        self._is_hard = np.array([limit.applies & limit.hard for limit in limits]).reshape(-1, problem.periods).T
        self._is_ratio = objective_of(problem.model).is_ratio
        self.sizes = Sizes(1.0, 1.0, np.ones(len(limits)))
        self.adopt(sizes or self.measure(0))

    def measure(self, chain: int) -> Sizes:
        """The sizes in a chain's plan. One that the plan does not show, such as an idle mill's, stays as it is."""
        problem, valuation = self._engine.problem, self._engine.scorer.valuation(chain)
        quantities = dict(zip(problem.spec.quantities, valuation.quantities, strict=True))
        sizes = self.sizes.limits.copy()
        for index, (limit, levels) in enumerate(zip(problem.model.limits, valuation.levels, strict=True)):
            level = np.abs(levels[limit.applies]).mean() if limit.applies.any() else 0
            typical = np.abs(quantities[limit.quantity]).mean()
            size = level if not limit.adds and 0 < level < _PARAMETERS.far_limit * typical else typical or level
            has_feed = limit.applies[:, None] & (quantities[limit.quantity] != 0)
            if self._is_ratio[index] and not limit.hard and has_feed.any():
                distance = np.abs(quantities[limit.quantity] - levels)[has_feed].mean()
                size = np.clip(_PARAMETERS.ratio_reach * distance, size / _PARAMETERS.ratio_reach, size)
            sizes[index] = size if 0 < size < np.inf else sizes[index]
        mined = int((self._engine.slots.plan(chain).period < problem.periods).sum())
        cash, penalties = np.abs(valuation.cash).mean(axis=1), valuation.penalties.sum(axis=0).mean(axis=1)
        money = float(((cash if cash.any() else penalties) / self._discount).mean())
        if mined and 0 < money < np.inf:
            return Sizes(money, money * problem.periods / mined, sizes)
        return dataclasses.replace(self.sizes, limits=sizes)

    def adopt(self, sizes: Sizes) -> None:
        """Use these sizes from now on, with the usual cost of a breach."""
        self.sizes = sizes
        self.set_breach_cost(1)

    def set_breach_cost(self, factor: float) -> None:
        """Make a broken hard limit cost this multiple of the usual."""
        cost = self._is_hard * self._usual_prices() * _PARAMETERS.breach_cost * factor
        self._engine.scorer.set_breach_cost(cost, _PARAMETERS.breach_step * self.sizes.limits)

    def set_smoothing(self, smoothing: float, margin: float = 0) -> None:
        """Make each smooth limit's price rise by its usual price when it is missed by `smoothing` times its size.

        The search aims inside a hard limit by `margin` times its size.
        """
        sizes = self.sizes.limits
        self._engine.scorer.set_smoothing(self._usual_prices() / (smoothing * sizes), margin * sizes)

    def _usual_prices(self) -> Floats:
        return self._discount[:, None] * self.sizes.period_money / self.sizes.limits
