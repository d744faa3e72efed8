"""Choosing when each mine and plant begins and ends, by solving the relaxation with those lives fixed."""

from collections.abc import Callable, Iterator

import numpy as np

from gpuopt.bound.envelope.envelope import Envelope
from gpuopt.bound.lagrangian.relaxation import Relaxation
from gpuopt.support.arrays import Bools, Ints

_WORKED = 0.25  # of a switch's busiest period: with less flow, a period at either end is left out at first
_TRACE = 0.01  # of the same: with less, a period is not worth trying


def rounded_lives(envelope: Envelope, relaxation: Relaxation) -> Ints:
    """(W, 2): each switch's first and last period, from 0, by its flows. The first is T if it never works."""
    lives: list[list[int]] = []
    for switch, flows in zip(envelope.switches, relaxation.switch_flows(), strict=True):
        worked = np.flatnonzero(flows > (_WORKED if switch.has_life else _TRACE) * flows.max())
        lives.append(worked[[0, -1]].tolist() if len(worked) else [len(flows), len(flows) - 1])
    return np.reshape(lives, (-1, 2)).astype(np.int64)


def search_lives(
    envelope: Envelope, free: Relaxation, solve: Callable[[Relaxation, float], bool]
) -> list[tuple[Relaxation, Ints]]:
    """Lives with their relaxations, the best first, from changes to those of the `free` one for as long as they gain.

    `solve(relaxation, value)` may give up once it cannot beat that value, and returns false if it had no time.
    """
    has_life, periods = np.array([each.has_life for each in envelope.switches]), free.working.shape[1]
    best, tried = (free, rounded_lives(envelope, free)), dict[bytes, tuple[Relaxation, Ints]]()

    def gains(lives: Ints) -> bool:
        nonlocal best
        lives = np.where(
            lives[:, :1] > np.where(has_life, lives[:, 1], periods - 1)[:, None], [periods, periods - 1], lives
        )
        if lives.tobytes() in tried or lives.min() < 0 or lives[:, 1].max() >= periods:
            return False
        other, to_beat = best[0].with_dates(free.dates.with_lives(lives, has_life)), best[0].worth if tried else -np.inf
        if not solve(other, to_beat):
            return False
        tried[lives.tobytes()] = other, lives
        best = (other, lives) if other.worth > to_beat else best
        return best[0] is other

    has_gained, flows = gains(best[1]), free.switch_flows()
    is_wanted = flows > _TRACE * flows.max(axis=1, keepdims=True)
    while has_gained:
        has_gained = False
        for change in list(_changes(best[1], has_life, is_wanted, is_paid=free.working > 1 - _TRACE)):
            while gains(best[1] + change):
                has_gained, change = True, 2 * change
    return sorted(tried.values(), key=lambda each: -each[0].worth) or [best]


def _changes(lives: Ints, has_life: Bools, is_wanted: Bools, is_paid: Bools) -> Iterator[Ints]:
    """Those that the free relaxation leaves in doubt. It charges too little, so it wants no period in vain; and it
    is right about one that it pays for in full."""
    periods = is_paid.shape[1]
    for switch, (first, last) in enumerate(lives.tolist()):
        steps = []
        if first < periods:
            steps += [(periods, 0)] * (not is_paid[switch].any())
            steps += [(0, -1)] * bool(has_life[switch] and not is_paid[switch, last])
            steps += [(0, 1)] * bool(has_life[switch] and is_wanted[switch, last + 1 :].any())
            steps += [(1, 0)] * (not is_paid[switch, first]) + [(-1, 0)] * bool(is_wanted[switch, :first].any())
        for step in steps:
            yield np.outer(np.arange(len(lives)) == switch, step)
    if (is_open := has_life & (lives[:, 0] < periods)).sum() > 1:
        yield from (np.outer(is_open, (0, step)) for step in (-1, 1))
