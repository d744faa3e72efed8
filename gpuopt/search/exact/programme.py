"""The best schedule between an earliest and a latest one, as an integer programme for HiGHS.

A column says that a block, or a group of blocks, is mined by a period. UNMINED and MINED, which do not vary, come
before those. After them come the envelope's variables, such as whether a mine works, and then the limits' slacks.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from gpuopt.blocks.timing import Timing
from gpuopt.bound.lagrangian.master import differences
from gpuopt.bound.lagrangian.partition import MINED, UNMINED
from gpuopt.problem.problem import Problem
from gpuopt.search.exact.effects import Effects
from gpuopt.support.arrays import Bools, Floats, Ints
from gpuopt.support.deadline import Deadline
from gpuopt.support.highs import set_options

_INFINITY = highspy.kHighsInf
_OPTIONS = {
    "output_flag": False,
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,  # of a block's use of a limit
    # These programmes are small, and most begin near their best, so the following cost more time than they save.
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}
_BREACH_COST = 10  # of a block's use of a hard limit, in multiples of all that the columns could gain


class Standing(NamedTuple):
    """A schedule with its totals."""

    schedule: Ints
    excess: Floats  # (T, S, L) without the envelope's variables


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
    may_breach: bool = False  # whether hard limits may be missed, at a cost that outweighs any gain


class Columns:
    """Those of some blocks or groups, each of which may be mined from its earliest period to its latest."""

    def __init__(self, freedom: Timing) -> None:
        self.freedom, counts = freedom, freedom.latest - freedom.earliest
        self._origin = 2 + counts.cumsum() - counts - freedom.earliest
        self.block = np.repeat(np.arange(len(counts)), counts)
        self.period = 2 + np.arange(len(self.block)) - self._origin[self.block]

    def at(self, block: Ints, period: int | Ints) -> Ints:
        column = np.where(period < self.freedom.earliest[block], UNMINED, self._origin[block] + period)
        return np.where(period >= self.freedom.latest[block], MINED, column)

    def order(self, needs: Ints, lags: Sequence[tuple[Bools, Ints]], periods: int) -> Ints:
        """(2, n): the first column of each pair may hold only if the second does. In `needs`, (2, m), the second
        block is mined no later than the first. In `lags` it is mined sooner, if the first is in such a period."""
        pairs = [np.array([self.at(self.block, self.period), self.at(self.block, self.period + 1)])]
        for period in range(self.period.min(), min(self.period.max() + 2, periods)):
            pairs.append(self.at(needs, period))
            for lower, upper in (pair for applies, pair in lags if applies[period]):
                pairs.append(np.array([self.at(lower, period), self.at(upper, period - 1)]))
        following, leading = found = np.hstack(pairs)
        return found[:, (following != UNMINED) & (leading != MINED)]

    def schedule(self, found: Floats) -> Ints:
        return self.freedom.latest - np.bincount(self.block, found, len(self.freedom.latest)).astype(np.int64)


class OwnRows(NamedTuple):
    """Further constraints, matrix @ columns <= tops. Columns beyond the blocks' own are new, and 0 or 1."""

    matrix: sparse.csr_matrix
    tops: Floats


class Programme(NamedTuple):
    columns: Columns
    order: Ints
    sooner: Floats  # (n, S, L + M + 1) the outputs of each column's block in its period
    later: Floats  # and in the next
    excess: Floats  # (T, S, L) with the columns as in `start`
    start: Bools | None = None  # None for none mined, which is no guide to the best
    is_whole: bool = True  # whether a column is 0 or 1
    own_rows: OwnRows | None = None


class Solution(NamedTuple):
    found: Floats | None  # the columns; None if there is no solution
    excess: Floats
    is_optimal: bool
    iterations: int


def needs_among(problem: Problem, is_free: Bools) -> tuple[Ints, list[tuple[Bools, Ints]]]:
    """The slopes and the sinking rates that touch these blocks, as `Columns.order` takes them."""
    needs, lags = [np.empty((2, 0), int)], []
    for _, deposit, blocks in problem.mines():
        if len(free := blocks.start + np.flatnonzero(is_free[blocks])):
            needs.append(free[np.hstack(list(deposit.precedence.among(is_free[blocks]).pairs()))])
            for applies, *own in deposit.precedence.sinking_pairs():
                pair = blocks.start + np.array(own)
                lags.append((applies, pair[:, is_free[pair].any(axis=0)]))
    return np.hstack(needs), lags


def solve_part(
    effects: Effects,
    now: Standing,
    freedom: Timing,
    effort: Effort,
    priced: tuple[int, Floats] | None = None,
    more_needs: Ints | None = None,
) -> Answer:
    """`priced` is a period and multipliers, (T, L, S). From that period on, hard limits are only charged for.
    `more_needs` are as the slopes in `Columns.order`."""
    problem, columns = effects.problem, Columns(freedom)
    if not (count := len(columns.block)):
        return Answer(now, True, 0, 0)
    sooner, later = effects.of(columns.block, columns.period), effects.of(columns.block, columns.period + 1)
    needs, lags = needs_among(problem, freedom.earliest < freedom.latest)
    order = columns.order(needs if more_needs is None else np.hstack([needs, more_needs]), lags, problem.periods)
    programme = Programme(columns, order, sooner, later, now.excess, now.schedule[columns.block] <= columns.period)
    found, excess, is_optimal, iterations = solve_programme(effects, programme, effort, priced)
    return Answer(None if found is None else Standing(columns.schedule(found), excess), is_optimal, count, iterations)


def solve_programme(
    effects: Effects, programme: Programme, effort: Effort, priced: tuple[int, Floats] | None = None
) -> Solution:
    columns, (periods, scenarios, _), others = programme.columns, programme.excess.shape, effects.variables
    count, use = (
        len(columns.block),
        effects.to_rows @ _use_of_limits(columns, programme.sooner, programme.later, periods),
    )
    start = np.zeros(count) if programme.start is None else programme.start.astype(float)
    cost = np.broadcast_to(effects.top_price[:, None], programme.excess.shape).copy()
    gain = (programme.sooner - programme.later)[..., -1].mean(axis=1)
    if priced:
        is_priced = np.isinf(cost) & (np.arange(periods) >= priced[0])[:, None, None]
        gain, cost[is_priced] = gain - (is_priced * priced[1].swapaxes(1, 2)).ravel() @ use / scenarios, 0
    by_variable = others.outputs[0, :, :, None, :-1].repeat(scenarios, axis=2).reshape(-1, cost.size).T
    sizes = abs(use).max(axis=1).toarray().ravel()
    sizes = np.where(sizes > 0, sizes, np.abs(by_variable).max(axis=1, initial=0))
    rows, money = np.flatnonzero((cost.ravel() > 0) & (sizes > 0)), np.abs(gain).mean() or 1
    slack_cost = cost.ravel()[rows] * sizes[rows] / scenarios / money
    if effort.may_breach:
        slack_cost[np.isinf(slack_cost)] = _BREACH_COST * (count + slack_cost[np.isfinite(slack_cost)].sum())
    is_soft, excess = np.isfinite(slack_cost), programme.excess.ravel()[rows] / sizes[rows]

    highs, limits = highspy.Highs(), sparse.diags(1 / sizes[rows]) @ use[rows]
    set_options(highs, **_OPTIONS)
    own = programme.own_rows or OwnRows(sparse.csr_matrix((0, 2 + count)), np.zeros(0))
    first_variable = own.matrix.shape[1]
    first_slack = first_variable + len(others.upper)
    _add_columns(highs, np.zeros(2), np.array([0, 1]), lower=np.array([0, 1]))
    _add_columns(highs, -gain / money, 1, programme.is_whole)
    _add_columns(highs, np.zeros(first_variable - 2 - count), 1, is_whole=True)
    _add_columns(highs, -others.outputs[0, ..., -1].sum(axis=1) / money, others.upper, effects.is_whole_variable)
    _add_columns(highs, slack_cost[is_soft], _INFINITY)
    _add_rows(highs, {0: -differences(programme.order, 2 + count)}, 0)
    by_first = {2: limits, first_variable: sparse.csr_matrix(by_variable[rows] / sizes[rows, None])}
    _add_rows(highs, by_first | {first_slack: -sparse.eye(len(rows)).tocsc()[:, is_soft]}, limits @ start - excess)
    _add_rows(highs, {0: own.matrix}, own.tops)
    _add_rows(highs, {first_variable: others.matrix}, others.tops, others.floors)
    if programme.start is not None:  # HiGHS completes it, where there are variables
        known = np.concatenate([[0, 1], start, excess[is_soft].clip(0) if first_slack == 2 + count else []])
        highs.setSolution(len(known), np.arange(len(known), dtype=np.int32), known)
    _run(highs, effort._replace(least_gain=effort.least_gain / money))

    facts, is_optimal = highs.getInfo(), highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    iterations = max(facts.simplex_iteration_count, 0)
    if facts.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return Solution(None, programme.excess, is_optimal, iterations)
    found = np.round(highs.getSolution().col_value[2 : 2 + count], 0 if programme.is_whole else 7)
    return Solution(found, programme.excess + (use @ (found - start)).reshape(cost.shape), is_optimal, iterations)


def _use_of_limits(columns: Columns, sooner: Floats, later: Floats, periods: int) -> sparse.csr_matrix:
    """(T * S * (L + M), columns): a column takes its block out of the next period, and puts it into its own."""
    count, each = len(sooner), sooner[0, :, :-1].size
    row = (columns.period[:, None] * each + np.arange(2 * each)).ravel()
    values = np.hstack([sooner[..., :-1].reshape(count, -1), -later[..., :-1].reshape(count, -1)]).ravel()
    use = sparse.csr_matrix((values, (row, np.repeat(np.arange(count), 2 * each))), ((periods + 1) * each, count))
    return use[: periods * each]


def _add_columns(highs: highspy.Highs, costs: Floats, upper: Any, is_whole: Any = False, lower: Any = 0) -> None:
    first, zeros = highs.getNumCol(), np.zeros(len(costs))
    highs.addCols(len(costs), costs, lower + zeros, upper + zeros, 0, [], [], [])
    if len(whole := first + np.flatnonzero(is_whole + zeros)):
        highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))


def _add_rows(highs: highspy.Highs, parts: dict[int, Any], tops: Any, floors: Any = -_INFINITY) -> None:
    """`parts` are matrices with the same rows, each by its first column."""
    entries = {first: sparse.coo_matrix(part) for first, part in parts.items()}
    data, rows, columns = (
        np.concatenate(each)
        for each in zip(*((own.data, own.row, first + own.col) for first, own in entries.items()), strict=True)
    )
    zeros = np.zeros(next(iter(entries.values())).shape[0])
    matrix = sparse.csr_matrix((data, (rows, columns)), (len(zeros), highs.getNumCol()))
    highs.addRows(len(zeros), floors + zeros, tops + zeros, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)


def _run(highs: highspy.Highs, effort: Effort) -> None:
    seconds = max(effort.deadline.seconds_left(), 0.0)
    set_options(highs, mip_abs_gap=effort.least_gain, mip_max_nodes=effort.nodes, time_limit=seconds)

    def on_node(event: Any) -> None:
        effort.deadline.check_in()
        event.interrupt(effort.deadline.has_passed())

    highs.cbMipInterrupt.subscribe(on_node)
    highs.run()
    highs.cbMipInterrupt.clear()
