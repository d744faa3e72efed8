"""The relaxation, solved in rounds: a closure at the latest multipliers, then the master problem over its pits."""

import os
import time
from collections.abc import Callable

import numpy as np

from gpuopt.arrays import Ints
from gpuopt.bound.closure import Closure
from gpuopt.bound.estimate import Estimate
from gpuopt.bound.linear_model import LinearModel
from gpuopt.bound.master import Master, Solution, Units, fixed_outputs, purchase_outputs
from gpuopt.bound.partition import Blend, Partition
from gpuopt.bound.routing import Loads, Router
from gpuopt.bound.scenario_prices import spread_multipliers
from gpuopt.model.problem import Problem

E = lambda k, d: type(d)(os.environ.get(k, d))


class Relaxation:
    def __init__(self, problem: Problem, model: LinearModel, router: Router, schedule: Ints) -> None:
        self._problem, self._model, self._router, self._rules = problem, model, router, problem.purchase_rules
        self._closures = [Closure(deposit.precedence, problem.periods) for deposit in problem.deposits]
        self.multipliers = np.zeros((problem.scenarios, *model.top_price.shape))
        self.blend, self.purchases = Blend.of(schedule, problem.periods), self._rules.fewest.astype(float)
        self._units = self._measure()
        self._radius, self._last_move = 0.5 * self._units.price, 0 * self._units.price
        self._schedules = [schedule]
        self.bound, self.value, self.gap = np.inf, -np.inf, self._units.money
        self.t = {}

    def _measure(self) -> Units:
        problem = self._problem
        blocks = np.arange(problem.blocks)[:: max(problem.blocks * problem.scenarios // 100_000, 1)]
        period, group = blocks % problem.periods, np.arange(len(blocks)) % 97
        loads = Loads(blocks, period, group, np.full(len(blocks), problem.blocks / len(blocks)))
        outputs = self._router.route(self._router.batch(loads, 97), self.multipliers, self.multipliers)[0]
        typical = np.abs(outputs).sum(axis=(0, 1)) / problem.scenarios / problem.periods
        levels = np.abs(self._model.constant).mean(axis=0) + np.abs(self._model.per_unit).sum(axis=1).mean(axis=0)
        typical = np.where(typical > 0, typical, np.where(levels > 0, levels, 1))
        discount = problem.calendar.discount[1:]
        price = (discount / discount.mean())[:, None] * typical[-1] / typical[:-1]
        return Units(typical[-1], typical[:-1], np.where(self._model.top_price > 0, np.minimum(price, self._model.top_price), price))

    def price(self, band: int | None, must_stop: Callable[[], bool] = bool) -> float:
        problem, mean = self._problem, self.multipliers.mean(axis=0)
        t0 = time.time()
        values = self._router.block_values(self.multipliers)
        t1 = time.time()
        begun, finished = self.blend.span()
        pits = []
        for closure, (mine, _, blocks) in zip(self._closures, problem.mines(), strict=True):
            between = None
            if band is not None:
                life = int(finished[finished < problem.periods].max(initial=0))
                latest = finished[blocks] + band
                between = np.maximum(np.minimum(begun[blocks], life + 1) - band, 0), np.where(latest > life + 1, problem.periods, np.minimum(latest, problem.periods))
            pits.append(closure.solve(values[mine], between, must_stop))
        self.t["price"], self.t["closure"] = t1 - t0, time.time() - t1
        prices = np.column_stack([-mean, np.ones(len(mean))])
        gains = (purchase_outputs(self._model, self._rules) * prices).sum(axis=(2, 3))
        best = np.maximum(gains * self._rules.fewest, gains * self._rules.most)
        total = np.where(self._rules.once, best.max(axis=1), best.sum(axis=1)).sum()
        total += (fixed_outputs(self._model, self._rules, 0 * gains) * prices).sum()
        total += sum(stocks[0].sum() for stocks in values[len(pits) :]) + sum(pit.ceiling for pit in pits)
        if band is None:
            self.bound = min(self.bound, total)
        if all(pit.period is not None for pit in pits):
            self._schedules.append(np.concatenate([pit.period for pit in pits]))
        self.gap = total - self.value if np.isfinite(self.value) else self.gap
        return float(total)

    def _with_stocks(self, loads: Loads, group: int) -> Loads:
        stocks = self._router.initial_stocks
        extra = stocks, 0 * stocks, group + 0 * stocks, np.ones(len(stocks))
        return Loads(*(np.concatenate(pair) for pair in zip(loads, extra, strict=True)))

    def spread(self) -> None:
        t0 = time.time()
        fixed = fixed_outputs(self._model, self._rules, self.purchases)
        loads = self._with_stocks(self.blend.loads(), 0)
        self.multipliers = spread_multipliers(self._router, loads, fixed, self.multipliers, self._model.top_price, self._units)
        self.t["spread"] = time.time() - t0

    def improve(self) -> Solution | None:
        t0 = time.time()
        del self._schedules[: -E("KEEP", 4)]
        while True:
            kept = [(schedule, 0) for schedule in self._schedules[:-1]] + [(self._schedules[-1], E("REACH", 1))]
            partition = Partition(self.blend, kept)
            if partition.cells <= E("CELLS", 1500) or len(self._schedules) == 1:
                break
            del self._schedules[0]
        partition.pieces = np.column_stack([partition.pieces, [1, 0]])
        pieces = partition.pieces.shape[1]
        t1 = time.time()
        loads = self._with_stocks(partition.loads(), pieces - 1)
        estimate = Estimate(self._router, loads, pieces, self.multipliers)
        t2 = time.time()
        master = Master(self._model, self._rules, self._units, partition, self.multipliers, self._radius)
        master.offer(*estimate.at_centre, 0)
        solution, tolerance = master.solve(), E("TOL", 0.1) * abs(self.gap)
        inner = tr = 0
        for inner in range(E("INNER", 12) * self._router.has_choices):
            if solution is None:
                return None
            tr -= time.time()
            e = estimate.at(solution.multipliers)
            tr += time.time()
            if master.offer(*e, tolerance / 2) < tolerance:
                break
            solution = master.solve()
        if solution is None:
            return None
        move = (solution.multipliers - self.multipliers).mean(axis=0)
        is_held = np.abs(solution.held_back) > 1e-6 * self._units.size
        factor = np.where(is_held & (move * self._last_move >= 0), E("GROW", 1.5), np.where(move * self._last_move < 0, E("SHRINK", 0.6), 0.9))
        self._radius = np.clip(self._radius * factor, E("FLOOR", 0.003) * self._units.price, 1e6 * self._units.price)
        self._last_move = move
        self.multipliers = np.clip(solution.multipliers, 0, self._model.top_price)
        self.blend, self.purchases, self.value = partition.blend(solution.shares), solution.purchases, solution.value
        self.t |= dict(part=t1 - t0, exact=t2 - t1, sample=tr, lp=time.time() - t2 - tr, inner=inner, cells=partition.cells, pieces=pieces, loads=len(loads.block), kept=len(kept), held=(np.abs(solution.held_back) * self._units.price).sum() / abs(self.value), rad=np.median(self._radius / self._units.price))
        return solution
