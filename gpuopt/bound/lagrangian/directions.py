"""The directions in which the master problem may move the multipliers. See docs/explanation/bound.md."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gpuopt.bound.lagrangian.units import Units
from gpuopt.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Directions:
    """D directions, the rising ones first. Each has a row of the master, unless they `are_opposed`: a falling one then
    shares the row of its rising one, which halves the master's dense part."""

    period: Ints  # (D,)
    limit: Ints
    sign: Ints  # of its mean, which is 1 or -1
    reach: Floats  # how far the mean multiplier may move along it
    is_held: Bools  # whether a trust radius sets that, and not the end of the multiplier's range
    offset: Floats  # (rows,) in each scenario, a row's direction is offset + slope * centre
    slope: Floats

    @property
    def are_opposed(self) -> bool:
        return len(self.offset) < len(self.sign)

    @property
    def slack_matrix(self) -> sparse.coo_matrix:
        """(rows, D)"""
        rows = sparse.eye(len(self.offset))
        return sparse.hstack([-rows, rows] if self.are_opposed else [-rows])


def directions_from(centre: Floats, weights: Floats, top_price: Floats, radius: Floats, units: Units) -> Directions:
    """For each limit and period: all scenarios towards the top price, and all towards 0."""
    mean = np.average(centre, axis=0, weights=weights)
    room = np.array([top_price - mean, mean])
    can_move = room > 1e-9 * units.price
    room, is_even = room * can_move, bool((centre == centre[0]).all())
    side, period, limit = chosen = np.nonzero(can_move | (is_even & can_move.any(axis=0)))
    if is_even:
        offset, slope = np.ones(len(side) // 2), np.zeros(len(side) // 2)
    else:
        slope = -1 / room[chosen]
        offset = np.where(side == 0, 1 - slope * mean[period, limit], 0)
    room, radius = room[chosen], radius[period, limit]
    return Directions(period, limit, 1 - 2 * side, np.minimum(radius, room), radius < room, offset, slope)
