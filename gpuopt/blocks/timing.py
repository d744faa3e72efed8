"""When each block may be mined: its own earliest and latest periods, and what slopes and the sinking rate add."""

import logging
from dataclasses import dataclass

import numpy as np

from gpuopt.blocks.precedence import Precedence
from gpuopt.formats.table import Table
from gpuopt.study.calendar import Calendar
from gpuopt.study.schema import Mine, Spec
from gpuopt.study.years import MOMENT, NAME_THE_YEAR, YEARS
from gpuopt.support.arrays import Bools, Ints

_FAR = 1_000_000  # the highest period that a column may hold


@dataclass(frozen=True)
class Timing:
    """Each block's earliest and latest period, from 0, with T for never. Each of the two is a schedule that keeps the
    slopes and the sinking rate."""

    earliest: Ints
    latest: Ints


def _periods(spec: Spec, table: Table, column: str, is_latest: bool) -> Ints:
    """A column of periods, which count from the beginning of the study's `past`; or with `first_year`, of years."""
    dates, years = table.integers(column, 0, _FAR, blank=_FAR * is_latest), Calendar(spec).year_grid
    distinct, place = np.unique(dates, return_inverse=True)

    def period_of(date: int) -> int:
        period = years.last_by(date) if is_latest else years.first_from(date)
        is_before_it_all = years.is_year(date) and date + 1 < (spec.first_year or 0) - spec.past.years + MOMENT
        if is_before_it_all or not (spec.past.periods and date):
            return period
        # A block that was due in the past, and is still there, is due now.
        return max(period - spec.past.periods * (not years.is_year(date) and date not in YEARS), 1)

    periods = np.array([period_of(date) for date in distinct.tolist()])[place]
    table.refuse((periods >= YEARS.start) & (periods < YEARS.stop), f"column '{column}' holds a year. {NAME_THE_YEAR}")
    return periods


def already_mined(spec: Spec, mine: Mine, table: Table) -> Bools:
    """The rows whose latest period is 0."""
    if not mine.latest:
        return np.zeros(table.rows, dtype=bool)
    is_mined = _periods(spec, table, mine.latest, is_latest=True) == 0
    if is_mined.any():
        count = f"{is_mined.sum():,}"
        logging.getLogger(__name__).info("%s: %s rows are mined already ('%s' is 0)", table.path, count, mine.latest)
    return is_mined


def read_timing(spec: Spec, mine: Mine, table: Table, block_of_row: Ints, precedence: Precedence) -> Timing:
    """The mine's earliest and latest periods, tightened by its slopes. A contradiction is refused, with its row."""
    periods = spec.periods
    blocks, kept = len(precedence.lattice.cell), np.flatnonzero(block_of_row[: table.rows] >= 0)
    earliest, latest = np.zeros(blocks, dtype=np.int64), np.full(blocks, periods)
    if mine.earliest:
        soonest = _periods(spec, table, mine.earliest, is_latest=False)[kept]
        np.maximum.at(earliest, block_of_row[kept], np.minimum(soonest - 1, periods))
    if mine.latest:
        np.minimum.at(latest, block_of_row[kept], _periods(spec, table, mine.latest, is_latest=True)[kept] - 1)
    due = latest.copy()
    if mine.earliest or mine.sinking_rate:
        precedence.delay_to_fit(earliest, periods)
    if (too_late := (earliest > due)[block_of_row[kept]]).any():
        row = kept[too_late.argmax()]
        first = earliest[block_of_row[row]]
        when = "can never be mined" if first == periods else f"cannot be mined before period {first + 1}"
        raise table.error(
            row,
            f"this block is due by period {due[block_of_row[row]] + 1} but {when}, given the sinking rate and the "
            "earliest periods of it and of the blocks above. Relax one of them.",
        )
    if mine.latest:
        precedence.advance_to_fit(latest, periods)
    return Timing(earliest, latest)
