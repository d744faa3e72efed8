"""The ultimate pit and nested pits: what is worth mining when time, limits, purchases and tax are left out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuopt.bound.closure.max_closure import Closure
from gpuopt.bound.linear.linear_model import LinearModel, linear_model
from gpuopt.bound.linear.routing import Router
from gpuopt.model.linearity import nonlinearity
from gpuopt.plans.plan import empty_plan, top_down
from gpuopt.problem.clusters import unclustered
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Bools, Floats
from gpuopt.support.warnings import warn


@dataclass(frozen=True)
class NestedPits:
    factors: list[float]  # rising, with 1 among them
    first_factor: Floats  # (N,) the lowest at which a block is mined; infinite if at none
    value: Floats  # (N,) at a factor of 1

    @property
    def is_ultimate(self) -> Bools:
        """(N,) whether each block is in the ultimate pit."""
        return self.first_factor <= 1


def nested_pits(problem: Problem, revenue_factors: Sequence[float], threads: int) -> NestedPits:
    """The smallest best pit at each of these revenue factors, and at 1."""
    factors, values = sorted({*revenue_factors, 1.0}), _BlockValues(problem, threads)
    closures = [Closure(deposit.precedence, 1) for deposit in problem.deposits]
    first_factor = np.full(problem.blocks, np.inf)
    # Outwards from the ultimate pit, each within or around the last, so that they nest whatever the values.
    for factor in sorted(factors, key=lambda factor: (factor > 1, abs(factor - 1))):
        value = values.at(factor)
        for closure, (_, deposit, blocks) in zip(closures, problem.mines(), strict=True):
            first = first_factor[blocks]
            is_outside = first > (min(f for f in factors if f > factor) if factor < 1 else factor)
            # Periods are left out, but a block that may never be mined stays out, and one that is due stays in.
            never, optional = (each == problem.periods for each in (deposit.timing.earliest, deposit.timing.latest))
            between = 1 * (never | (is_outside & (factor < 1))), 1 * (optional & (is_outside | (factor < 1)))
            is_mined = closure.solve(value[None, blocks], between, smallest=True).period == 0
            first[is_mined] = np.minimum(first[is_mined], factor)
    return NestedPits(factors, first_factor, values.at(1))


def revenue_of(problem: Problem, pits: NestedPits, threads: int) -> float:
    """The ultimate pit's revenue, which is the rate at which its value rises with the revenue factor."""
    step = 1e-3
    return float((_BlockValues(problem, threads).at(1 + step) - pits.value)[pits.is_ultimate].sum() / step)


class _BlockValues:
    """Each block's value at period 1's prices, not discounted: the mean over scenarios of its best path."""

    def __init__(self, problem: Problem, threads: int) -> None:
        self._problem, self._threads, about = problem, threads, None
        if reason := nonlinearity(problem.model):
            warn(f"Block values are a linearization about the whole deposit: {reason}")
            about = top_down(problem, empty_plan(problem, unclustered(problem.deposits)))
        self._without_revenue, self._model = (linear_model(problem, about, 1, factor) for factor in (0, 1))

    def at(self, factor: float) -> Floats:
        costs, cash = self._without_revenue.effects[:1, ..., -1], self._model.effects[:1, ..., -1]
        if costs.any():
            return self._routed(costs + factor * (cash - costs) if factor != 1 else cash)
        net = self._routed(cash)  # values come net of costs, as in MineLib, so a gain stands for revenue
        return np.where(net > 0, factor * net, net)

    def _routed(self, cash: Floats) -> Floats:
        problem, model = self._problem, self._model
        periods = 1 + sum(location.stockpile for location in problem.spec.locations.values())  # to pass every pile
        cash = cash if problem.spec.minelib else cash / problem.calendar.discount[1]
        effects, recovered = (np.repeat(each, periods, axis=0) for each in (cash[..., None], model.recovered[:1]))
        timeless: LinearModel = replace(model, effects=effects, recovered=recovered, memory=None)
        with Router(replace(problem, departure=None), timeless, self._threads) as router:
            by_mine = router.block_values(np.zeros((problem.scenarios, periods, 0)))[: len(problem.deposits)]
        return np.concatenate([values[0] for values in by_mine], dtype=np.float64)
