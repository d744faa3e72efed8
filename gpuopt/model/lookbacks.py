"""`previous` and `cumulative` as state variables; or as plain numbers, where no plan changes what they look back on."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from gpuopt.expressions.arithmetic import Arithmetic
from gpuopt.expressions.terms import (
    Cumulative,
    Depreciation,
    Leaf,
    Name,
    Opening,
    Previous,
    Series,
    Term,
    call,
    rewritten,
    walk,
)
from gpuopt.study.calendar import Calendar
from gpuopt.study.history import LookbackKey, history_of, key_of
from gpuopt.study.references import FIXED_KINDS, resolve
from gpuopt.study.schema import Spec
from gpuopt.study.states import StateVariable
from gpuopt.support.arrays import Floats

Lookback = Previous | Cumulative


class Lookbacks:
    """`states` grows as terms are lowered. Equal lookbacks share one."""

    def __init__(self, spec: Spec, calendar: Calendar) -> None:
        self._spec, self._calendar = spec, calendar
        self._is_first = Series((calendar.period <= 1).astype(np.float64))
        self._history, self._openings = history_of(spec), dict[LookbackKey, Opening]()
        self.states: list[StateVariable] = []

    def lowered(self, term: Term, owner: str) -> Term:
        """The term with no lookback left. A new state is named after its `owner`."""
        return rewritten(term, lambda leaf: self._of_leaf(leaf, owner))

    def _of_leaf(self, leaf: Leaf, owner: str) -> Term:
        if not isinstance(leaf, Lookback):
            return leaf
        if (within := self._fixed_lookbacks(leaf)) is not None:
            return Series(_worked_out(self._spec, self._calendar, within)[leaf])
        now = self.lowered(leaf.of, owner)
        if is_new := (key := key_of(leaf)) not in self._openings:
            self._openings[key] = Opening(self._name(leaf, owner))
        opening = self._openings[key]
        update = now if isinstance(leaf, Previous) else call("add", opening, now)
        self.states += [StateVariable(opening.state, 0.0, update)] * is_new
        if isinstance(leaf, Cumulative):
            return call("add", update, self._history[key]) if key in self._history else update
        first = self._history.get(key, leaf.first)
        return opening if first == 0 else call("where", self._is_first, self.lowered(first, owner), opening)

    def _name(self, lookback: Lookback, owner: str) -> str:
        name = f"{owner}: {type(lookback).__name__.lower()}"
        taken = sum(str(each.state).startswith(name) for each in self._openings.values())
        return f"{name} {taken + 1}" if taken else name

    def _fixed_lookbacks(self, lookback: Lookback) -> list[Lookback] | None:
        """This one and all that it reads, through any quantities. None if a plan changes any of them."""
        parts: dict[Term, None] = {}
        waiting: list[Term] = [lookback]
        while waiting:
            for part in (each for each in walk(waiting.pop()) if each not in parts):
                parts[part] = None
                if isinstance(part, Name) and part.dotted in self._spec.quantities:
                    waiting.append(self._spec.quantities[part.dotted].value.term)
                elif isinstance(part, Depreciation | Opening) or (
                    isinstance(part, Name) and resolve(self._spec, part.dotted).kind not in FIXED_KINDS
                ):
                    return None
        return [part for part in parts if isinstance(part, Lookback)]


class _AllPeriods(Arithmetic):
    """Terms that no plan changes, in the periods 0..T at once, given what each `previous` looks back on."""

    def __init__(self, spec: Spec, calendar: Calendar, before: Mapping[Hashable, Floats]) -> None:
        self._spec, self._calendar, self._before, self._history = spec, calendar, before, history_of(spec)

    def look_up(self, dotted: str) -> Any:
        if dotted in self._spec.quantities:
            return self.fold(self._spec.quantities[dotted].value.term)
        return self._calendar.series(resolve(self._spec, dotted))

    def by_date(self, term: Term) -> Floats:
        return self.fold(term) + 0 * self._calendar.period

    def leaf(self, leaf: Leaf) -> Any:
        is_production = self._calendar.period > 0
        match leaf:
            case Previous(_, first):
                first = self._history.get(key_of(leaf), first)
                return np.where(self._calendar.period <= 1, self.fold(first), np.roll(self._before[leaf], 1, axis=-1))
            case Cumulative(of):
                now = self.by_date(of)
                so_far = np.where(is_production, np.where(is_production, now, 0).cumsum(axis=-1), now)
                return so_far + self._history.get(key_of(leaf), 0)
        return super().leaf(leaf)


def _worked_out(spec: Spec, calendar: Calendar, lookbacks: list[Lookback]) -> dict[Lookback, Floats]:
    """They may read each other, so each pass settles one more period."""
    before: dict[Hashable, Floats] = {each: 0 * calendar.period for each in lookbacks if isinstance(each, Previous)}
    for _ in range(spec.periods):
        values = _AllPeriods(spec, calendar, before)
        found: dict[Hashable, Floats] = {each: values.by_date(each.of) for each in lookbacks if each in before}
        if all(np.array_equal(found[each], before[each], equal_nan=True) for each in found):
            break
        before = found
    return {each: _AllPeriods(spec, calendar, before).by_date(each) for each in lookbacks}
