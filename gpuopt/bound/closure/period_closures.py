"""An upper bound on a large mine's closure, from one small closure for each period. See docs/explanation/bound.md."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gpuopt.blocks.precedence import Precedence
from gpuopt.bound.closure.max_closure import Closure, Pit, gain_by
from gpuopt.support.arrays import Floats, Ints
from gpuopt.support.deadline import Deadline

_LEAST_PERIODS_PER_THREAD = 8  # no excess passes from one thread's periods to the next one's


def close_by_period(
    precedence: Precedence,
    values: Floats,
    between: tuple[Ints, Ints],
    begun: Ints,
    deadline: Deadline,
    threads: int,
    spare: float = 0,
) -> Pit:
    """No schedule is worth more than the upper bound, and the one returned is nearly the best. The first three
    arguments are those of a `Closure`. `begun` is a guess at each block's first period, which only makes the upper
    bound lower. About `spare` may be added to the upper bound to save time; there is then no schedule."""
    periods, (earliest, latest) = len(values), between

    def close(own: Ints, deadline: Deadline) -> Pit:
        closure, upper_bound, is_solved = Closure(precedence, 1), 0.0, True
        periods_unmined, waiting, passed_on = np.zeros(len(begun), np.int16), np.zeros(len(begun)), np.zeros(1)
        for period in own.tolist():
            priced_value, passed_on = gain_by(values, period) + passed_on, np.zeros(1)
            if period < own[-1]:  # a gain that the block loses again before it is begun would only swell this pit
                passed_on = np.where(
                    period + 1 < begun, np.minimum(priced_value, -gain_by(values, period + 1)).clip(0), 0
                )
            band = earliest > period, latest > period
            pit = closure.solve(
                (priced_value - passed_on + waiting)[None], band, deadline, least_progress=spare / periods
            )
            waiting = closure.excesses() * (period < own[-1])
            upper_bound += pit.upper_bound - waiting.sum()
            is_solved = is_solved and pit.period is not None
            periods_unmined += 0 if pit.period is None else pit.period
        return Pit(upper_bound, periods_unmined if is_solved else None)

    first, *others = np.array_split(np.arange(periods), np.clip(periods // _LEAST_PERIODS_PER_THREAD, 1, threads))
    with ThreadPoolExecutor(threads) as pool:
        futures = [pool.submit(close, own, deadline.for_another_thread()) for own in others]
        pits = [close(first, deadline), *(each.result() for each in futures)]
    parts = [pit.period for pit in pits if pit.period is not None]
    return Pit(sum(pit.upper_bound for pit in pits), np.sum(parts, axis=0) if len(parts) == len(pits) else None)
