"""The relaxation, solved in rounds: the master problem over the pits found so far, then a closure at its multipliers."""

import os
import time
from collections.abc import Callable
from typing import Protocol

import numpy as np

from gpuopt.arrays import Floats, Ints
from gpuopt.bound.estimate import Estimate
from gpuopt.bound.lagrangian import Lagrangian
from gpuopt.bound.linear_model import LinearModel, fixed_outputs
from gpuopt.bound.master import Master, Solution
from gpuopt.bound.partition import Blend, Partition
from gpuopt.bound.routing import Router
from gpuopt.bound.scenario_prices import spread_multipliers
from gpuopt.bound.units import measure_units
from gpuopt.model.problem import Problem

E = lambda k, d: type(d)(os.environ.get(k, d))

_BAND = E("BAND", 2)  # periods that a block may move in a quick round
_KEPT_SCHEDULES = E("KEEP", 4)
_MOST_CELLS = 1500
_ROUTINGS = E("INNER", 8)  # offered to the master in a round
_SPREAD_FROM = E("SP0", 3e-3)  # the gap below which the scenarios get multipliers of their own
_CLOSE_ENOUGH = 1e-4


class Relaxation:
    def __init__(
        self, problem: Problem, model: LinearModel, router: Router, schedule: Ints, multipliers: Floats
    ) -> None:
        """Starts from a schedule that keeps the slopes, and from multipliers (T, L) that need only be plausible."""
        self._problem, self._model, self._router = problem, model, router
        self._lagrangian, self._units = Lagrangian(problem, model, router), measure_units(problem, model, router)
        self._schedules = [schedule]
        self._radius, self._last_move = E("RAD", 0.25) * self._units.price, 0 * self._units.price
        self._value, self._held_back = -np.inf, 0.0
        self.multipliers = np.tile(np.clip(multipliers, 0, model.top_price), (problem.scenarios, 1, 1))
        self.blend, self.purchases = Blend.of(schedule, problem.periods), problem.purchase_rules.fewest.astype(float)
        self.bound = np.inf
        self._gap = 0.02  # between the last closure and the master, as a share of their size
        self._size = self._units.money * problem.periods

    def solve(self, rounds: int, seconds_left: Callable[[], float], grace: float, on_round: Callable[[], None]) -> None:
        """Quick rounds near the last blend come first. Only a closure on the whole model gives a bound, and the last
        may take `grace` seconds more."""
        is_whole, whole_seconds, round_seconds = False, 0.0, 0.0
        for number in range(1, rounds + 1):
            began = time.perf_counter()
            self.t = {}
            if self._problem.scenarios > 1 and self._gap < _SPREAD_FROM and number % E("SP", 2) == 0:
                self._spread()
            self.t["spread"] = time.perf_counter() - began
            is_improved = self._improve(seconds_left)
            is_last = not is_improved or number == rounds or seconds_left() < round_seconds + whole_seconds
            band = None if is_whole or is_last else self._band()
            closure_began = time.perf_counter()
            priced = self._lagrangian.at(self.multipliers, band, lambda: seconds_left() < (0 if band else -grace))
            now = time.perf_counter()
            share = (band[1] - band[0]).mean() / self._problem.periods if band else 1
            round_seconds, whole_seconds = now - began, (now - closure_began) / max(share, 0.2)
            if band is None:
                self.bound = min(self.bound, priced.value)
            if E("V", 0):
                print(number, "whole" if band is None else "band", f"left={seconds_left():.1f} L={priced.value:.6g} M={self._value:.6g} held={self._held_back / self._size:.2g} clos={now - closure_began:.2g}", " ".join(f"{k}={v:.2g}" if isinstance(v, float) else f"{k}={v}" for k, v in self.t.items()), flush=True)
            on_round()
            if priced.schedule is not None:
                self._schedules.append(priced.schedule)
                self._size = max(abs(priced.value), self._units.money)
                self._gap = (abs(min(priced.value, self.bound) - self._value) + self._held_back) / self._size
            if is_last or (band is None and self._gap < _CLOSE_ENOUGH):
                return
            is_whole = is_whole or self._gap < 3 * _CLOSE_ENOUGH

    def _band(self) -> tuple[Ints, Ints]:
        """The period after the mine's life counts as next to "never"."""
        (begun, finished), never = self.blend.span(), self._problem.periods
        closed = int(begun[begun < never].max(initial=0)) + 1
        earliest, latest = np.maximum(np.minimum(begun, closed) - _BAND, 0), finished + _BAND
        return earliest, np.where(latest > closed, never, np.minimum(latest, never))

    def _spread(self) -> None:
        fixed = fixed_outputs(self._model, self._problem.purchase_rules, self.purchases)
        loads = self._router.with_initial_stocks(self.blend.loads(), 0)
        self.multipliers = spread_multipliers(
            self._router, loads, fixed, self.multipliers, self._model.top_price, self._units
        )

    def _partition(self) -> Partition:
        del self._schedules[:-_KEPT_SCHEDULES]
        while True:
            *older, latest = self._schedules
            partition = Partition(self.blend, [*((schedule, 0) for schedule in older), (latest, 1)])
            if partition.cells <= _MOST_CELLS or not older:
                return partition
            del self._schedules[0]

    def _improve(self, seconds_left: Callable[[], float]) -> bool:
        t0 = time.time()
        partition, rules = self._partition(), self._problem.purchase_rules
        pieces = partition.pieces.shape[1]
        loads = self._router.with_initial_stocks(partition.loads(), pieces - 1)
        estimate = Estimate(self._router, loads, pieces, self.multipliers)
        t1 = time.time()
        master = Master(self._model, rules, self._units, partition, self.multipliers, self._radius)
        master.offer(*estimate.at_centre, 0)
        solution, tolerance = master.solve(seconds_left()), E("TOL", 0.1) * self._gap * self._size
        inner = 0
        for inner in range(_ROUTINGS * self._router.has_choices):
            if solution is None or master.offer(*estimate.at(solution.multipliers), tolerance / 2) < tolerance:
                break
            solution = master.solve(seconds_left()) or solution
        if solution is None:
            return False
        self._adapt_radius(solution)
        self.multipliers = np.clip(solution.multipliers, 0, self._model.top_price)
        self.blend, self.purchases, self._value = partition.blend(solution.shares), solution.purchases, solution.value
        self.t |= dict(exact=t1 - t0, lp=time.time() - t1, inner=inner, cells=partition.cells, pieces=pieces, loads=len(loads.block), rad=np.median(self._radius / self._units.price))
        return True

    def _adapt_radius(self, solution: Solution) -> None:
        """It grows while a multiplier presses on in one direction, and else shrinks."""
        move, price = (solution.multipliers - self.multipliers).mean(axis=0), self._units.price
        is_held, has_turned = np.abs(solution.held_back) > 1e-6 * self._units.size, move * self._last_move < 0
        factor = np.where(has_turned, 0.6, np.where(is_held, 1.5, 0.9))
        self._radius, self._last_move = np.clip(self._radius * factor, 0.003 * price, 1e6 * price), move
        self._held_back = float((np.abs(solution.held_back) * np.maximum(self._radius, 0.02 * price)).sum())
