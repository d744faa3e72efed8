"""The linear rows that take the place of a study's canonical terms. Every plan keeps them;
docs/explanation/envelopes.md says why.

A hinge, a step or a product becomes a variable of its own, in each period and scenario. Its rows hold it from the side
on which the objective could gain by its being wrong.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from gpuopt.bound.envelope.extremes import Extremes, NoEnvelope
from gpuopt.expressions.intervals import Interval, times
from gpuopt.expressions.terms import Opening
from gpuopt.model.canonical.forms import (
    ONE,
    Atom,
    CanonicalForm,
    Curve,
    EventCost,
    Hinge,
    Product,
    Step,
    alone,
    atoms_within,
    fixed,
    is_flow,
    is_units,
)
from gpuopt.model.canonical.objective import Charge, Objective
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Bools, Floats

_MOST_STRAY = 2e-3  # of all that a ratio's excess could come to; with more, its row would hold nothing


@dataclass(frozen=True)
class Excess:
    """The variable of what a capacity is exceeded by, less its overflow."""

    row: int


@dataclass(frozen=True)
class Overflow:
    """A form of flows, counting only the share of the period's flow that lies beyond all that a capacity can be."""

    row: int
    of: CanonicalForm


@dataclass
class Row:
    """form <= 0, or else each unit costs `top`."""

    form: CanonicalForm
    top: Floats  # (T,)
    limit: int | None = None  # of the study, whose shadow price it adds to
    scale: Any = 1  # of that shadow price, by period
    is_tied: bool = False  # whether its multiplier makes sense only beside a variable's


@dataclass(frozen=True)
class _Capacity:
    row: int
    flows: CanonicalForm
    most: Floats  # (P, T) with every purchase made; infinite where it does not apply
    spill: CanonicalForm  # flows <= most + spill
    is_bought: bool


@dataclass
class _UpperBound:
    """A form is at most `most` plus `times` the capacity's spill."""

    most: Floats  # (P, T)
    times: Any = 0
    capacity: _Capacity | None = None
    spill: CanonicalForm = field(default_factory=CanonicalForm)


class Rows:
    """The rows begin with one for each of the study's limits, and one for any tax."""

    def __init__(
        self, problem: Problem, objective: Objective, extremes: Extremes, curves: Mapping[Curve, Interval]
    ) -> None:
        """`curves` has the least and the most of each curve's factor."""
        self._problem, self._extremes, self._curves = problem, extremes, curves
        self._shape, limits = (problem.spec.paths, problem.periods), len(problem.model.limits)
        self._range_of_atom = cache(self._work_out_range)
        self._state_ranges: dict[Opening, Interval] = {}
        self.cash, self.updates = objective.cash, objective.updates
        self.rows = [
            Row(each.excess, self._lowest(each.cost), row if row < limits else None)
            for row, each in enumerate(objective.charges)
        ]
        self.variables: dict[Atom, Floats] = {}  # the most that each can be, (P, T); outer ones first
        self.own_rows: dict[Atom, list[int]] = {}
        self.off_rows: dict[Step, int] = {}  # that keep a step's form from rising above 0 while it is off
        self._capacities = [
            found
            for row, each in enumerate(objective.charges)
            if not each.denominator and (found := self._capacity(row))
        ]
        self._overflows: list[tuple[int, _Capacity, Bools]] = []  # a ratio's row, its capacity and where that binds
        for row, charge in enumerate(objective.charges):
            if charge.denominator:
                self._charge_ratio(row, charge, charge.denominator)
        for atom in atoms_within(*self.forms):
            if isinstance(atom, Hinge):
                self._hold_hinge(atom)
            elif isinstance(atom, Product):
                self._hold_product(atom)
            elif isinstance(atom, Step):
                self._hold_step(atom)
        for capacity in self._capacities:
            self._add_excess(capacity)

    @property
    def forms(self) -> list[CanonicalForm]:
        """The cash, the rows and the states' updates."""
        return [self.cash, *(row.form for row in self.rows), *self.updates.values()]

    def gain(self, atom: Atom) -> Interval:
        """The least and the most that a unit of an atom adds to the Lagrangian, at any multipliers. Through a state,
        that is taken to be anything."""
        if any(atom in update for update in self.updates.values()):
            return np.array(-np.inf), np.array(np.inf)
        low = high = self.cash[atom]
        for row in self.rows:
            least, most = times((0, row.top), (-row.form[atom],) * 2)
            low, high = low + least, high + most
        return low, high

    def with_overflows(self) -> tuple[CanonicalForm, list[Row]]:
        """The cash and the rows, once each soft capacity that caps a ratio's denominator may overflow."""
        cash, rows = self.cash, [replace(row) for row in self.rows]
        for place, capacity, binds in self._overflows:
            rows[place].form -= CanonicalForm({Overflow(capacity.row, rows[place].form.varying): binds})
        for own, flows in {capacity.row: capacity.flows for _, capacity, _ in self._overflows}.items():
            overflow, applies = alone(Overflow(own, flows)), rows[own].top > 0
            cash -= overflow * rows[own].top
            for place, row in enumerate(rows):
                row.form += overflow * (-1.0 * applies if place == own else row.form[Excess(own)])
        return cash, rows

    def _lowest(self, cost: Floats) -> Floats:
        return np.maximum(np.broadcast_to(cost, self._shape).min(axis=0), 0)

    def _add(self, atom: Atom, form: CanonicalForm, top: Any, limit: int | None = None) -> None:
        """A row that holds a variable, unless its multiplier could only be 0."""
        if (top := np.maximum(np.broadcast_to(top, self._shape).max(axis=0), 0)).any():
            self.own_rows.setdefault(atom, []).append(len(self.rows))
            self.rows.append(Row(form, top, limit, is_tied=not isinstance(atom, Excess)))

    def _range(self, form: CanonicalForm) -> Interval:
        low, high = self._extremes.range_of(form.only(is_flow))
        for atom in form.only(lambda atom: not is_flow(atom)):
            least, most = times(self._range_of_atom(atom), (form[atom],) * 2)
            low, high = low + least, high + most
        return low, high

    def _work_out_range(self, atom: Any) -> Interval:
        match atom:
            case Hinge(of):
                return 0, np.maximum(self._range(of)[1], 0)
            case Product(count, other):
                return 0, self._range(alone(count))[1] * self._range(alone(other))[1]
            case Curve():
                return times(self._curves[atom], self._range(alone(atom.arriving)))
            case Step():
                return 0, 1
            case Opening():
                return self._range_of_state(atom)
        if atom == ONE:
            return 1, 1
        matrices, option = self._problem.model.purchases, list(self._problem.spec.capex).index(atom.subject)
        most = matrices.in_service(matrices.most)[option]
        if matrices.once[option]:
            most = most.clip(max=matrices.initial[option] + 1)
        return matrices.in_service(matrices.fewest)[option], most

    def _range_of_state(self, atom: Opening) -> Interval:
        """The states may read each other, so each pass settles one more period. In period 1 they count as constants."""
        ranges = self._state_ranges
        if not ranges:
            ranges |= dict.fromkeys(self.updates, (0, 0))
            for _ in range(self._problem.periods - 1):
                closing = {state: self._range(update) for state, update in self.updates.items()}
                for state, ends in closing.items():
                    low, high = (np.pad(np.broadcast_to(end, self._shape), ((0, 0), (1, 0)))[:, :-1] for end in ends)
                    ranges[state] = low, high
                self._range_of_atom.cache_clear()
        return ranges[atom]

    def _capacity(self, row: int) -> _Capacity | None:
        """The row as a cap on some flows, if it is one."""
        form, top = self.rows[row].form, self.rows[row].top
        flows, level = form.only(is_flow), form.only(lambda atom: not is_flow(atom)) * -1
        if not flows or not all(is_units(atom) or isinstance(atom, Step) for atom in level.varying):
            return None
        most = np.where(top > 0, np.maximum(self._range(level)[1], 0), np.inf)
        spill = CanonicalForm({Excess(row): (top > 0) & np.isfinite(top)})
        return _Capacity(row, flows, most, spill, is_bought=bool(level.varying))

    def _upper_bound(self, form: CanonicalForm) -> _UpperBound:
        """The lowest that any capacity gives. In a period in which all the rock there is would give less, that."""
        whole, flows = self._range(form)[1], form.only(is_flow)
        best, rest = _UpperBound(whole), self._range(form - flows)[1]
        for capacity in self._capacities if flows else ():
            if 0 < (ratio := self._extremes.most_ratio(flows, capacity.flows)) < np.inf:
                most = np.minimum(rest + ratio * capacity.most, whole)
                if most.sum() < best.most.sum():
                    factor = ratio * (most < whole)
                    best = _UpperBound(most, factor, capacity, capacity.spill * factor)
        return best

    def _charge_ratio(self, row: int, charge: Charge, denominator: CanonicalForm) -> None:
        """A unit of the cleared excess costs least when the denominator is at its most."""
        upper_bound, own = self._upper_bound(denominator), self.rows[row]
        if stray := self._extremes.most_without(own.form.varying, denominator):  # with no denominator, it is free
            if stray > _MOST_STRAY * np.abs(self._range(own.form.varying)).max():
                names = " and ".join(dict.fromkeys(flow.attribute for flow in denominator))
                raise NoEnvelope(f"a ratio is limited whose denominator, of '{names}', is 0 in much of the rock")
            own.form -= fixed(stray)
        most = upper_bound.most.max(axis=0) + charge.guard
        own.scale = np.maximum(most, 1e-6 * most.max() or 1)
        own.top = own.top / own.scale
        if upper_bound.capacity and upper_bound.spill and np.isfinite(own.top).all():
            self._overflows.append((row, upper_bound.capacity, upper_bound.times > 0))

    def _hold_hinge(self, atom: Hinge) -> None:
        low, high = self.gain(atom)
        if (high <= 0).all() and not any(atom in row.form for row in self.rows):
            cost = np.broadcast_to(-low, self._shape)
            top = cost.max(axis=0)
            self.cash = self.cash.without(atom)
            self.rows.append(Row(atom.of * (cost / np.where(top > 0, top, 1)), top))
            return
        self.variables[atom] = self._range_of_atom(atom)[1]
        self._add(atom, atom.of - alone(atom), -low)
        if (high > 0).any():
            least, upper_bound = self._range(atom.of)[0], self._upper_bound(atom.of)
            width, floor = upper_bound.most - least, np.maximum(least, 0)
            slope = (np.maximum(upper_bound.most, 0) - floor) / np.where(width > 0, width, np.inf)
            secant = fixed(floor) + (atom.of - fixed(least)) * slope + upper_bound.spill * (1 - slope)
            self._add(atom, alone(atom) - secant, high)

    def _hold_product(self, atom: Product) -> None:
        """McCormick's envelope."""
        (low, high), count, other, own = self.gain(atom), alone(atom.count), alone(atom.other), alone(atom)
        most, upper_bound = self._range(count)[1], self._upper_bound(other)
        self.variables[atom] = self._range_of_atom(atom)[1]
        self._add(atom, (other - upper_bound.spill) * most - (fixed(most) - count) * upper_bound.most - own, -low)
        self._add(atom, own - other * most, high)
        self._add(atom, own - count * upper_bound.most - upper_bound.spill * most, high)

    def _hold_step(self, atom: Step) -> None:
        (low, high), (least, most), is_on = self.gain(atom), self._range(atom.of), alone(atom)
        has_event = any(isinstance(each, EventCost) and each.step == atom for each in self.cash)
        if (high > 0).any() and (least < 0).any():
            self._add(atom, (fixed(1) - is_on) * np.minimum(least, 0) - atom.of, np.inf)
        if (low < 0).any() or has_event:
            self.off_rows[atom] = len(self.rows)
            self._add(atom, atom.of - is_on * np.maximum(most, 0), np.inf)
            if atom.counts_flows:
                scaled = [capacity for capacity in self._capacities if self._scale_capacity(capacity, atom)]
                upper_bound = self._upper_bound(atom.of)
                if (shared := upper_bound.capacity) and not any(each is shared for each in scaled):
                    form = atom.of - is_on * np.maximum(upper_bound.most, 0) - upper_bound.spill
                    top = np.where(upper_bound.times > 0, self.rows[shared.row].top, 0) / upper_bound.times.max()
                    self._add(Excess(shared.row), form, top)

    def _scale_capacity(self, capacity: _Capacity, atom: Step) -> bool:
        """A capacity whose flows stop with the step is only there in proportion to it. Returns whether they do."""
        own, ratio = self.rows[capacity.row], self._extremes.most_ratio(capacity.flows, atom.of.varying)
        if not 0 < ratio < np.inf:
            return False
        level = own.form.only(lambda each: not is_flow(each)) * -1
        is_free = ONE in level and ONE not in atom.of and all((level[each] >= 0).all() for each in level)
        if is_free:
            own.form += (fixed(1) - alone(atom)) * level[ONE]
        if capacity.is_bought or not is_free:
            most = alone(atom) * np.where(own.top > 0, capacity.most, 0) - fixed(ratio * atom.of[ONE])
            self._add(Excess(capacity.row), capacity.flows - most - capacity.spill, own.top, own.limit)
        return True

    def _add_excess(self, capacity: _Capacity) -> None:
        """Where other rows count on a capacity's excess, it needs a variable."""
        atom, own = Excess(capacity.row), self.rows[capacity.row]
        if any(atom in row.form for row in self.rows):
            self.variables[atom] = np.maximum(self._range(own.form)[1], 0)
            self.own_rows[atom] = [capacity.row, *self.own_rows.get(atom, ())]
            own.form -= capacity.spill
            self.cash -= capacity.spill * np.where(np.isfinite(own.top), own.top, 0)
