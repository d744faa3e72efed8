"""A schedule of one pushback design from HiGHS. It keeps every constraint of the pushbacks exactly."""

import numpy as np
from scipy import sparse

from gpuopt.blocks.timing import Timing
from gpuopt.pushbacks.digging_order import DiggingOrder
from gpuopt.search.exact.coarse import in_groups
from gpuopt.search.exact.effects import Effects
from gpuopt.search.exact.programme import Answer, Columns, Effort, OwnRows, Standing, solve_programme
from gpuopt.support.arrays import Bools, Floats, Ints


def schedule_in_order(
    effects: Effects, order: DiggingOrder, now: Ints, reach: int | None, most_columns: int, effort: Effort
) -> Answer:
    """The best schedule whose fronts lie within `reach` cuts of those of the schedule `now`, or anywhere. Cuts are
    merged until there are about so many columns. Blocks of other mines keep their periods."""
    problem, least, most = effects.problem, order.least, order.most
    if (least > most).any() or not len(order.blocks):
        return Answer(None, True, 0, 0)
    if reach is not None:
        fronts = order.fronts_of(now)
        least, most = np.clip(fronts - reach, least, most), np.clip(fronts + reach, least, most)
    position = np.arange(order.first_position[-1])
    pushback = np.searchsorted(order.first_position, position, side="right") - 1
    # Each position stands for the cut that ends at it. The first of a pushback has none, and is always reached.
    timing = Timing((most[:, pushback] < position).sum(axis=0), (least[:, pushback] < position).sum(axis=0))
    is_stop = _stops(order, timing, most_columns)
    if reach is not None:
        is_stop[fronts] = True  # so that the schedule as it is stays possible
    stops, group = np.flatnonzero(is_stop), is_stop.cumsum() - is_stop
    columns = Columns(Timing(timing.earliest[stops], timing.latest[stops]))
    if not len(columns.block):
        return Answer(None, True, 0, 0)
    is_cut, of_block = ~np.isin(stops, order.first_position), np.full(problem.blocks, -1)
    of_block[order.blocks] = np.repeat(group[1:], np.diff(order.dug))
    is_in_pushbacks = np.zeros(problem.blocks, bool)
    for _, _, blocks in problem.mines_with_pushbacks():
        is_in_pushbacks[blocks] = True
    others = np.where(is_in_pushbacks, problem.periods, now)

    needs, *lags = (_needs(table[stops], group, is_cut) for table in order.needs)
    needs = np.hstack([needs, np.flatnonzero(is_cut) - np.array([[0], [1]])])
    by_period = [(order.lag_table == table, pairs) for table, pairs in enumerate(lags, 1)]
    programme = in_groups(effects, of_block, columns, columns.order(needs, by_period, problem.periods), others)
    tonnage = np.diff(order.dug_tonnage[stops], prepend=0)
    own_rows = _working_rows(order, columns, np.where(is_cut, pushback[stops], -1), tonnage)
    found, _, is_optimal, iterations = solve_programme(effects, programme._replace(own_rows=own_rows), effort)
    if found is None:
        return Answer(None, is_optimal, len(columns.block), iterations)
    schedule = np.where(of_block >= 0, columns.schedule(found)[of_block], others)
    return Answer(Standing(schedule, effects.excess(schedule)), is_optimal, len(columns.block), iterations)


def _stops(order: DiggingOrder, timing: Timing, most_columns: int) -> Bools:
    """(X,): the positions at which a front may stand. They include the last before any change of timing or of what must
    be finished a period sooner."""
    periods = timing.latest - timing.earliest
    is_stop = np.diff(periods.cumsum() // max(periods.sum() / most_columns, 1), append=-1) != 0
    is_stop |= (np.diff(timing.earliest, append=-1) != 0) | (np.diff(timing.latest, append=-1) != 0)
    is_stop[order.first_position[:-1]] = is_stop[order.first_position[1:] - 1] = True
    if len(needed := np.unique(order.needs[1:])) < most_columns / len(order.least):
        is_stop[needed] = True
    return is_stop


def _needs(needed: Ints, group: Ints, is_cut: Bools) -> Ints:
    """(2, n): from the position that each group needs of each pushback, (G, P), without what the one before it does."""
    own = group[needed]
    lower, pushback = np.nonzero((np.diff(own, axis=0, prepend=-1) != 0) & is_cut[:, None] & is_cut[own])
    return np.array([lower, own[lower, pushback]])


def _working_rows(order: DiggingOrder, columns: Columns, pushback: Ints, tonnage: Floats) -> OwnRows:
    """For `active` and `min_rate`. Two more columns say whether each pushback works in a period, and whether it works
    after that. `pushback` and `tonnage` are by group, with -1 for one that is no cut."""
    (periods, pushbacks), cuts = order.least.shape, np.flatnonzero(pushback >= 0)
    works, goes_on = 2 + len(columns.block) + np.arange(2 * periods * pushbacks).reshape(2, periods, pushbacks)
    parts: list[tuple[Ints, Ints, Floats]] = []
    tops: list[Floats] = []

    def add(top: Floats, *terms: tuple[Ints, Ints, Floats | float]) -> None:
        """Rows with these tops. A term has places among them, columns and coefficients."""
        first = sum(map(len, tops))
        parts.extend((first + row, column, value + np.zeros(len(row))) for row, column, value in terms)
        tops.append(top)

    each, own, every = np.arange(len(cuts)), pushback[cuts], np.arange(pushbacks)
    mine, firsts = np.searchsorted(order.first_pushback, every, side="right") - 1, cuts[np.searchsorted(own, every)]
    for period in range(periods):
        before, now, last = (columns.at(cuts, date) for date in (period - 1, period, periods - 1))
        if (order.most_active < np.diff(order.first_pushback)).any():
            add(np.zeros(len(cuts)), (each, now, 1), (each, before, -1), (each, works[period, own], -1))
            add(order.most_active.astype(float), (mine, works[period], 1))
        if (rate := order.least_tonnage[period]).any():
            add(np.zeros(len(cuts)), (each, last, 1), (each, now, -1), (each, goes_on[period, own], -1))
            shares = tonnage[cuts] / np.where(rate > 0, rate, 1)[own]
            has_begun = (every, columns.at(firsts, period), 1.0 * (rate > 0))
            add(np.ones(pushbacks), has_begun, (every, goes_on[period], 1), (own, now, -shares), (own, before, shares))
    if not parts:
        return OwnRows(sparse.csr_matrix((0, 2 + len(columns.block))), np.zeros(0))
    rows, places, values = map(np.concatenate, zip(*parts, strict=True))
    shape = sum(map(len, tops)), goes_on.max() + 1
    return OwnRows(sparse.csr_matrix((values, (rows, places)), shape), np.concatenate(tops))
