"""From a convex combination of pits to whole ones. The former mines a share of a deep pushback, ore and all, which no
plan can."""

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.bound.closure.max_closure import gain_by
from gpuopt.bound.closure.sized_pit import SizedPit
from gpuopt.bound.lagrangian.partition import ConvexCombination
from gpuopt.bound.linear.routing import Router
from gpuopt.bound.rounding.rounding import cut_into_periods, mean_periods
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Bools, Floats, Ints
from gpuopt.support.deadline import Deadline
from gpuopt.support.parameters import CHECKED, Count, Share


@dataclass(frozen=True, config=CHECKED)
class WholePitParameters:
    """A block's size is what it uses of the limits, at their multipliers."""

    tolerance: Share = 0.02  # of the size that a period mines
    size_cost: Share = 0.3  # of a unit of size by which a pit differs from the convex combination
    most_hard_excess: Share = 0.25  # of a period's size; to mend a pit that is larger, a repair may drop its ore
    price_step: Share = 0.05  # of the multipliers, by which the sizes are measured
    least_loss: Share = 2e-5  # of all that is mined by size: a period whose rounding loses less is left as it is
    most_dives: Count = 30  # for one period


_PARAMETERS = WholePitParameters()


def whole_pits(
    problem: Problem,
    router: Router,
    combination: ConvexCombination,
    multipliers: Floats,
    deadline: Deadline,
    most_work: float,
) -> ConvexCombination:
    """The rounded convex combination, with a better pit for each period whose rounding loses much. The worst comes
    first, and the others are nested about it. `most_work` counts the blocks of every closure."""
    order, (begun, finished) = mean_periods(problem, combination), combination.extent()
    (gains, sizes), periods = _gains_and_sizes(problem, router, multipliers), range(problem.periods)
    added = np.diff(combination.mined, axis=1, prepend=0)
    period_sizes = np.array([sizes[t] @ added[combination.group, t] for t in periods])
    earliest, latest = problem.timing.earliest, problem.timing.latest
    schedule = cut_into_periods(problem, combination, order).clip(earliest, latest)
    is_open, work = period_sizes > 0, 0.0
    most_excess = _PARAMETERS.most_hard_excess if problem.model.has_hard_limits else np.inf
    while is_open.any() and work < most_work and not deadline.has_passed():
        losses = np.zeros(problem.periods)
        for t in np.flatnonzero(is_open).tolist():
            shortfall = combination.mined[combination.group, t] - (schedule <= t)
            losses[t] = gains[t] @ shortfall + _PARAMETERS.size_cost * abs(sizes[t] @ shortfall)
        if losses[t := int(losses.argmax())] <= _PARAMETERS.least_loss * period_sizes.sum():
            break
        is_open[t], share = False, losses[t] / losses.sum()
        is_in = (finished < t) & (earliest <= t) | (latest <= t)
        is_free = (begun <= t + 1) & (earliest <= t) & ~is_in
        if not is_free.any():
            continue
        to_mine, (gain, size) = (
            combination.mined[combination.group, t] - is_in,
            np.array([gains[t], sizes[t]], np.float64),
        )
        tolerance = _PARAMETERS.tolerance * period_sizes[t]
        mines = [each.precedence.among(is_free[own]) for _, each, own in problem.mines() if is_free[own].any()]
        search = SizedPit(mines, gain[is_free], size[is_free], size @ to_mine, tolerance, (_PARAMETERS.size_cost,) * 2)
        _search(search, deadline, most_work - work, share)
        work += search.blocks_closed
        if search.pit is None:
            continue
        excess = (size[is_free] @ search.pit - size @ to_mine) / period_sizes[t]
        if gain @ to_mine - search.value < losses[t] and excess <= most_excess:
            is_in[is_free] = search.pit
            earliest, latest = _keeping(is_in, t, earliest, latest)
            schedule = cut_into_periods(problem, combination, order.clip(earliest, latest), order).clip(
                earliest, latest
            )
    return ConvexCombination.of(schedule, problem.periods)


def _gains_and_sizes(problem: Problem, router: Router, multipliers: Floats) -> tuple[Floats, Floats]:
    """Both (T, N)."""
    gains, sizes = (
        np.hstack(router.block_values(factor * multipliers)[: len(problem.deposits)])
        for factor in (1, 1 - _PARAMETERS.price_step)
    )
    for t in range(problem.periods):  # in place, since they are large
        sizes[t] = np.abs(sizes[t] - gains[t]) / _PARAMETERS.price_step
        gains[t] = gain_by(gains, t)
    return gains, sizes


def _search(search: SizedPit, deadline: Deadline, most_work: float, share: float) -> None:
    """The first dive may take all that is left, and the others this share of it."""
    own = deadline.after(share * deadline.seconds_left())
    search.dive(lambda: deadline.has_passed() or search.blocks_closed > most_work)

    def is_spent() -> bool:
        return own.has_passed() or search.blocks_closed > share * most_work

    for _ in range(_PARAMETERS.most_dives):
        deadline.check_in()
        if search.upper_bound <= search.value or is_spent():
            return
        search.dive(is_spent)


def _keeping(pit: Bools, period: int, earliest: Ints, latest: Ints) -> tuple[Ints, Ints]:
    """The earliest and latest periods of the schedules that have mined just this pit by the end of the period."""
    return np.where(pit, earliest, np.maximum(earliest, period + 1)), np.where(pit, np.minimum(latest, period), latest)
