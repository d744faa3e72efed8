"""The Lagrangian: for any multipliers between 0 and the deviation costs, a true upper bound. See
docs/explanation/bound.md."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpuopt.bound.closure.bench_closure import BenchClosure
from gpuopt.bound.closure.max_closure import Pit, closure_bytes
from gpuopt.bound.closure.mine_closure import USUAL_BAND, MineClosure
from gpuopt.bound.envelope.dates import Dates
from gpuopt.bound.envelope.envelope import Envelope
from gpuopt.bound.linear.linear_model import priced_value_of
from gpuopt.bound.linear.routing import Router
from gpuopt.model.purchase_ties import tie_rows
from gpuopt.model.purchases import PurchaseMatrices
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.benches import Benches
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.support.arrays import Bools, Floats, Ints
from gpuopt.support.deadline import NO_DEADLINE, Deadline
from gpuopt.support.machine import spare_bytes

_ROUNDING = 1e-9  # of the terms' sizes, added so that rounding cannot make the bound untrue
_MOST_JOINT_BYTES = 1e9


class Priced(NamedTuple):
    value: float
    schedule: Ints | None  # None if the closure was stopped, and the value is then higher than it need be


def bound_bytes(problem: Problem) -> float:
    """The memory of the closures and their block values."""
    values = 8 * problem.blocks * problem.periods
    return values + sum(closure_bytes(each.precedence, problem.periods, USUAL_BAND) for each in problem.deposits)


class Lagrangian:
    """The best value of any plan when limits are charged for at their multipliers, and not enforced."""

    def __init__(
        self, problem: Problem, envelope: Envelope, router: Router, design: PushbackDesign | None = None
    ) -> None:
        """With a `design`, only the plans that keep the rules of those pushbacks count."""
        self._problem, self._model, self._variables, self._router = problem, envelope.model, envelope.variables, router
        self._closures: list[MineClosure | BenchClosure] = []
        self.benches: list[tuple[slice, Benches]] = []  # of the design, with their mine's blocks
        for _, deposit, blocks in problem.mines():
            if design is not None and deposit.pushbacks:
                self._closures.append(closure := BenchClosure(deposit, design[blocks], problem.periods))
                self.benches.append((blocks, closure.benches))
            else:
                self._closures.append(MineClosure(deposit.precedence, problem.calendar.discount[1:], router.threads))
        self._free = [each for each in self._closures if isinstance(each, MineClosure)]

    @property
    def is_exact(self) -> bool:
        """Whether `at` is, with no band."""
        return all(each.is_exact for each in self._free)

    def join_periods(self) -> bool:
        """Be exact from now on, however long it takes. False if that needs too much memory."""
        periods = self._problem.periods
        needed = sum(closure_bytes(each.precedence, periods, periods) for each in self._problem.deposits)
        if needed < min(_MOST_JOINT_BYTES, spare_bytes() / 2):
            for each in self._free:
                each.is_exact = True
        return self.is_exact

    def at(
        self,
        multipliers: Floats,
        dates: Dates,
        between: tuple[Ints, Ints] | None = None,
        deadline: Deadline = NO_DEADLINE,
        begun: Ints | None = None,
        spare: float = 0,
        values: list[Floats] | None = None,
    ) -> Priced:
        """The Lagrangian's value for the plans with these dates, and the schedule that attains it.

        With `between`, an earliest and a latest period for each block, it bounds only the plans that keep to those.
        The sinking rate counts only through the earliest and latest periods that follow from it. On a large
        model with no `between`, value and schedule are only near the best; `begun`, a guess at the schedule, helps.
        There the value may be about `spare` higher still, to save time, and then comes with no schedule.
        `values` are the router's at these multipliers, if they are known.
        """
        (matrices, is_due), timing = dates.narrowed(self._problem.model.purchases), self._problem.timing
        values = values or self._router.block_values(multipliers)
        own = timing.earliest, timing.latest
        earliest, latest = np.clip(between, *own) if between else own
        pits: list[Pit] = []
        for closure, (mine, _, blocks) in zip(self._closures, self._problem.mines(), strict=True):
            band, guess = (earliest[blocks], latest[blocks]), (earliest if begun is None else begun)[blocks]
            if isinstance(closure, BenchClosure):
                pits.append(closure.solve(values[mine], band, deadline))
            else:
                pits.append(closure.solve(values[mine], band, bool(between), guess, deadline, spare / len(self._free)))
        *by_purchase, fixed = priced_value_of(self._model.unrouted(matrices, multipliers, self._router.weights))
        outputs = self._variables.best(multipliers, dates)
        by_scenario = outputs[..., -1].sum(axis=1) - (multipliers * outputs[..., :-1]).sum(axis=(1, 2))
        terms = np.concatenate(
            [
                [pit.upper_bound for pit in pits],
                [stocks[0].sum() for stocks in values[len(pits) :]],
                _best_purchases(matrices, is_due, np.reshape(by_purchase, matrices.cost.shape)),
                [self._model.tax.most_gain(multipliers) if self._model.tax else 0],
                [-self._problem.departure.of_mining_nothing if self._problem.departure else 0],
                [fixed + np.average(by_scenario, weights=self._router.weights)],
            ]
        )
        periods = [pit.period for pit in pits if pit.period is not None]
        value = float(terms.sum() + _ROUNDING * np.abs(terms).sum() + sum(map(most_rounded_off, values)))
        return Priced(value, np.concatenate(periods) if len(periods) == len(pits) else None)

    def in_stages(self, multipliers: Floats, stages: int, deadline: Deadline) -> Ints | None:
        """The best schedule that mines only in the middle periods of so many equal stages; None if stopped."""
        values, never = self._router.block_values(multipliers), self._problem.periods
        middles = ((np.arange(stages) + 0.5) * never / stages).astype(int)
        periods = []
        for closure, by_period in zip(self._closures, values, strict=False):
            by_period[-stages:] = by_period[middles]  # the closure's last periods stand for the stages
            joint = closure.joint if isinstance(closure, MineClosure) else closure
            pit = joint.solve(by_period, (np.array(never - stages), np.array(never)), deadline)
            if pit.period is None:
                return None
            periods.append(np.append(middles, never)[pit.period - never + stages])
        return np.concatenate(periods)


def _best_purchases(matrices: PurchaseMatrices, is_due: Bools, gains: Floats) -> Floats:
    """Terms whose sum no allowed purchases can beat, at these gains, (K, T + 1)."""
    if not matrices.has_ties:
        bought = np.maximum(gains * matrices.fewest, gains * matrices.most)
        bought[is_due] = np.where(matrices.most > 0, gains, -np.inf)[is_due]
        return np.where(matrices.once, bought.max(axis=1), bought.sum(axis=1))
    from scipy.optimize import linprog

    # Any prices on the ties give a true sum, so the solver's tolerances do not matter.
    ties, size = tie_rows(matrices, is_due), np.abs(gains).max() or 1
    tops = np.concatenate([ties.tops, -ties.floors])
    matrix, tops = sparse.vstack([ties.matrix, -ties.matrix], format="csr")[np.isfinite(tops)], tops[np.isfinite(tops)]
    ends = np.array([matrices.fewest.ravel(), matrices.most.ravel()])
    found = linprog(-gains.ravel() / size, matrix, tops, bounds=ends.T) if len(tops) else None
    prices = np.maximum(-size * found.ineqlin.marginals, 0) if found and found.success else 0 * tops
    return np.concatenate([prices * tops, (ends * (gains.ravel() - prices @ matrix)).max(axis=0)])


def most_rounded_off(values: Floats) -> float:
    """From any schedule's value, by keeping these, (T, N), in their precision."""
    sizes = np.maximum(values.max(axis=0), -values.min(axis=0))
    return float(2 * np.finfo(values.dtype).eps * sizes.sum(dtype=np.float64))
