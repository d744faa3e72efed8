"""A whole schedule from HiGHS, on groups of blocks that may be mined in part. Which mines work when is exact."""

import numpy as np

from gpuopt.blocks.timing import Timing
from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem
from gpuopt.search.exact.effects import Effects
from gpuopt.search.exact.programme import Answer, Columns, Effort, Programme, Standing, solve_programme
from gpuopt.support.arrays import Bools, Floats, Ints


def coarse_schedule(effects: Effects, most_columns: int, effort: Effort) -> Answer:
    """It keeps the slopes and the blocks' periods. Whole blocks may still miss a hard limit by a little."""
    problem = effects.problem
    group = _groups(problem, max(most_columns // problem.periods, 1))
    first = np.unique(group, return_index=True)[1]
    columns = Columns(Timing(problem.timing.earliest[first], problem.timing.latest[first]))
    if not len(columns.block):
        return Answer(None, True, 0, 0)
    programme = in_groups(effects, group, columns, columns.order(*_needs_of_groups(problem, group), problem.periods))
    found, _, is_optimal, iterations = solve_programme(effects, programme._replace(is_whole=False), effort)
    if found is None:
        return Answer(None, is_optimal, len(columns.block), iterations)
    by_period = np.append([0, 1], found)[columns.at(np.arange(len(first))[:, None], np.arange(problem.periods))]
    schedule = _in_whole_blocks(problem, group, by_period)
    return Answer(Standing(schedule, effects.excess(schedule)), is_optimal, len(columns.block), iterations)


def in_groups(effects: Effects, group: Ints, columns: Columns, order: Ints, others: Ints | None = None) -> Programme:
    """The programme for groups of blocks. A block whose group is -1 keeps its period in `others`."""
    problem, inside, latest = effects.problem, np.flatnonzero(group >= 0), columns.freedom.latest
    periods = (np.full(len(inside), period) for period in range(problem.periods + 1))
    outputs = np.array([effects.summed(inside, period, group[inside], len(latest)) for period in periods])
    excess = effects.excess(np.where(group >= 0, latest[group], problem.periods if others is None else others))
    sooner, later = outputs[columns.period, columns.block], outputs[columns.period + 1, columns.block]
    return Programme(columns, order, sooner, later, excess)


def _groups(problem: Problem, most: int) -> Ints:
    """(N,): tiles of benches, as small as gives so many in all if any does. The blocks of one have the same timing."""
    timing, side, fewest = problem.timing, 1, problem.blocks + 1
    if problem.blocks <= most:
        return np.arange(problem.blocks)
    periods = timing.earliest * (problem.periods + 1) + timing.latest
    mine = np.repeat(np.arange(len(problem.deposits)), np.diff(problem.first_block))
    places = np.vstack([_places(each) for each in problem.deposits])
    while True:
        side = max(side + 1, int(1.3 * side))
        keys = [mine, periods, places[:, 0], *(places[:, 1:] // side).T]
        group = np.unique(np.ravel_multi_index(keys, [each.max() + 1 for each in keys]), return_inverse=True)[1]
        if (count := group.max() + 1) <= most or (count == fewest and side > places.max()):
            return np.asarray(group)
        fewest = count


def _places(deposit: Deposit) -> Ints:
    """(N, 3): each block's bench, and its place along two level axes."""
    ranks = (np.unique(axis, return_inverse=True)[1] for axis in deposit.centroids[:, :2].T)
    return deposit.grid.cells if deposit.geometry.grid else np.column_stack([deposit.bench, *ranks])


def _needs_of_groups(problem: Problem, group: Ints) -> tuple[Ints, list[tuple[Bools, Ints]]]:
    count, needs, lags = int(group.max()) + 1, [], []

    def distinct(own: Ints, lower: Ints, upper: Ints) -> Ints:
        pairs = np.array(np.divmod(np.unique(own[lower] * count + own[upper]), count))
        return pairs[:, pairs[0] != pairs[1]]

    for _, deposit, blocks in problem.mines():
        needs += [distinct(group[blocks], *pair) for pair in deposit.precedence.pairs()]
        lags += [(applies, distinct(group[blocks], *pair)) for applies, *pair in deposit.precedence.sinking_pairs()]
    return distinct(np.arange(count), *np.hstack(needs)), lags


def _in_whole_blocks(problem: Problem, group: Ints, by_period: Floats) -> Ints:
    """Each mine digs as many blocks in each period as its groups do, the soonest first. `by_period`, (G, T), has the
    share of each group that is mined by then."""
    schedule, waiting = np.empty(problem.blocks, np.int64), (1 - by_period).sum(axis=1).round(5)
    for _, deposit, blocks in problem.mines():
        own = group[blocks]
        ends = (np.bincount(own, minlength=len(by_period)) @ by_period).round()
        rank = np.argsort(np.lexsort([-deposit.bench, waiting[own]]))
        schedule[blocks] = np.searchsorted(ends, rank, side="right")
    return problem.made_minable(schedule)
