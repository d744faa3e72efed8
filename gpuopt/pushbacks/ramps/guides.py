"""A mine with room for ramps. A design that is made on it is a guide, into which ramps are laid."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gpuopt.blocks.slopes import slope_precedence
from gpuopt.blocks.timing import Timing
from gpuopt.problem.deposit import Deposit
from gpuopt.study.schema import Slope
from gpuopt.support.arrays import Bools

_MOST_EXTRA_RUN = 0.5  # of a wall, for each unit of its rise


def with_room_for_ramps(deposit: Deposit, is_mined: Bools, never: int) -> Deposit:
    """The mine with flatter walls and wider pushbacks, as suits a pit of these blocks. It is the mine itself where the
    planner gives the ramps, or where such walls could not hold the dates."""
    if not (deposit.has_ramps and deposit.slope and is_mined.any()) or deposit.centre_lines:
        return deposit
    grid, ramp, latest = deposit.grid, deposit.ramp, deposit.timing.latest.copy()
    bench_area = is_mined.sum() / len(np.unique(deposit.bench[is_mined])) * grid.size[0] * grid.size[1]
    # Each turn of a spiral sets the wall back by its width.
    slope = _flattened(deposit.slope, ramp.width / (ramp.gradient * 2 * math.sqrt(math.pi * bench_area)))
    precedence = slope_precedence(grid, slope, deposit.zone)
    earliest = np.where(_is_footing(deposit), never, deposit.timing.earliest)
    precedence.advance_to_fit(latest, never)
    if (latest < earliest).any():
        return deposit
    pushbacks = deposit.constraints.model_copy(update={"width": _widened(deposit)})
    timing = Timing(earliest, deposit.timing.latest)
    return replace(deposit, slope=slope, precedence=precedence, pushbacks=pushbacks, timing=timing)


def _flattened(slope: Slope, extra_run: float) -> Slope:
    def flatter(wall: Any) -> Any:
        if isinstance(wall, dict):
            return {azimuth: flatter(angle) for azimuth, angle in wall.items()}
        return math.degrees(math.atan2(1, 1 / math.tan(math.radians(wall)) + min(extra_run, _MOST_EXTRA_RUN)))

    angle, *zones = map(flatter, slope.walls)
    return slope.model_copy(update={"angle": angle, "zones": dict(zip(slope.zones, zones, strict=True))})


def _widened(deposit: Deposit) -> float | None:
    """A road takes its width out of a pushback's. Less than a whole cell of it is left to the walls' later steps."""
    grid, width, cell = deposit.grid, deposit.constraints.width, max(deposit.grid.size[:2])
    across = float((grid.shape[1:] * grid.size[1::-1]).min())
    return width and max(width, min((width + deposit.ramp.width) // cell * cell, across))


def _is_footing(deposit: Deposit) -> Bools:
    """Where a model is trimmed beneath, a road needs its lowest blocks to stand on, if they lie deep enough for one."""
    lattice, (level, row, column) = deposit.precedence.lattice, deposit.grid.cells.T
    is_deep = deposit.grid.highest()[row, column] - level > deposit.ramp.last_benches
    return np.asarray(~lattice.is_rock[lattice.cell - lattice.strides[0]] & (level > 0) & is_deep)
