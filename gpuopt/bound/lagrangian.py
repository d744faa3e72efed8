"""The Lagrangian: for any multipliers between 0 and the deviation costs, a true upper bound. See docs/bound.md."""

from typing import NamedTuple

import numpy as np

from gpuopt.arrays import Floats, Ints
from gpuopt.bound.bench_closure import BenchClosure
from gpuopt.bound.closure import Closure, Pit, closure_bytes
from gpuopt.bound.dates import Dates
from gpuopt.bound.envelope import Envelope
from gpuopt.bound.linear_model import worth_of
from gpuopt.bound.period_closures import close_by_period
from gpuopt.bound.routing import Router
from gpuopt.deadline import NO_DEADLINE, Deadline
from gpuopt.design.benches import Benches
from gpuopt.machine import spare_bytes
from gpuopt.model.problem import Problem

_ROUNDING = 1e-9  # of the terms' sizes, added so that rounding cannot make the bound untrue
_USUAL_BAND = 6  # periods
_MOST_JOINT_BYTES = 1e9
MOST_JOINT_NODES = 500_000  # blocks times periods; a larger closure on a whole mine is taken period by period


class Priced(NamedTuple):
    value: float
    schedule: Ints | None  # None if the closure was stopped, and the value is then higher than it need be


def bound_bytes(problem: Problem) -> float:
    """The memory of the closures and their block values."""
    values = 8 * problem.blocks * problem.periods
    return values + sum(closure_bytes(each.precedence, problem.periods, _USUAL_BAND) for each in problem.deposits)


class Lagrangian:
    """The best value of any plan when limits are charged for at their multipliers, and not enforced."""

    def __init__(self, problem: Problem, envelope: Envelope, router: Router, design: Ints | None = None) -> None:
        """With a `design`, only the plans that keep the rules of those pushbacks count."""
        self._problem, self._model, self._variables, self._router = problem, envelope.model, envelope.variables, router
        self._closures: list[Closure | BenchClosure] = []
        self.benches: list[tuple[slice, Benches]] = []  # of the design, with their mine's blocks
        for _, deposit, blocks in problem.mines():
            if design is not None and deposit.pushbacks:
                self._closures.append(closure := BenchClosure(deposit, design[blocks], problem.periods))
                self.benches.append((blocks, closure.benches))
            else:
                self._closures.append(Closure(deposit.precedence, problem.periods))
        self._most_joint_nodes = MOST_JOINT_NODES

    @property
    def is_exact(self) -> bool:
        """Whether `at` is, with no band."""
        return all(self._is_joint(mine) for mine in range(len(self._closures)))

    def join_periods(self) -> bool:
        """Be exact from now on, however long it takes. False if that needs too much memory."""
        periods = self._problem.periods
        needed = sum(closure_bytes(each.precedence, periods, periods) for each in self._problem.deposits)
        if needed < min(_MOST_JOINT_BYTES, spare_bytes() / 2):
            self._most_joint_nodes = self._problem.blocks * periods
        return self.is_exact

    def _is_joint(self, mine: int) -> bool:
        nodes = len(self._problem.deposits[mine].rows) * self._problem.periods
        return nodes <= self._most_joint_nodes or isinstance(self._closures[mine], BenchClosure)

    def at(
        self,
        multipliers: Floats,
        dates: Dates,
        between: tuple[Ints, Ints] | None = None,
        deadline: Deadline = NO_DEADLINE,
        begun: Ints | None = None,
    ) -> Priced:
        """The Lagrangian's value for the plans with these dates, and the schedule that attains it.

        With `between`, an earliest and a latest period for each block, it bounds only the plans that keep to those.
        The sinking rate counts only through the earliest and latest periods that follow from it. On a large
        model with no `between`, value and schedule are only near the best; `begun`, a guess at the schedule, helps.
        """
        (rules, is_due), values = dates.narrowed(self._problem.purchase_rules), self._router.block_values(multipliers)
        timing = self._problem.timing
        earliest, latest = np.clip(between or ([0], [self._problem.periods]), timing.earliest, timing.latest)
        pits: list[Pit] = []
        for closure, (mine, deposit, blocks) in zip(self._closures, self._problem.mines(), strict=True):
            band = earliest[blocks], latest[blocks]
            if between or self._is_joint(mine):
                pits.append(closure.solve(values[mine], band, deadline))
            else:
                guess, threads = (earliest if begun is None else begun)[blocks], self._router.threads
                pits.append(close_by_period(deposit.precedence, values[mine], band, guess, deadline, threads))
        *by_purchase, fixed = worth_of(self._model.unrouted(rules, multipliers, self._router.weights))
        gains = np.reshape(by_purchase, rules.cost.shape)
        bought = np.maximum(gains * rules.fewest, gains * rules.most)
        bought[is_due] = np.where(rules.most > 0, gains, -np.inf)[is_due]
        outputs = self._variables.best(multipliers, dates)
        by_scenario = outputs[..., -1].sum(axis=1) - (multipliers * outputs[..., :-1]).sum(axis=(1, 2))
        terms = np.concatenate(
            [
                [pit.ceiling for pit in pits],
                [stocks[0].sum() for stocks in values[len(pits) :]],
                np.where(rules.once, bought.max(axis=1), bought.sum(axis=1)),
                [fixed + np.average(by_scenario, weights=self._router.weights)],
            ]
        )
        periods = [pit.period for pit in pits if pit.period is not None]
        value = float(terms.sum() + _ROUNDING * np.abs(terms).sum())
        return Priced(value, np.concatenate(periods) if len(periods) == len(pits) else None)

    def in_stages(self, multipliers: Floats, stages: int, deadline: Deadline) -> Ints | None:
        """The best schedule that mines only in the middle periods of so many equal stages; None if stopped."""
        values, never = self._router.block_values(multipliers), self._problem.periods
        middles = ((np.arange(stages) + 0.5) * never / stages).astype(int)
        periods = []
        for closure, by_period in zip(self._closures, values, strict=False):
            by_period[-stages:] = by_period[middles]  # the closure's last periods stand for the stages
            pit = closure.solve(by_period, (np.array(never - stages), np.array(never)), deadline)
            if pit.period is None:
                return None
            periods.append(np.append(middles, never)[pit.period - never + stages])
        return np.concatenate(periods)
