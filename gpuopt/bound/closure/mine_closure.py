"""One mine's closure, in the way that its size allows. See docs/explanation/bound.md."""

from functools import cached_property

import numpy as np

from gpuopt.blocks.precedence import Precedence
from gpuopt.bound.closure.max_closure import Closure, Pit, closure_bytes
from gpuopt.bound.closure.period_closures import close_by_period
from gpuopt.support.arrays import Bools, Floats, Ints
from gpuopt.support.deadline import Deadline

MOST_JOINT_NODES = 500_000  # blocks times periods; a larger closure on a whole mine is taken period by period
MOST_BAND_BYTES = 5e8  # and so is one in a band, beyond this
USUAL_BAND = 6  # periods
_LEAST_DROPPED = 0.2  # of the blocks; fewer do not pay for the closure that finds them


class MineClosure:
    def __init__(self, precedence: Precedence, discount: Floats, threads: int) -> None:
        """`discount` is (T,)."""
        self._precedence, self._discount, self._threads, periods = precedence, discount, threads, len(discount)
        self.is_exact = len(precedence.lattice.cell) * periods <= MOST_JOINT_NODES
        self._fits_band = closure_bytes(precedence, periods, USUAL_BAND) < MOST_BAND_BYTES
        self._outermost = None if self.is_exact else Closure(precedence, 1)

    @cached_property
    def joint(self) -> Closure:
        return Closure(self._precedence, len(self._discount))

    def solve(
        self, values: Floats, between: tuple[Ints, Ints], is_band: bool, begun: Ints, deadline: Deadline, spare: float
    ) -> Pit:
        """As `Closure.solve`. Unless it `is_exact`, it may be `close_by_period`, which explains `begun` and `spare`."""
        earliest, latest = between
        if self._outermost:
            is_dropped = ~outermost_pit(self._outermost, values, self._discount, between, deadline)
            earliest = np.where(is_dropped, len(values), earliest)
            self._outermost = self._outermost if is_dropped.mean() >= _LEAST_DROPPED else None
        if self.is_exact or (is_band and self._fits_band):
            return self.joint.solve(values, (earliest, latest), deadline)
        return close_by_period(self._precedence, values, (earliest, latest), begun, deadline, self._threads, spare)


def outermost_pit(
    closure: Closure, values: Floats, discount: Floats, between: tuple[Ints, Ints], deadline: Deadline
) -> Bools:
    """(N,): a pit that some best schedule never leaves. It is the best one if each block has its highest undiscounted
    value of any period. The closure must be of one period."""
    highest = np.full(values.shape[1], -np.inf)
    for own, factor in zip(values, np.minimum.accumulate(discount), strict=True):
        np.maximum(highest, own.astype(np.float64) / factor, out=highest)
    earliest, latest = (each // len(values) for each in between)  # 1 for never, and else 0
    pit = closure.solve(highest[None], (earliest, latest), deadline)
    return np.ones(len(highest), dtype=bool) if pit.period is None else pit.period == 0
