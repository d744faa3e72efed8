"""Whether a longer haul can only lose value. Then the least hauls give a bound on every design."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from gpuopt.expressions.algebra import Algebra
from gpuopt.expressions.functions import FUNCTIONS
from gpuopt.expressions.intervals import UNLIMITED, Interval, Intervals, times
from gpuopt.expressions.terms import Event, Leaf, Name, Opening, Series
from gpuopt.model.model import Model
from gpuopt.problem.problem import Problem
from gpuopt.study.references import FIXED_KINDS, resolve

_NONE: Interval = 0.0, 0.0
_INTERVALS = Intervals()


def why_hauls_may_gain(problem: Problem) -> str | None:
    """The reason why the least hauls give no bound, if there is one."""
    for deposit in problem.deposits:
        for place, column in enumerate(deposit.haulage.columns if deposit.haulage else ()):
            assert deposit.haulage
            name, rates = list(problem.spec.attributes)[column], deposit.haulage.terms[1:, :, place]
            change = -np.inf if rates.min() < 0 else 0.0, np.inf if rates.max() > 0 else 0.0
            if key := _Effects(problem.model, name, change).possible_gain():
                return f"{key} might gain by a longer haul, through the attribute '{name}'"
    return None


class _Effect(NamedTuple):
    value: Interval
    change: Interval  # as a block's haul grows


def _is_none(change: Interval) -> bool:
    return not (np.any(change[0]) or np.any(change[1]))


class _Effects(Algebra[_Effect]):
    """Every flow of the attribute changes one way, since shares are never negative."""

    def __init__(self, model: Model, attribute: str, change: Interval) -> None:
        self._model, self._attribute, self._change = model, attribute, change
        self._quantities: dict[str, _Effect] = {}
        self._states: dict[Hashable, Interval] = dict.fromkeys((each.key for each in model.memories), _NONE)
        for _ in range(2 * len(model.memories) + 1):  # each end of each state can open once
            changed = {each.key: self._widened(each.key, self.fold(each.update).change) for each in model.memories}
            if changed == self._states:
                break
            self._states, self._quantities = changed, {}

    def possible_gain(self) -> str | None:
        """The key of the first part of the objective that could rise. Tax never takes back more than a cost."""
        model = self._model
        for (location, attribute), recovery in model.recoveries.items():
            if attribute == self._attribute or not _is_none(self.fold(recovery).change):
                return f"locations.{location}.recovery.{attribute}"
        for term in model.before_tax:
            if np.max(self.call("multiply", self.fold(term.price), self.leaf(Name(term.quantity))).change[1]) > 0:
                return f"quantities.{term.quantity}.price"
        for limit in model.limits:
            excess = self.call("subtract", self.leaf(Name(limit.quantity)), self.fold(limit.level))
            is_eased = np.min(times(excess.change, (limit.sign, limit.sign))[0]) < 0
            if is_eased or not _is_none(self.fold(limit.cost).change):
                return f"quantities.{limit.quantity}.{limit.side}"
        return None

    def number(self, value: float) -> _Effect:
        return _Effect((value, value), _NONE)

    def leaf(self, leaf: Leaf) -> _Effect:
        match leaf:
            case Series(values):
                return _Effect((values, values), _NONE)
            case Opening(state):
                is_stock = getattr(state, "attribute", None) == self._attribute
                return _Effect(UNLIMITED, self._change if is_stock else self._states.get(state, _NONE))
            case Event(_, condition):
                return _Effect((0, 1), _NONE if _is_none(self.fold(condition).change) else UNLIMITED)
            case Name(dotted):
                return self._named(dotted)
        return _Effect(UNLIMITED, _NONE)

    def call(self, function: str, *arguments: _Effect) -> _Effect:
        values, changes = zip(*arguments, strict=True)
        value, is_still = _INTERVALS.call(function, *values), [_is_none(each) for each in changes]
        if all(is_still):
            return _Effect(value, _NONE)
        if function in ("add", "subtract", "negative"):
            return _Effect(value, _INTERVALS.call(function, *changes))
        if function == "multiply":
            return _Effect(value, _INTERVALS.call("add", times(changes[0], values[1]), times(values[0], changes[1])))
        if function == "divide" and is_still[1]:
            return _Effect(value, _INTERVALS.call(function, changes[0], values[1]))
        if function == "where" and is_still[0]:
            return _Effect(value, _INTERVALS.call(function, values[0], *changes[1:]))
        if FUNCTIONS[function].is_rising:
            ends = (times(each, (0, np.inf)) for each in changes)
            return _Effect(value, tuple(sum(each) for each in zip(*ends, strict=True)))  # type: ignore[arg-type]
        return _Effect(value, UNLIMITED)

    def interpolation(self, x: _Effect, xs: tuple[float, ...], ys: tuple[float, ...]) -> _Effect:
        slopes = np.append(np.diff(ys) / np.diff(xs), 0)
        return _Effect(_INTERVALS.interpolation(x.value, xs, ys), times(x.change, (slopes.min(), slopes.max())))

    def _named(self, dotted: str) -> _Effect:
        model = self._model
        if dotted in model.quantities:
            if dotted not in self._quantities:
                self._quantities[dotted] = self.fold(model.quantities[dotted])
            return self._quantities[dotted]
        reference = resolve(model.spec, dotted)
        if reference.kind in FIXED_KINDS:
            return self.leaf(Series(model.calendar.series(reference)))
        return _Effect(UNLIMITED, self._change if reference.attribute == self._attribute else _NONE)

    def _widened(self, state: Hashable, change: Interval) -> Interval:
        low, high = self._states[state]
        return -np.inf if np.min(change[0]) < 0 else low, np.inf if np.max(change[1]) > 0 else high
