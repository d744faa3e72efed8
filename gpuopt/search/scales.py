"""A study's own sizes, from which the search's temperatures and stiffnesses follow without tuning."""

import numpy as np

from gpuopt.arrays import Floats
from gpuopt.backend.engine import Engine
from gpuopt.search.checkpoint import State

_HARD_COST = 100  # times the price at which a quantity would be worth a period's whole cash flow


class Scales:
    def __init__(self, engine: Engine) -> None:
        """Measures the plan in the engine's first chain."""
        self._engine = engine
        problem, limits = engine.problem, engine.problem.calendar.limits
        self._discount = problem.calendar.discount[1:]
        self._is_hard = np.array([limit.applies & limit.hard for limit in limits]).reshape(-1, problem.periods).T
        self._period_money = self.block_money = 1.0
        self._sizes = np.ones(len(limits))
        self.measure(0)

    def measure(self, chain: int) -> None:
        """Take the sizes from a chain's plan. One that the plan does not show stays as it was."""
        problem, valuation = self._engine.problem, self._engine.report(chain)
        mined = int((self._engine.plan(chain).period < problem.periods).sum())
        cash, penalties = np.abs(valuation.cash).mean(axis=1), valuation.penalties.sum(axis=0).mean(axis=1)
        money = float(((cash if cash.any() else penalties) / self._discount).mean())
        if mined and 0 < money < np.inf:
            self._period_money, self.block_money = money, money * problem.periods / mined
        quantities = dict(zip(problem.spec.quantities, valuation.quantities, strict=True))
        for index, (limit, levels) in enumerate(zip(problem.calendar.limits, valuation.levels, strict=True)):
            is_fixed = not any(limit.quantity in option.adds for option in problem.spec.capex.values())
            level = np.abs(levels[limit.applies]).mean() if limit.applies.any() else 0
            typical = np.abs(quantities[limit.quantity]).mean()
            size = level if is_fixed and 0 < level < 100 * typical else typical or level
            self._sizes[index] = size if 0 < size < np.inf else self._sizes[index]
        self._apply()

    def state(self) -> State:
        return {"period_money": self._period_money, "block_money": self.block_money, "sizes": self._sizes.copy()}

    def resume(self, state: State) -> None:
        self._period_money, self.block_money, self._sizes = state["period_money"], state["block_money"], state["sizes"]
        self._apply()

    def set_hard_cost(self, factor: float) -> None:
        """As a multiple of the usual."""
        self._engine.memory.write("hard_cost", self._is_hard * self._prices() * _HARD_COST * factor)

    def set_softness(self, softness: float, margin: float = 0) -> None:
        """Missing a limit by this share of its size then costs, at the margin, a period's cash flow per size.

        `margin` is the share of its size by which the search aims inside a hard limit.
        """
        self._engine.memory.write("margin", margin * self._sizes)
        stiffness = self._prices() / (softness * self._sizes)
        self._engine.memory.write("stiffness", stiffness)
        self._engine.memory.write("compliance", 1 / stiffness)

    def _apply(self) -> None:
        self._engine.memory.write("hard_step", 1e-3 * self._sizes)
        self.set_hard_cost(1)

    def _prices(self) -> Floats:
        return self._discount[:, None] * self._period_money / self._sizes
