"""The best schedule between an earliest and a latest one, as an integer programme for HiGHS.

A column says that a block is mined by a period. UNMINED and MINED, which do not vary, come before those, and the
limits' slacks after. The rows are the slopes, and then the limits by period, scenario and limit.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from gpuopt.blocks.timing import Timing
from gpuopt.bound.lagrangian.master import differences
from gpuopt.bound.lagrangian.partition import MINED, UNMINED
from gpuopt.plans.plan import Valuation
from gpuopt.problem.problem import Problem
from gpuopt.search.exact.effects import Effects
from gpuopt.support.arrays import Floats, Ints
from gpuopt.support.deadline import Deadline
from gpuopt.support.highs import set_options

_INFINITY = highspy.kHighsInf
_OPTIONS = {
    "output_flag": False,
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,  # of a block's use of a limit
    # These programmes are small and begin near their best, so the following cost more time than they save.
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}


class Standing(NamedTuple):
    """A schedule with its totals."""

    schedule: Ints
    excess: Floats  # (T, S, L)


class Answer(NamedTuple):
    standing: Standing | None  # None if no schedule was found
    is_optimal: bool
    columns: int
    iterations: int  # of the simplex method


class Effort(NamedTuple):
    """What a solve may spend, and the gain in money that is not worth seeking."""

    nodes: int
    least_gain: float
    deadline: Deadline


def excess_in(problem: Problem, valuation: Valuation) -> Floats:
    """(T, S, L): by how much each limit is missed; negative for slack, and 0 where it does not apply."""
    values = dict(zip(problem.spec.quantities, valuation.quantities, strict=True))
    by_limit = zip(problem.model.limits, valuation.levels, strict=True)
    return np.dstack(
        [np.where(each.applies[:, None], each.sign * (values[each.quantity] - level), 0) for each, level in by_limit]
    )


class _Columns:
    def __init__(self, freedom: Timing) -> None:
        self._freedom, counts = freedom, freedom.latest - freedom.earliest
        self._origin = 2 + counts.cumsum() - counts - freedom.earliest
        self.block = np.repeat(np.arange(len(counts)), counts)
        self.period = 2 + np.arange(len(self.block)) - self._origin[self.block]

    def at(self, block: Ints, period: int | Ints) -> Ints:
        column = np.where(period < self._freedom.earliest[block], UNMINED, self._origin[block] + period)
        return np.where(period >= self._freedom.latest[block], MINED, column)

    def order(self, problem: Problem) -> Ints:
        """(2, n): the first column of each pair may hold only if the second does."""
        is_free = self._freedom.earliest < self._freedom.latest
        pairs = [np.array([self.at(self.block, self.period), self.at(self.block, self.period + 1)])]
        for _, deposit, blocks in problem.mines():
            if not len(free := blocks.start + np.flatnonzero(is_free[blocks])):
                continue
            slopes = free[np.hstack(list(deposit.precedence.among(is_free[blocks]).pairs()))]
            sinking = [
                (applies, blocks.start + np.array(pair)) for applies, *pair in deposit.precedence.sinking_pairs()
            ]
            sinking = [(applies, pair[:, is_free[pair].any(axis=0)]) for applies, pair in sinking]
            for period in range(self.period.min(), min(self.period.max() + 2, problem.periods)):
                pairs.append(self.at(slopes, period))
                for lower, upper in (pair for applies, pair in sinking if applies[period]):
                    pairs.append(np.array([self.at(lower, period), self.at(upper, period - 1)]))
        following, leading = found = np.hstack(pairs)
        return found[:, (following != UNMINED) & (leading != MINED)]


def solve_part(
    effects: Effects, now: Standing, freedom: Timing, effort: Effort, priced: tuple[int, Floats] | None = None
) -> Answer:
    """`priced` is a period and multipliers, (T, L, S). From that period on, hard limits are only charged for."""
    problem, columns = effects.problem, _Columns(freedom)
    if not (count := len(columns.block)):
        return Answer(now, True, 0, 0)
    sooner, later = effects.of(columns.block, columns.period), effects.of(columns.block, columns.period + 1)
    use, shape = _use_of_limits(columns, sooner, later, problem.periods), now.excess.shape
    cost = np.broadcast_to(effects.top_price[:, None], shape).copy()
    priced_value = (sooner - later)[..., -1].mean(axis=1)
    if priced:
        is_priced = np.isinf(cost) & (np.arange(problem.periods) >= priced[0])[:, None, None]
        priced_value, cost[is_priced] = (
            priced_value - (is_priced * priced[1].swapaxes(1, 2)).ravel() @ use / problem.scenarios,
            0,
        )
    sizes, is_mined = abs(use).max(axis=1).toarray().ravel(), now.schedule[columns.block] <= columns.period
    rows = np.flatnonzero((cost.ravel() > 0) & (sizes > 0))
    limits, excess = sparse.diags(1 / sizes[rows]) @ use[rows], now.excess.ravel()[rows] / sizes[rows]
    is_soft = np.isfinite(slack_cost := cost.ravel()[rows] * sizes[rows] / problem.scenarios)

    order, money = columns.order(problem), np.abs(priced_value).mean() or 1
    slopes = -differences(order, 2 + count)
    limits_in_all = sparse.hstack([sparse.csr_matrix((len(rows), 2)), limits])
    matrix = sparse.bmat([[slopes, None], [limits_in_all, -sparse.eye(len(rows)).tocsc()[:, is_soft]]], format="csr")
    tops = np.concatenate([np.zeros(order.shape[1]), limits @ is_mined - excess])
    costs = np.concatenate([[0, 0], -priced_value, slack_cost[is_soft]]) / money
    start = np.concatenate([[0, 1], is_mined, excess[is_soft].clip(0)])
    highs = _solved(matrix, tops, costs, start, count, effort._replace(least_gain=effort.least_gain / money))
    facts, standing = highs.getInfo(), None
    if facts.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        found = np.round(highs.getSolution().col_value[2 : 2 + count])
        schedule = freedom.latest - np.bincount(columns.block, found, len(now.schedule)).astype(np.int64)
        standing = Standing(schedule, now.excess + (use @ (found - is_mined)).reshape(shape))
    is_optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return Answer(standing, is_optimal, count, max(facts.simplex_iteration_count, 0))


def _use_of_limits(columns: _Columns, sooner: Floats, later: Floats, periods: int) -> sparse.csr_matrix:
    """(T * S * L, columns): a column takes its block out of the next period, and puts it into its own."""
    count, each = len(sooner), sooner[0, :, :-1].size
    row = (columns.period[:, None] * each + np.arange(2 * each)).ravel()
    values = np.hstack([sooner[..., :-1].reshape(count, -1), -later[..., :-1].reshape(count, -1)]).ravel()
    use = sparse.csr_matrix((values, (row, np.repeat(np.arange(count), 2 * each))), ((periods + 1) * each, count))
    return use[: periods * each]


def _solved(
    matrix: sparse.csr_matrix, tops: Floats, costs: Floats, start: Floats, count: int, effort: Effort
) -> highspy.Highs:
    highs, lower, upper = highspy.Highs(), np.zeros(len(costs)), np.full(len(costs), _INFINITY)
    lower[MINED], upper[UNMINED], upper[MINED : 2 + count] = 1, 0, 1
    own = {"mip_abs_gap": effort.least_gain, "mip_max_nodes": effort.nodes}
    set_options(highs, **_OPTIONS, **own, time_limit=max(effort.deadline.seconds_left(), 0.0))
    highs.addCols(len(costs), costs, lower, upper, 0, [], [], [])
    highs.changeColsIntegrality(count, 2 + np.arange(count), np.ones(count, np.uint8))
    highs.addRows(
        len(tops), np.full(len(tops), -_INFINITY), tops, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    )
    highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)

    def on_node(event: Any) -> None:
        effort.deadline.check_in()
        event.interrupt(effort.deadline.has_passed())

    highs.cbMipInterrupt.subscribe(on_node)
    highs.run()
    highs.cbMipInterrupt.clear()
    return highs
