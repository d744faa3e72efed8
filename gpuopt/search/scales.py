"""A study's own sizes, from which the search's temperatures and stiffnesses follow without tuning."""

from dataclasses import replace

import numpy as np

from gpuopt.backend.engine import Engine
from gpuopt.model.plan import Plan, Valuation
from gpuopt.model.problem import Problem

_HARD_COST = 100  # times the price at which a quantity would be worth a period's whole cash flow


def top_down(problem: Problem, plan: Plan) -> Plan:
    """The plan with every mine taken out bench by bench, evenly over the periods. A yardstick: arcs are not checked."""
    period = np.empty(problem.blocks, dtype=np.int64)
    for _, deposit, blocks in problem.mines():
        rank = np.argsort(np.argsort(-deposit.bench, kind="stable"))
        period[blocks] = rank * problem.periods // len(rank)
    return replace(plan, period=period)


class Scales:
    def __init__(self, engine: Engine, yardstick: Valuation) -> None:
        problem = engine.problem
        self._memory = engine.memory
        self.discount = problem.calendar.discount[1:]
        cash = np.abs(yardstick.cash).mean(axis=1) / self.discount
        penalties = yardstick.penalties.sum(axis=0).mean(axis=1) / self.discount
        self.period_money = float(cash.mean() or penalties.mean() or 1)
        self.block_money = self.period_money * problem.periods / problem.blocks
        quantities = dict(zip(problem.spec.quantities, yardstick.quantities, strict=True))
        limits = problem.calendar.limits
        sizes = []
        for limit, levels in zip(limits, yardstick.levels, strict=True):
            is_fixed = not any(limit.quantity in option.adds for option in problem.spec.capex.values())
            level = np.abs(levels[limit.applies]).mean() if limit.applies.any() else 0
            typical = np.abs(quantities[limit.quantity]).mean()
            sizes.append(level if is_fixed and 0 < level < 100 * typical else typical or level or 1)
        self._sizes = np.array(sizes)
        self._prices = self.discount[:, None] * self.period_money / self._sizes
        self._is_hard = np.array([limit.applies & limit.hard for limit in limits]).reshape(-1, problem.periods).T
        self._memory.write("hard_step", 1e-3 * self._sizes)
        self.set_hard_cost(1)

    def set_hard_cost(self, factor: float) -> None:
        self._memory.write("hard_cost", self._is_hard * self._prices * _HARD_COST * factor)

    def set_softness(self, softness: float) -> None:
        """Missing a limit by this share of its size then costs, at the margin, a period's cash flow per size."""
        stiffness = self._prices / (softness * self._sizes)
        self._memory.write("stiffness", stiffness)
        self._memory.write("compliance", 1 / stiffness)
