"""Choosing the blocks that an exact solve may move."""

from typing import NamedTuple

import numpy as np

from gpuopt.blocks.timing import Timing
from gpuopt.problem.problem import Problem
from gpuopt.search.exact.effects import Effects
from gpuopt.support.arrays import Bools, Floats, Ints

_NOISE = 0.3  # of the mean loss, so that no two regions are alike


class Region(NamedTuple):
    """Blocks on both sides of the ends of some periods."""

    periods: range  # each is one whose pit may change
    blocks: int  # about so many, in all
    is_local: bool  # those near one place; otherwise those that lose least by crossing, wherever they are


def freedom_in(
    region: Region, schedule: Ints, effects: Effects, multipliers: Floats, random: np.random.Generator
) -> Timing:
    """Each block's earliest and latest period. They keep the slopes, but need not keep a sinking rate."""
    problem, earliest, latest = effects.problem, schedule.copy(), schedule.copy()
    first = np.flatnonzero(schedule == region.periods[0])
    places = np.vstack([each.centroids[:, :2] for each in problem.deposits]) if region.is_local else None
    centre = random.choice(first) if len(first) else random.integers(len(schedule))
    for period in region.periods:
        for now, then, limit in ((period, period + 1, latest), (period + 1, period, earliest)):
            is_own = (schedule == now) & (problem.timing.earliest <= then) & (then <= problem.timing.latest)
            if not len(own := np.flatnonzero(is_own)):
                continue
            if places is None:
                loss = effects.priced_value(own, now, multipliers) - effects.priced_value(own, then, multipliers)
                reluctance = loss + _NOISE * np.abs(loss).mean() * random.normal(size=len(own))
            else:
                reluctance = np.hypot(*(places[own] - places[centre]).T)
            count = max(region.blocks // (2 * len(region.periods)), 1)
            limit[own[_least_reluctant(problem, is_own, reluctance, count, is_sooner=then < now)]] = then
    return Timing(earliest, latest)


def freedom_in_sequence(
    problem: Problem, schedule: Ints, count: int, random: np.random.Generator
) -> tuple[Timing, Ints]:
    """About so many blocks, on both sides of every change of period in the order in which each mine is dug. A block may
    then cross periods in which its mine stands idle, and join or leave the pit.

    Also returns pairs, (2, n), of each such block and the one before it. Where many blocks are alike, HiGHS is far
    quicker if they keep that order.
    """
    earliest, latest, pairs = schedule.copy(), schedule.copy(), []
    changes = sum(len(np.unique(schedule[blocks])) for _, _, blocks in problem.mines())
    reach, never = max(count // (2 * changes), 1), problem.periods
    for _, deposit, blocks in problem.mines():
        own, precedence = schedule[blocks], deposit.precedence.slopes_alone
        # Blocks near a drawn place go first, so that each solve sees other ones.
        distance = np.hypot(*(deposit.centroids[:, :2] - random.choice(deposit.centroids[:, :2])).T)
        depth = (deposit.centroids[:, 2].max() - deposit.centroids[:, 2]) * random.uniform(1, 4)
        order = np.lexsort([distance + depth, own])
        # The first blocks may begin sooner, and the last be left.
        padded = np.concatenate([np.full(reach, max(own.min() - 1, 0)), own[order], np.full(reach, never)])
        earliest[blocks][order], latest[blocks][order] = padded[: -2 * reach], padded[2 * reach :]
        precedence.delay_to_fit(earliest[blocks], never)
        precedence.advance_to_fit(latest[blocks], never)
        free = blocks.start + order[(earliest[blocks] < latest[blocks])[order]]
        pairs.append(np.array([free[1:], free[:-1]]))
    freedom = Timing(np.maximum(earliest, problem.timing.earliest), np.minimum(latest, problem.timing.latest))
    return freedom, np.hstack(pairs)


def _least_reluctant(problem: Problem, is_own: Bools, reluctance: Floats, count: int, is_sooner: bool) -> Bools:
    """Of these blocks, so many at most. A block is as reluctant as any that would have to move with it."""
    never = len(reluctance)
    rank = np.argsort(np.argsort(reluctance if is_sooner else -reluctance))
    ends = np.cumsum([is_own[blocks].sum() for _, _, blocks in problem.mines()])
    for (_, deposit, blocks), own in zip(problem.mines(), np.split(rank, ends[:-1]), strict=True):
        if len(own):
            precedence = deposit.precedence.among(is_own[blocks]).slopes_alone
            (precedence.delay_to_fit if is_sooner else precedence.advance_to_fit)(own, never)
    rank = rank if is_sooner else -rank
    return rank < (np.partition(rank, count)[count] if count < len(rank) else never)
