"""Everything that depends on the period alone, as arrays over the periods 0..T."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuopt.expressions.arithmetic import compute
from gpuopt.expressions.parser import Term, names
from gpuopt.study.cost_lines import works
from gpuopt.study.schema import Spec
from gpuopt.study.values import Timeline
from gpuopt.support.arrays import Bools, Floats


@dataclass(frozen=True)
class Limit:
    """One side of a quantity's limits."""

    quantity: str
    side: str  # "min" or "max"
    level: Timeline
    cost: Timeline | None
    hard: bool
    applies: Bools  # (T,) periods 1..T
    condition: Term | None  # of `only_while`: where this is 0, the limit does not apply either

    @property
    def sign(self) -> float:
        """The limit is missed where sign * (value - level) is positive."""
        return 1.0 if self.side == "max" else -1.0


class Calendar:
    """A study's discount factors, constants and limits by period."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.period = np.arange(spec.periods + 1.0)
        risk_rate = spec.discount_rate if spec.risk_discount_rate is None else spec.risk_discount_rate
        self.discount: Floats = (1 + spec.discount_rate) ** -self.period
        self.risk_discount: Floats = (1 + risk_rate) ** -self.period
        self.constants = {name: self.values(timeline) for name, timeline in spec.constants.items()}
        self.limits = [
            Limit(name, side, level, cost, quantity.hard, self.given(level)[1:], works(spec, place) if place else None)
            for name, quantity in spec.quantities.items()
            for place in [quantity.only_while]
            for side, level, cost in (
                ("min", quantity.min, quantity.shortage_cost),
                ("max", quantity.max, quantity.surplus_cost),
            )
            if level
        ]
        self.has_hard_limits = any(limit.hard for limit in self.limits)

    def values(self, timeline: Timeline) -> Floats:
        """(T + 1,): a setting that is made of constants and the period, with 0 where it is none. An uncertain one is
        (paths, T + 1)."""
        if timeline.paths:
            return np.pad(timeline.paths, ((0, 0), (1, 0)), mode="edge")[:, : len(self.period)]
        values = np.zeros_like(self.period)
        for holds, term in timeline.pieces(self.spec.periods):
            values = np.where(holds, compute(term, self._look_up), values)
        return values

    def is_fixed(self, timeline: Timeline) -> bool:
        """Whether a setting is made of constants and the period alone."""
        return all(name in self.constants or name == "period" for term in timeline.terms for name in names(term))

    def given(self, timeline: Timeline) -> Bools:
        """(T + 1,): the periods in which neither the setting nor a constant in it is none."""
        given = np.zeros(len(self.period), dtype=bool)
        for holds, term in timeline.pieces(self.spec.periods):
            used = [self.given(self.spec.constants[name]) for name in names(term) if name in self.spec.constants]
            given |= np.logical_and.reduce([holds, *used])
        return given

    def _look_up(self, name: str) -> Any:
        return np.maximum(self.period, 1) if name == "period" else self.constants[name]
