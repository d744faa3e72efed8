"""The relaxation, solved in rounds: the master problem over the pits so far, then a closure at its multipliers."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuopt.arrays import Ints
from gpuopt.bound.estimate import Estimate
from gpuopt.bound.lagrangian import Lagrangian
from gpuopt.bound.linear_model import LinearModel
from gpuopt.bound.master import Master, Solution
from gpuopt.bound.partition import Blend, Partition
from gpuopt.bound.routing import Router
from gpuopt.bound.scenario_prices import spread_multipliers
from gpuopt.bound.units import measure_units
from gpuopt.model.problem import Problem

_STAGES, _STAGED_ROUNDS = 5, 4
_BAND = 2  # periods that a block may move
_KEPT_SCHEDULES, _MOST_CELLS = 4, 1500
_ROUTINGS = 8  # offered to the master in a round
_ROUGH_PARCELS, _FINE_PARCELS = 3e6, 3e7
# Gaps below which the master gets the fine sample, the scenarios their own multipliers, and the closures the whole
# model; and the gap at which the rounds end.
_FINE_FROM, _SPREAD_FROM, _WHOLE_FROM, _SOLVED = 2e-2, 3e-3, 3e-4, 1e-4
_KEPT = (
    "_rounds",
    "_is_whole",
    "_radius",
    "_last_move",
    "_held_back",
    "_size",
    "multipliers",
    "purchases",
    "value",
    "bound",
    "gap",
)


@dataclass(frozen=True)
class Allowance:
    rounds: int
    seconds: float  # for all but the last closure
    last_seconds: float  # that it may take, half of them out of `seconds` if it needs them
    is_withdrawn: Callable[[], bool] = bool


class Relaxation:
    def __init__(self, problem: Problem, model: LinearModel, router: Router, allowance: Allowance) -> None:
        self._problem, self._model, self._router, self._allowance = problem, model, router, allowance
        self._deadline = time.perf_counter() + allowance.seconds
        self._lagrangian, self._units = Lagrangian(problem, model, router), measure_units(problem, model, router)
        self._schedules: list[tuple[Ints, int]] = []  # each with its reach
        self._radius, self._last_move = 0.5 * self._units.price, 0 * self._units.price
        self._held_back, self._size = 0.0, self._units.money * problem.periods
        self._rounds, self._is_whole = 0, False
        self.multipliers = np.zeros((problem.scenarios, *model.top_price.shape))
        self.blend = Blend.of(problem.timing.latest, problem.periods)
        self.purchases = problem.purchase_rules.fewest.astype(float)
        self.value, self.bound = -np.inf, np.inf  # the master's, and the Lagrangian's
        self.gap = 0.1  # between the last closure and the master, as a share of their size

    def solve(self, on_round: Callable[[], None] = lambda: None) -> None:
        """The first closures are in a few long stages, and the next in a band about the blend. Only one on the whole
        model gives a bound."""
        reserve = 0.0
        if not self._rounds:
            self._begin()
        for number in range(self._rounds + 1, self._allowance.rounds + 1):
            began = time.perf_counter()
            if self._problem.scenarios > 1 and self.gap < _SPREAD_FROM and number % 2 == 0:
                self._spread()
            is_improved = self._improve()
            improved = time.perf_counter()
            if not is_improved or number == self._allowance.rounds or self._seconds_left() < improved - began + reserve:
                break
            if self._is_whole:
                share = self._close(None)
            else:
                share = self._close_in_stages() if number <= _STAGED_ROUNDS else self._close(self._band())
            reserve = min((time.perf_counter() - improved) / share, self._allowance.last_seconds / 2)
            is_solved = self._is_whole and self.gap < _SOLVED
            self._rounds, self._is_whole = number, self._is_whole or self.gap < _WHOLE_FROM
            on_round()
            if is_solved:
                return
        if not self._allowance.is_withdrawn():
            self._deadline = time.perf_counter() + min(self._seconds_left(), 0) + self._allowance.last_seconds
            self._close(None)
            on_round()

    @property
    def is_tight(self) -> bool:
        """More rounds could hardly lower the bound."""
        return self.bound - self.value + self._held_back < _WHOLE_FROM * self._size

    def state(self) -> dict[str, Any]:
        """All that a later process needs to go on with the next round, but for the closures' flows."""
        kept = {name.removeprefix("_"): getattr(self, name) for name in _KEPT}
        return kept | {"schedules": list(self._schedules), "blend": [self.blend.group, self.blend.mined]}

    def resume(self, state: dict[str, Any]) -> None:
        for name in _KEPT:
            setattr(self, name, state[name.removeprefix("_")])
        self._schedules, self.blend = list(state["schedules"]), Blend(*state["blend"])

    def _seconds_left(self) -> float:
        return -np.inf if self._allowance.is_withdrawn() else self._deadline - time.perf_counter()

    def _must_stop(self) -> bool:
        return self._seconds_left() < 0

    def _begin(self) -> None:
        """With the ultimate pit in slices from the top, any of which may be mined at any time."""
        never = self._problem.periods
        schedule = self._lagrangian.in_stages(self.multipliers, 1, self._must_stop)
        if schedule is None:
            return
        for _, deposit, blocks in self._problem.mines():
            pit = np.flatnonzero(schedule[blocks] < never)
            rank = np.argsort(np.argsort(-deposit.bench[pit], kind="stable"))
            schedule[blocks][pit] = rank * min(_STAGES, never) // max(len(pit), 1)
            replace(deposit.precedence, sink_step=0).delay_to_fit(schedule[blocks], never)
        self._schedules.append((schedule, never))
        for _ in range(2):  # the multipliers start at 0, and move a radius at a time
            self._improve()

    def _close_in_stages(self) -> float:
        """Returns the share of the whole model that it solved."""
        periods = self._problem.periods
        stages = min(_STAGES, periods)
        if (schedule := self._lagrangian.in_stages(self.multipliers, stages, self._must_stop)) is not None:
            self._schedules.append((schedule, -(-periods // stages)))
        return stages / periods

    def _close(self, band: tuple[Ints, Ints] | None) -> float:
        """Likewise."""
        value, schedule = self._lagrangian.at(self.multipliers, band, self._must_stop)
        if band is None:
            self.bound = min(self.bound, value)
        if schedule is not None:
            self._schedules.append((schedule, 1))
            self._size = max(abs(value), self._units.money)
            self.gap = min((abs(min(value, self.bound) - self.value) + self._held_back) / self._size, 1)
        return max(float((band[1] - band[0]).mean()) / self._problem.periods, 0.1) if band else 1

    def _band(self) -> tuple[Ints, Ints]:
        """The period after the mine's life counts as next to "never"."""
        (begun, finished), never = self.blend.span(), self._problem.periods
        closed = int(begun[begun < never].max(initial=0)) + 1
        earliest, latest = np.maximum(np.minimum(begun, closed) - _BAND, 0), finished + _BAND
        return earliest, np.where(latest > closed, never, np.minimum(latest, never))

    def _spread(self) -> None:
        fixed = self._model.fixed_outputs(self._problem.purchase_rules, self.purchases)[self._problem.path]
        self.multipliers = spread_multipliers(
            self._router, self.blend, fixed, self.multipliers, self._model.top_price, self._units
        )

    def _partition(self) -> Partition:
        del self._schedules[:-_KEPT_SCHEDULES]
        while True:
            *older, latest = self._schedules
            partition = Partition(self.blend, self._problem.timing, [*((schedule, 0) for schedule, _ in older), latest])
            if partition.cells <= _MOST_CELLS or not older:
                return partition
            del self._schedules[0]

    def _improve(self) -> bool:
        """Solve the master, with new routings of its pieces while they gain. False if it could not be solved."""
        if not self._schedules or self._must_stop():
            return False
        partition, rules = self._partition(), self._problem.purchase_rules
        parcels = _FINE_PARCELS if self.gap < _FINE_FROM else _ROUGH_PARCELS
        estimate = Estimate(self._router, partition.loads, partition.pieces.shape[1], self.multipliers, parcels)
        master = Master(self._model, rules, self._units, partition, self.multipliers, self._radius)
        master.offer(estimate.at_centre, 0)
        if not (solution := master.solve(self._must_stop)):
            return False
        tolerance = 0.1 * min(self.gap, _FINE_FROM) * self._size
        for _ in range(_ROUTINGS * self._router.has_choices):
            if self._must_stop() or master.offer(estimate.at(solution.multipliers), tolerance / 2) < tolerance:
                break
            solution = master.solve(self._must_stop) or solution
        self._adapt_radius(solution)
        self.multipliers = np.clip(solution.multipliers, 0, self._model.top_price)
        self.blend, self.purchases, self.value = partition.blend(solution.shares), solution.purchases, solution.value
        return True

    def _adapt_radius(self, solution: Solution) -> None:
        """It grows while a multiplier presses on in one direction, and else shrinks."""
        move, price = (solution.multipliers - self.multipliers).mean(axis=0), self._units.price
        is_held, has_turned = np.abs(solution.held_back) > 1e-6 * self._units.size, move * self._last_move < 0
        factor = np.where(has_turned, 0.6, np.where(is_held, 2, 0.9))
        self._radius, self._last_move = np.clip(self._radius * factor, 0.003 * price, 1e6 * price), move
        self._held_back = float((np.abs(solution.held_back) * np.maximum(self._radius, 0.02 * price)).sum())
