"""From a design to its order of digging, and to fronts that keep every constraint."""

from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.benches import Benches, benches_of
from gpuopt.pushbacks.cuts import Cutter
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.design_timing import design_timing
from gpuopt.pushbacks.digging_order import DiggingOrder
from gpuopt.support.arrays import Floats, Ints

_ROUNDING = 1e-10  # of a least rate, so that whole blocks which make it exactly will do
_DELAYS = 1, 1, 1, 2, 2, 3, 5, 8  # in periods: those that are tried in turn for pushbacks that cannot hold their rate


class Orderer:
    """Orders the designs of one problem."""

    def __init__(self, problem: Problem, with_short_periods: Collection[int] = ()) -> None:
        """The mines `with_short_periods` may stop after any block."""
        self._problem, mines = problem, problem.mines_with_pushbacks()
        self._cutters = {mine: Cutter(deposit, mine in with_short_periods) for mine, deposit, _ in mines}

    def order(
        self, design: PushbackDesign, block_value: Floats, turn: Ints | None = None, near: Ints | None = None
    ) -> DiggingOrder:
        """Each bench is mined from its richer end, by `block_value`, (N,). Blocks with a lower `turn`, (N,), go first
        on their bench, so with a schedule that keeps the constraints as the turns, the order fits that schedule.
        With no turns it may follow a schedule `near`, which need keep none."""
        problem, never = self._problem, self._problem.periods
        if turn is None:
            turn = self._first_turns(design, near)
        elif problem.departure:  # so that the given schedule fits, as far as the turns allow
            turn = problem.departure.turns + turn.astype(np.int64) * (never + 1)
        pushback, cut = np.full((2, problem.blocks), -1)
        benches, counts = {}, np.zeros(len(problem.deposits) + 1, dtype=int)
        for mine, deposit, blocks in problem.mines_with_pushbacks():
            benches[mine] = own = benches_of(deposit, design[blocks])
            if (is_inside := own.of_block >= 0).any():
                group = own.of_block.copy()
                if turn is not None:
                    keys = group * (int(turn.max()) + 1) + turn[blocks]
                    group[is_inside] = np.unique(keys[is_inside], return_inverse=True)[1]
                cut[blocks][is_inside] = self._cutters[mine].cuts(group, block_value[blocks])[is_inside] + cut.max() + 1
                pushback[blocks][is_inside] = own.pushback[own.of_block[is_inside]] + counts.sum()
                counts[mine + 1] = own.pushback[-1] + 1
        inside = np.flatnonzero(cut >= 0)
        position = cut + pushback + 1  # after the block's cut; each pushback also has one before its first
        first = np.zeros(counts.sum() + 1, dtype=int)
        np.maximum.at(first, pushback[inside] + 1, position[inside] + 1)
        lag_table = 1 + np.unique(problem.calendar.length[1:], return_inverse=True)[1]
        needs = np.tile(first[:-1].astype(np.int32), (lag_table.max() + 1, first[-1], 1))
        for mine, deposit, blocks in problem.mines_with_pushbacks():
            self._cutters[mine].slope_needs(position[blocks], pushback[blocks], needs[0])
            _add_constraints(deposit, benches[mine], position[blocks], pushback[blocks], needs, lag_table)
        for begin, end in pairwise(first):
            np.maximum.accumulate(needs[:, begin:end], axis=1, out=needs[:, begin:end])
        least, most = np.tile(first[:-1], (never + 1, 1)), np.tile(first[1:] - 1, (never + 1, 1))
        np.maximum.at(least, (problem.timing.latest[inside], pushback[inside]), position[inside])
        np.minimum.at(most, (problem.timing.earliest[inside], pushback[inside]), position[inside] - 1)
        rates = [((each.pushbacks and each.constraints.min_rate) or 0) * (1 - _ROUNDING) for each in problem.deposits]
        order = DiggingOrder(
            blocks=inside[np.argsort(cut[inside], kind="stable")],
            dug=np.bincount(position[inside], minlength=first[-1]).cumsum(),
            first_position=first,
            first_pushback=counts.cumsum(),
            most_active=np.array(
                [(each.pushbacks and each.constraints.active) or first[-1] for each in problem.deposits]
            ),
            needs=needs,
            allows=_allowed_by(needs, first),
            lag_table=lag_table,
            least=np.maximum.accumulate(least)[:-1],
            most=np.minimum.accumulate(most[::-1])[::-1][1:],
            dug_tonnage=np.bincount(position[inside], problem.tonnage[inside].clip(0), first[-1]).cumsum(),
            least_tonnage=np.outer(problem.calendar.length[1:], np.repeat(rates, counts[1:])),
        )
        return replace(order, least=_with_needs(order, order.least), most=_held_back(order, order.most))

    def _first_turns(self, design: PushbackDesign, near: Ints | None) -> Ints | None:
        """Blocks that are due go first on their bench, and those that must wait go last. A schedule to follow, such as
        the one that a departure is priced from, comes before that as far as those periods allow."""
        problem, dates = self._problem, self._problem.periods + 1
        near = problem.departure.turns if near is None and problem.departure else near
        turn = None if near is None else near.astype(np.int64)
        for _, deposit, blocks in problem.mines_with_pushbacks():
            if (mine := problem.spec.mines[deposit.name]).earliest or mine.latest:
                turn = np.zeros(problem.blocks, np.int64) if turn is None else turn
                own = design_timing(deposit, design[blocks])
                given = 0 if near is None else np.clip(near[blocks], own.earliest, own.latest)
                turn[blocks] = (given * dates + own.latest) * dates + own.earliest
        return turn


def minable_fronts(order: DiggingOrder, wanted: Ints) -> Ints | None:
    """Fronts that keep every constraint, and are as near `wanted` as is easily found. None if none were found."""
    due = order.least[-1]
    for attempt in (np.maximum(wanted, order.least), np.maximum(wanted, due), np.broadcast_to(due, wanted.shape)):
        allowed = np.minimum(attempt, order.most)
        fronts = _steady(order, allowed) if order.has_min_rate else _held_back(order, allowed, limits_active=True)
        if (fronts >= order.least).all():
            return fronts
    return None


def _steady(order: DiggingOrder, wanted: Ints) -> Ints:
    """Fronts near `wanted` that keep the least rates too. A pushback that has to wait must end there, so it is tried
    again with a later beginning."""
    first, wanted = order.first_position[:-1], wanted.copy()
    tried = [fronts := _at_min_rates(order, wanted)]
    for delay in _DELAYS:
        ends = (fronts < fronts[-1]).sum(axis=0)
        left = order.dug_tonnage[wanted[-1]] - order.dug_tonnage[fronts[-1]]
        is_stalled = (fronts[-1] > first) & (ends < len(fronts) - 1) & (left > order.least_tonnage.max(axis=0))
        if not (stalled := np.flatnonzero(is_stalled & order.least_tonnage.any(axis=0))).size:
            break
        pushback = stalled[ends[stalled].argmin()]
        wanted[:-1][: (fronts[:, pushback] == first[pushback]).sum() + delay, pushback] = first[pushback]
        tried.append(fronts := _at_min_rates(order, wanted))
    return max(tried, key=lambda each: ((each >= order.least).all(), order.dug[each].sum()))


def _at_min_rates(order: DiggingOrder, wanted: Ints) -> Ints:
    """Period by period, each pushback that has begun digs its least tonnage, with what that needs. One that cannot has
    ended."""
    fronts, first = np.empty_like(order.least), order.first_position[:-1]
    last, has_ended = first, np.zeros(len(first), dtype=bool)
    for period in range(len(fronts)):
        steady = np.minimum(order.at_min_rate(period, last), np.maximum(wanted[-1], last))
        # A trifle does not begin a pushback, unless it is all that is wanted of it, or is due.
        is_trifle = order.is_short(period, last, wanted[period], 0.5) & (wanted[period] < wanted[-1])
        front = np.maximum(np.where(is_trifle, last, wanted[period]), np.maximum(last, order.least[period]))
        while True:
            raised = np.where(has_ended, last, np.maximum(front, np.where(front > first, steady, first)))
            needed = order.needs[0, np.minimum(raised, steady)].max(axis=0, initial=0)
            if np.array_equal(raised := np.where(has_ended, last, np.maximum(raised, needed)), front):
                break
            front = raised
        while True:
            front = _furthest(order, period, last, np.minimum(front, order.most[period]), limits_active=True)
            is_short = order.is_short(period, last, front)
            if not (is_premature := is_short & (last == first) & (front < wanted[-1])).any():
                break
            front[is_premature] = first[is_premature]
        fronts[period], last, has_ended = front, front, has_ended | is_short
    return fronts


def _add_constraints(
    deposit: Deposit, benches: Benches, position: Ints, pushback: Ints, needs: Ints, lag_table: Ints
) -> None:
    inside, count = np.flatnonzero(benches.of_block >= 0), len(benches.level)
    begun, finished, owner = np.full(count, needs.shape[1]), *np.zeros((2, count), dtype=int)
    np.minimum.at(begun, benches.of_block[inside], position[inside])
    np.maximum.at(finished, benches.of_block[inside], position[inside])
    owner[benches.of_block[inside]] = pushback[inside]
    np.maximum.at(needs[0], (begun[benches.begun.bench], owner[benches.begun.needed]), begun[benches.begun.needed])
    for applies, (bench, needed) in benches.finished_sooner:
        for table in np.unique(lag_table[applies]):
            np.maximum.at(needs[table], (begun[bench], owner[needed]), finished[needed])
    for applies, lower, upper in deposit.precedence.sinking_pairs():
        lower, upper = lower[pushback[lower] >= 0], upper[pushback[lower] >= 0]
        for table in np.unique(lag_table[applies]):
            np.maximum.at(needs[table], (position[lower], pushback[upper]), position[upper])


def _allowed_by(needs: Ints, first: Ints) -> Ints:
    allows = np.empty_like(needs)
    for lag, table in enumerate(needs):
        for pushback, (begin, end) in enumerate(pairwise(first)):
            # Each column names positions of its own pushback, so one after the other they rise.
            count = np.searchsorted(table[begin:end].T.ravel(), np.arange(first[-1]), side="right")
            earlier = np.repeat(np.arange(len(first) - 1), np.diff(first)) * (end - begin)
            allows[lag, :, pushback] = begin + count - earlier - 1
    return allows


def _with_needs(order: DiggingOrder, fronts: Ints) -> Ints:
    """The fronts, brought forward by what they need."""
    while True:
        raised = np.maximum(fronts, order.needs[0, fronts].max(axis=1, initial=0))
        raised[:-1] = np.maximum(raised[:-1], order.needs[order.lag_table[1:, None], fronts[1:]].max(axis=1, initial=0))
        if np.array_equal(raised := np.maximum.accumulate(raised), fronts):
            return fronts
        fronts = raised


def _held_back(order: DiggingOrder, wanted: Ints, limits_active: bool = False) -> Ints:
    """The furthest fronts that keep the constraints and do not pass `wanted`, which never falls from period to
    period."""
    fronts, last = np.empty_like(order.least), order.first_position[:-1]
    for period in range(len(fronts)):
        fronts[period] = last = _furthest(order, period, last, wanted[period], limits_active)
    return fronts


def _furthest(order: DiggingOrder, period: int, last: Ints, wanted: Ints, limits_active: bool) -> Ints:
    """(P,): the same for one period, which begins at the `last` fronts."""
    beyond = order.first_position[-1]
    mine = np.repeat(np.arange(len(order.most_active)), np.diff(order.first_pushback))
    front = np.minimum(wanted, order.allows[order.lag_table[period], last].min(axis=0, initial=beyond))
    may_rest = (last == order.first_position[:-1]) | (order.least_tonnage[period] == 0)
    while True:
        while ((lowered := order.allows[0, front].min(axis=0, initial=beyond)) < front).any():
            front = np.minimum(front, lowered)
        is_worked = front > last
        is_crowded = (np.bincount(mine, is_worked, len(order.most_active)) > order.most_active)[mine] & is_worked
        if not (limits_active and is_crowded.any()):
            return front
        # The last pushback rests, since no slope needs it; but one with blocks that are due goes on if it can.
        is_spare = is_crowded & may_rest & (last >= order.least[period])
        resting = np.flatnonzero(is_spare if is_spare.any() else is_crowded)[-1]
        front[resting] = last[resting]
