"""The operating rule in NumPy, with HiGHS for each period's linear programme: the reference that its kernel is tested
against. It knows the flow only by its values. docs/explanation/solvers.md has the method."""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from gpuopt.plans.operating_rule import MOST_ROUNDS, PRICELESS, Decisions, OperatingRule, open_choices
from gpuopt.plans.period_flow import PeriodFlow
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Bools, Floats, Ints
from gpuopt.support.highs import set_options

_NUDGE = 2.0**-20  # of a share, for its slopes
_HARD_FIRST = 1e4  # a hard limit's range is worth so many times all else that is at stake
_ROUNDING = 1e-8


class _Outputs(NamedTuple):
    """What n sets of shares come to. A lower limit is negated."""

    net_value: Floats  # (n,) the cash, and the closing states at their prices
    value: Floats  # (L, n)
    level: Floats  # (L, n)
    cost: Floats  # (L, n)
    closing: dict[Any, Any]

    @property
    def excess(self) -> Floats:
        return self.value - self.level

    @property
    def rounding(self) -> Floats:
        """The excess that does not count as a breach."""
        return 1e-10 * np.maximum(np.abs(self.level), 1)


@dataclass(frozen=True)
class _Period:
    """One period of one scenario. Its V shares are the clusters' choices, and then the streams."""

    problem: Problem
    number: int
    path: Ints  # (1,)
    sent: Floats  # (routes, A, choices) what each choice adds to a route if it takes its whole cluster
    holdings: Floats
    states: dict[Any, Any]  # as it begins
    prices: Floats  # of the closing states, discounted

    def outputs(self, shares: Floats) -> _Outputs:
        """`shares` is (V, n)."""
        model, choices = self.problem.model, self.sent.shape[2]
        inflow, streams = self.sent @ shares[:choices], shares[choices:]
        flow = PeriodFlow(model, self.number, inflow, streams, self.holdings, self.states, self.path)
        closing = flow.closing_states()
        net_value = np.zeros(shares.shape[1]) + flow.discounted_cash()
        net_value += sum(price * closing[key] for price, key in zip(self.prices, model.priced_states, strict=True))
        value, level, cost = np.zeros((3, len(model.limits), shares.shape[1]))
        for index, limit in enumerate(model.limits):
            if limit.applies[self.number - 1]:
                value[index], level[index] = limit.sign * flow.look_up(limit.quantity), limit.sign * flow.level(limit)
                cost[index] = flow.deviation_cost(limit)
        return _Outputs(net_value, value, level, cost, closing)

    def slopes(self, shares: Floats) -> Floats:
        """(L + 1, V): of each limit's excess, and last of the value."""
        # From a trace along every choice, so that no slope holds the jump to a fixed cost.
        nudged = self.outputs(np.maximum(shares, _NUDGE**2)[:, None] + _NUDGE * np.eye(len(shares), len(shares) + 1))

        def slope(values: Floats) -> Floats:
            return np.nan_to_num((values[..., :-1] - values[..., -1:]) / _NUDGE, posinf=0, neginf=0)

        by_costs = np.maximum(nudged.excess[:, -1], 0) @ slope(nudged.cost)
        return np.vstack([slope(nudged.value) - slope(nudged.level), slope(nudged.net_value) - by_costs])


class _Found(NamedTuple):
    breach: float  # of hard limits, to seven digits: one that no choice can mend still differs by its rounding
    net_value: float  # less penalties
    shares: Floats
    shadow_prices: Floats

    def rank(self) -> tuple[float, float]:
        return -self.breach, self.net_value


class ReferenceOperator:
    """The same calls as the kernels' `Operator`. A supply is a cluster's rock or a location's outflow."""

    def __init__(self, problem: Problem) -> None:
        self._problem, network = problem, problem.network
        self._is_choice = np.take_along_axis(network.allowed, network.choices, axis=1)
        self._route = network.choices[self._is_choice]
        self._open_choices = open_choices(problem)
        widths = [*self._is_choice.sum(axis=1), *(each.stop - each.start for each in network.splits.values())]
        self._supply, self._firsts = np.repeat(np.arange(len(widths)), widths), np.cumsum([0, *widths[:-1]])
        self._highs = highspy.Highs()
        set_options(self._highs, output_flag=False, presolve="off")  # presolving takes longer than these programmes do
        self.programmes, self.solver_seconds = 0, 0.0  # so far

    def decide(self, rule: OperatingRule, totals: Floats, purchases: Ints) -> Decisions:
        """`totals` is (T, C, A, S)."""
        problem, choices = self._problem, len(self._route)
        holdings = problem.model.purchases.holdings(purchases)
        prices = rule.of(problem.model.priced_states).prices(problem)
        prices *= problem.calendar.discount[1:, None, None]
        shares = np.zeros((problem.periods, len(self._supply), problem.scenarios))
        shadow_prices = np.zeros((problem.periods, len(problem.model.limits), problem.scenarios))
        for s in range(problem.scenarios):
            states = problem.model.first_states
            for t in range(problem.periods):
                sent = np.zeros((len(problem.network.routes), totals.shape[2], choices))
                sent[self._route, :, np.arange(choices)] = totals[t, self._supply[:choices], :, s]
                period = _Period(problem, t + 1, problem.path[[s]], sent, holdings[:, t], states, prices[t, :, s])
                with np.errstate(all="ignore"):
                    _, _, shares[t, :, s], shadow_prices[t, :, s] = self._decide_period(period)
                    states = period.outputs(shares[t][:, [s]]).closing
        diversions = np.zeros((problem.periods, *self._is_choice.shape, problem.scenarios))
        diversions[:, self._is_choice] = shares[:, :choices]
        return Decisions(diversions * totals.any(axis=2, keepdims=True), shares[:, choices:], shadow_prices)

    def _decide_period(self, period: _Period) -> _Found:
        best = self._climb(period, np.ones(len(self._supply), dtype=bool))
        for shut, is_open in enumerate(self._open_choices):
            if best.breach or shut >= len(self._problem.spec.locations):
                best = max(best, self._climb(period, is_open), key=_Found.rank)
        return best

    def _climb(self, period: _Period, is_open: Bools) -> _Found:
        """From even shares, by linear programmes in which each supply moves within its trust-region radius."""
        is_hard = np.array([each.hard and each.applies[period.number - 1] for each in self._problem.model.limits], bool)
        shares = is_open / np.bincount(self._supply, is_open)[self._supply]
        radius, last_step, overshoot = np.ones(len(shares)), np.zeros(len(shares)), np.zeros(len(is_hard))
        here, slopes = period.outputs(shares[:, None]), period.slopes(shares)
        size = np.maximum.reduceat(np.abs(slopes), self._firsts, axis=1).sum(axis=1)
        best = last = _Found(np.inf, -np.inf, shares, np.zeros(len(is_hard)))
        for _ in range(MOST_ROUNDS):
            columns = radius * (slopes - np.add.reduceat(slopes * shares, self._firsts, axis=1)[:, self._supply])
            columns[np.abs(columns) < _ROUNDING * radius * np.abs(slopes)] = 0
            inside = overshoot + is_hard * np.maximum(1e-11 * size[:-1] - here.rounding[:, 0], 0)
            solved, prices, is_priceless = self._solve(
                columns, here.excess[:, 0] + inside, here.cost[:, 0], is_hard, is_open
            )
            has_effect = np.bincount(self._supply, np.abs(columns).sum(axis=0))[self._supply] > 0
            step = radius * has_effect * (solved - shares)
            there = period.outputs((shares + step)[:, None])
            missed, were_missed = (np.maximum(each.excess[:, 0], 0) for each in (there, here))
            net_value = float(there.net_value[0] - there.cost[:, 0] @ missed)
            breaches = (missed / np.where(size > 0, size, 1)[:-1])[is_hard & (missed > there.rounding[:, 0])]
            found = _Found(
                float(f"{breaches.sum():.6e}"), net_value, shares + step, np.where(is_priceless, PRICELESS, prices)
            )
            gain = (
                net_value
                - here.net_value[0]
                + here.cost[:, 0] @ were_missed
                - 2 * (is_hard * prices) @ (missed - were_missed)
            )
            beyond = is_hard * np.fmax(there.excess[:, 0] - here.excess[:, 0] - columns[:-1] @ solved, 0)
            next_slopes = period.slopes(shares + step)
            is_flat = (radius == 1).all() and (np.abs(next_slopes - slopes) <= _ROUNDING * size[:, None]).all()
            is_mended, best, last = found.breach in (0, last.breach), max(best, found, key=_Found.rank), found
            if is_mended and (is_flat or abs(gain) <= _ROUNDING * size[-1]):
                break
            goes_on = (gain > 0) & (np.bincount(self._supply, step * last_step)[self._supply] >= 0)
            radius = np.where(goes_on, np.minimum(1.5 * radius, 1), 0.4 * radius)
            overshoot = beyond if gain > 0 else 0.2 * beyond
            if gain > 0:
                shares, here, slopes, last_step = shares + step, there, next_slopes, step
        return best

    def _solve(
        self, columns: Floats, excess: Floats, cost: Floats, is_hard: Bools, is_open: Bools
    ) -> tuple[Floats, Floats, Bools]:
        """The best shares, the limits' duals, and which of those mean only that a hard limit comes first.
        Supplies and limits that no choice changes are left out."""
        ranges = np.maximum.reduceat(np.abs(columns), self._firsts, axis=1).sum(axis=1)
        money, rows = ranges[-1] or 1, np.flatnonzero(ranges[:-1])
        at_stake = ranges[-1] + cost @ ranges[:-1] + 1
        highest = cost + is_hard * _HARD_FIRST * at_stake / np.where(ranges > 0, ranges, 1)[:-1]
        is_used = is_open & (np.bincount(self._supply, np.abs(columns).sum(axis=0)) > 0)[self._supply]
        solved, prices = is_open / np.bincount(self._supply, is_open)[self._supply], highest * (excess > 0)
        if not is_used.any():
            return solved, prices, np.zeros_like(is_hard)
        supplies, supply = np.unique(self._supply[is_used], return_inverse=True)
        sums = sparse.csc_matrix((np.ones(len(supply)), (supply, np.arange(len(supply)))))
        limited = sparse.csc_matrix(columns[rows][:, is_used] / ranges[rows, None])
        matrix = sparse.bmat([[limited, -sparse.eye(len(rows))], [sums, None]], format="csc")
        net_value = np.concatenate([columns[-1, is_used], -(highest * ranges[:-1])[rows]]) / money
        tops = np.concatenate([np.clip(-excess[rows] / ranges[rows], -2, 2), np.ones(len(supplies))])
        floors = np.concatenate([np.full(len(rows), -highspy.kHighsInf), np.ones(len(supplies))])
        highs, count = self._highs, len(net_value)
        highs.clearModel()
        highs.addRows(len(tops), floors, tops, 0, [], [], [])
        bounds = np.zeros(count), np.full(count, highspy.kHighsInf)
        highs.addCols(count, -net_value, *bounds, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        started = time.perf_counter()
        highs.run()
        self.programmes, self.solver_seconds = self.programmes + 1, self.solver_seconds + time.perf_counter() - started
        found = highs.getSolution()
        solved[is_used] = np.maximum(found.col_value[: len(supply)], 0)
        prices[rows] = -np.array(found.row_dual[: len(rows)]) * money / ranges[rows]
        return solved, prices, is_hard & (ranges[:-1] > 0) & (prices > 0.01 * highest)
