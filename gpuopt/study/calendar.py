"""Everything that depends on the period alone, as arrays over the periods 0..T."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from gpuopt.expressions.arithmetic import compute
from gpuopt.expressions.terms import ByPeriod, Series, Term, call, has_lookback, names, text_tests
from gpuopt.study.references import FIXED_KINDS, Reference, resolve
from gpuopt.study.schema import Spec
from gpuopt.study.validation import Section
from gpuopt.study.values import Count, Number, PerPeriod, Timeline
from gpuopt.study.years import MOMENT, YearGrid
from gpuopt.support.arrays import Bools, Floats, Ints

_SHORTEST, _LONGEST = 0.001, 100  # of a period, in years
_PARTS = {2: "H", 4: "Q", 12: "M"}  # of a year


class Calendar:
    """How long each period is, and what its money counts for. Period 0 ends as production begins."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self.period = np.arange(spec.periods + 1.0)
        self.length = np.append(1.0, period_lengths(spec.period_length, spec.periods))  # in years
        self.years = years = _edges(self.length[1:])  # from the beginning of period 1 to each one's end
        self.begins = np.append(-1.0, years[:-1])  # and to its beginning
        risk_rate = spec.discount_rate if spec.risk_discount_rate is None else spec.risk_discount_rate
        self.discount: Floats = (1 + spec.discount_rate) ** -years
        self.risk_discount: Floats = (1 + risk_rate) ** -years
        # From each period's end to that of the next. What follows the last period is paid a year later.
        self.next_discount: Floats = (1 + spec.discount_rate) ** -np.append(self.length[1:], 1)
        self.constants = {name: self.values(timeline) for name, timeline in spec.constants.items()}

    @property
    def is_yearly(self) -> bool:
        """Whether every period is a year, and a whole one of the calendar's if they are named."""
        return bool((self.length == 1).all()) and (self._spec.first_year or 0) % 1 == 0

    @property
    def year_grid(self) -> YearGrid:
        return YearGrid(self._spec.first_year, tuple(self.years.tolist()))

    @property
    def names(self) -> list[str]:
        """What the periods 0..T + 1 are called."""
        if self.is_yearly:
            return [f"{(self._spec.first_year or 1) + period - 1:.0f}" for period in range(len(self.period) + 1)]
        first, prefix = (self._spec.first_year, "") if self._spec.first_year else (1 + self._spec.past.years, "Y")
        spans = zip((first + self.begins[1:]).tolist(), self.length[1:].tolist(), strict=True)
        return ["Start", *(prefix + _name(*each) for each in spans), "After"]

    def period_at(self, share: Floats) -> Ints:
        """The production period, from 0, that is under way when so much of the whole time has passed."""
        return np.searchsorted(self.years[1:-1], share * self.years[-1] + 1e-9)

    def for_the_period(self, yearly: Term) -> Term:
        return call("multiply", yearly, Series(self.length)) if self._spec.period_length else yearly

    def whole_per_period(self, yearly: int) -> Ints:
        """(T,): a yearly count, such as of benches, for each period's length and rounded up."""
        return np.ceil(yearly * self.length[1:] - MOMENT).astype(np.int64).clip(min=1)

    @property
    def discount_by_date(self) -> Floats:
        """(T + 1,): the factor for each period that a schedule can give a block. Never counts as the last period."""
        return np.append(self.discount[1:], self.discount[-1])

    def paid_next(self, discounted: Floats) -> Floats:
        """For each period, the discounted payment of the one after it. `discounted` ends on period T."""
        return np.concatenate([discounted[..., 1:], discounted[..., -1:] * self.next_discount[-1]], axis=-1)

    def term(self, timeline: Timeline | None) -> ByPeriod:
        """A setting as one term, which is 0 where the setting is none."""
        return ByPeriod(tuple(timeline.pieces(self._spec.periods)) if timeline else ())

    def values(self, timeline: Timeline) -> Floats:
        """(T + 1,): a setting that is made of constants and the period, with 0 where it is none. An uncertain one is
        (paths, T + 1)."""
        if timeline.paths:
            return np.pad(timeline.paths, ((0, 0), (1, 0)), mode="edge")[:, : len(self.period)]
        return compute(self.term(timeline), self._look_up) + np.zeros_like(self.period)

    def is_fixed(self, timeline: Timeline) -> bool:
        """Whether a setting is made of constants and the period alone."""
        kinds = {resolve(self._spec, name).kind for term in timeline.terms for name in names(term)}
        return kinds <= set(FIXED_KINDS) and not any(map(has_lookback, timeline.terms))

    def series(self, name: Reference) -> Floats:
        """(T + 1,), or (paths, T + 1): the values of a name of one of FIXED_KINDS."""
        if name.kind == "constant":
            return self.constants[name.subject]
        return self.length if name.kind == "length" else np.maximum(self.period, 1)

    def given(self, timeline: Timeline) -> Bools:
        """(T + 1,): the periods in which neither the setting nor a constant in it is none."""
        given = np.zeros(len(self.period), dtype=bool)
        for holds, term in timeline.pieces(self._spec.periods):
            used = [self.given(self._spec.constants[name]) for name in names(term) if name in self._spec.constants]
            given |= np.logical_and.reduce([holds, *used])
        return given

    def _look_up(self, name: str) -> Any:
        return self.series(resolve(self._spec, name))


def beginnings(*specs: Spec) -> list[float]:
    """When each study's period 1 begins, on one clock: by their first years if all have one, and else by their past."""
    years = [spec.first_year for spec in specs if spec.first_year]
    return years if len(years) == len(specs) else [spec.past.years for spec in specs]


def period_lengths(timeline: Timeline | None, periods: int) -> Floats:
    """(T,). Raises ValueError, with the key and the cure, unless each is a plain length in years."""
    lengths = np.ones(periods + 1) if timeline is None else np.full(periods + 1, np.nan)
    for holds, term in timeline.pieces(periods) if timeline else ():
        if names(term) or text_tests(term) or has_lookback(term):
            raise ValueError("period_length: it cannot use names. Write years as numbers, such as 0.25 or 1/12.")
        lengths[holds] = compute(term, float)
    if (is_odd := ~((lengths[1:] >= _SHORTEST) & (lengths[1:] <= _LONGEST))).any():
        length, period = lengths[1:][is_odd][0], is_odd.argmax() + 1
        found = "has none" if np.isnan(length) else f"is {length:g} years long"
        raise ValueError(f"period_length: period {period} {found}. Give it {_SHORTEST:g} to {_LONGEST} years.")
    return lengths[1:]


def year_grid_of(written: Any) -> YearGrid:
    """That of a study which has not been checked yet. Where it has a fault, the check will name it."""
    try:
        head = _Head.model_validate({key: written[key] for key in _Head.model_fields if key in written})
        if not (head.first_year and (given := head.period_length)):
            is_offset = (head.first_year or 0) % 1 > 0
            return YearGrid(head.first_year, tuple(range(is_offset * head.periods + 1)))
        # The period with which a year begins depends on the lengths before it.
        steps, grid = [], YearGrid(head.first_year)
        for date, formula in given.steps:
            steps.append((grid.first_from(date), formula))
            lengths = period_lengths(Timeline(None, tuple(sorted(dict(steps).items()))), head.periods)
            grid = YearGrid(head.first_year, tuple(_edges(lengths).tolist()))
    except (ValueError, TypeError):
        return YearGrid()
    return grid


class _Head(Section):
    periods: Annotated[Count, Field(le=1000)] = 1
    first_year: Number | None = None
    period_length: PerPeriod | None = None


def _edges(lengths: Floats) -> Floats:
    return np.append(0.0, lengths).cumsum().round(12)  # twelve months are then exactly a year


def _name(begin: float, length: float) -> str:
    def is_whole(number: float) -> bool:
        return abs(number - round(number)) < 1e-3

    year = math.floor(begin + 1e-3)
    if is_whole(begin) and is_whole(length) and length > 0.5:
        return f"{year}" + f"\N{EN DASH}{year + round(length) - 1}" * (round(length) > 1)
    for parts, letter in _PARTS.items():
        if abs(length * parts - 1) < 1e-2 and is_whole(begin * parts):
            return f"{year} {letter}{round((begin - year) * parts) + 1}"
    return f"{begin:.2f}\N{EN DASH}{begin + length:.2f}"
