"""Everything that depends on the period alone, as arrays over the periods 0..T."""

from typing import Any

import numpy as np

from gpuopt.expressions.arithmetic import compute
from gpuopt.expressions.terms import ByPeriod, has_lookback, names
from gpuopt.study.references import FIXED_KINDS, Reference, resolve
from gpuopt.study.schema import Spec
from gpuopt.study.values import Timeline
from gpuopt.support.arrays import Bools, Floats


class Calendar:
    """How long each period is, and what its money counts for. Period 0 ends as production begins."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self.period = np.arange(spec.periods + 1.0)
        self.length = np.ones_like(self.period)  # in years
        self.years = years = self.length.cumsum() - self.length[0]  # from the beginning of period 1 to each one's end
        risk_rate = spec.discount_rate if spec.risk_discount_rate is None else spec.risk_discount_rate
        self.discount: Floats = (1 + spec.discount_rate) ** -years
        self.risk_discount: Floats = (1 + risk_rate) ** -years
        # From each period's end to that of the next. What follows the last period is paid a year later.
        self.next_discount: Floats = (1 + spec.discount_rate) ** -np.append(self.length[1:], 1)
        self.constants = {name: self.values(timeline) for name, timeline in spec.constants.items()}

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
