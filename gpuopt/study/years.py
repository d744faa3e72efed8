"""Where a study's periods lie among the years, so that a date may be written as either."""

import math
from dataclasses import dataclass

import numpy as np

YEARS = range(2001, 2200)  # numbers that cannot be meant as periods
NAME_THE_YEAR = "Count periods from 1, or name period 1's year with 'first_year'."
MOMENT = 1e-6  # in years; times that differ by less are the same


@dataclass(frozen=True)
class YearGrid:
    """Each method takes a period or a year, and returns a period. A year that is over before period 1 is period 0."""

    first_year: float | None = None
    edges: tuple[float, ...] = (
        0.0,
    )  # the years from the beginning of period 1 to each period's, and to the last's end

    def is_year(self, date: int) -> bool:
        return self.first_year is not None and 1000 < date < YEARS.stop

    def first_from(self, date: int) -> int:
        """The first period that begins no sooner than the date does."""
        if not self.is_year(date):
            return date
        return math.ceil(self._periods_before(date) - MOMENT) + 1 if self._since_start(date) > -MOMENT else 0

    def last_by(self, date: int) -> int:
        """The last period that ends no later than the date does; or period 1, if the date ends within that."""
        if not self.is_year(date):
            return date
        return max(math.floor(self._periods_before(date + 1) + MOMENT), int(self._since_start(date + 1) > MOMENT))

    def beginning_with(self, date: int) -> int:
        """The same as `first_from`. Raises ValueError for a year that begins within a period."""
        period = self.first_from(date)
        if self.is_year(date) and 1 < period <= len(self.edges) and period - 1 - self._periods_before(date) > MOMENT:
            begin, end = ((self.first_year or 0) + each for each in self.edges[period - 2 : period])
            raise ValueError(
                f"{date} begins within period {period - 1}, which runs from {begin:g} to {end:g}, and a period has one "
                "value. Use a year with which a period begins, or the period's number"
            )
        return period

    def _since_start(self, year: int) -> float:
        return year - (self.first_year or 0)

    def _periods_before(self, year: int) -> float:
        """After the last period, each year counts as one."""
        since = self._since_start(year)
        return float(np.interp(since, self.edges, range(len(self.edges)))) + max(since - self.edges[-1], 0)
