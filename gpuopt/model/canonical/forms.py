"""Expressions as sums: each part is a number for every path and period, times an atom.

An atom is ONE, a flow or a count of units (a `Reference`), a state variable as the period begins (an `Opening`), the
`Depreciation`, or one of the canonical terms here, which are not linear.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuopt.expressions.terms import Term
from gpuopt.study.references import Reference
from gpuopt.support.arrays import Floats

Atom = Hashable
ONE: Atom = "1"
_ROUNDING = 1e-12


class CanonicalForm:
    """A sum of atoms. A coefficient is a number, or an array that broadcasts to (P, T)."""

    def __init__(self, parts: Mapping[Any, Any] | None = None) -> None:
        self.parts: dict[Any, Floats] = {
            atom: np.asarray(each, dtype=np.float64) for atom, each in (parts or {}).items() if np.any(each)
        }

    def __getitem__(self, atom: Atom) -> Floats:
        return self.parts.get(atom, np.zeros(()))

    def __iter__(self) -> Iterator[Any]:
        return iter(self.parts)

    def __bool__(self) -> bool:
        return bool(self.parts)

    def __add__(self, other: "CanonicalForm") -> "CanonicalForm":
        """What cancels but for rounding is dropped."""
        parts = {}
        for atom in self.parts | other.parts:
            total = self[atom] + other[atom]
            parts[atom] = np.where(np.abs(total) < _ROUNDING * np.abs(self[atom]), 0, total)
        return CanonicalForm(parts)

    def __sub__(self, other: "CanonicalForm") -> "CanonicalForm":
        return self + other * -1

    def __mul__(self, factor: Any) -> "CanonicalForm":
        return CanonicalForm({atom: each * factor for atom, each in self.parts.items()})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CanonicalForm) and self.parts.keys() == other.parts.keys() and not self - other

    def __hash__(self) -> int:
        return hash(frozenset(self.parts))

    def only(self, is_kept: Callable[[Any], bool]) -> "CanonicalForm":
        return CanonicalForm({atom: each for atom, each in self.parts.items() if is_kept(atom)})

    def without(self, unwanted: Atom) -> "CanonicalForm":
        return self.only(lambda atom: atom != unwanted)

    @property
    def varying(self) -> "CanonicalForm":
        return self.without(ONE)

    @property
    def is_of_flows(self) -> bool:
        """Whether it has flows and nothing else."""
        return bool(self) and all(map(is_flow, self))

    @property
    def is_steady(self) -> bool:
        """Whether it is the same in every path and period."""
        return all(np.ptp(each) == 0 for each in self.parts.values())

    @property
    def leading(self) -> Floats:
        """The coefficient by which forms of one direction are made equal."""
        named = {atom.flow if isinstance(atom, Quotient) else atom: atom for atom in self.varying}
        references = [name for name in named if isinstance(name, Reference)]
        return self[named[min(references, key=lambda name: (is_units(name), name), default=next(iter(named)))]]

    def multiple_of(self, other: "CanonicalForm") -> Floats | None:
        """The factor on the other form that gives this one, if there is one."""
        if not other.varying:
            return None
        atom = next(iter(other.varying))
        factor = self[atom] / np.where(other[atom] == 0, np.inf, other[atom])
        return factor if self == other * factor else None


def fixed(values: Any) -> CanonicalForm:
    """The form of what no plan changes."""
    return CanonicalForm({ONE: values})


def alone(atom: Atom) -> CanonicalForm:
    return CanonicalForm({atom: 1})


@dataclass(frozen=True)
class Hinge:
    """max(of, 0)"""

    of: CanonicalForm


@dataclass(frozen=True)
class Step:
    """1 where `of` is above 0, and 0 where it is below."""

    of: CanonicalForm
    is_strict: bool  # whether it is 0 at 0

    @property
    def counts_flows(self) -> bool:
        """Whether it asks if some flows add up to more than a threshold of 0 or more."""
        flows = self.of.varying
        return flows.is_of_flows and all((flows[atom] >= 0).all() for atom in flows) and bool((self.of[ONE] <= 0).all())

    @property
    def is_any_flow(self) -> bool:
        """Whether it is 0 just when all its flows are."""
        return self.counts_flows and self.is_strict and ONE not in self.of and self.of.is_steady


@dataclass(frozen=True)
class Quotient:
    """A flow over a sum of flows, to which up to `guard` may have been added."""

    flow: Reference
    denominator: CanonicalForm
    guard: float


@dataclass(frozen=True)
class Product:
    """A step or a count of units, times another atom that is never negative."""

    count: Step | Reference
    other: Any


@dataclass(frozen=True)
class Curve:
    """What arrives at a location of one attribute, times a function of the ratios in that blend."""

    location: str
    attribute: str
    factor: Term

    @property
    def arriving(self) -> Reference:
        return Reference("arriving", self.location, self.attribute)


@dataclass(frozen=True)
class EventCost:
    """One of expressions.EVENTS."""

    function: str
    step: Step
    has_begun: bool = False


def is_flow(atom: Atom) -> bool:
    return isinstance(atom, Reference) and atom.kind != "units"


def is_units(atom: Atom) -> bool:
    return isinstance(atom, Reference) and atom.kind == "units"


def inner_atoms(atom: Atom) -> list[Any]:
    """Those that an atom is made of directly. A quotient and a curve count as having none."""
    match atom:
        case Hinge(of) | Step(of):
            return list(of)
        case Product(count, other):
            return [count, other]
        case EventCost(_, step):
            return [step]
    return []


def atoms_within(*forms: CanonicalForm) -> list[Any]:
    """The forms' atoms at any depth, each before those that it is made of."""
    found: dict[Any, None] = {}

    def visit(atom: Atom) -> None:
        if atom not in found:
            for inner in inner_atoms(atom):
                visit(inner)
            found[atom] = None

    for form in forms:
        for atom in form:
            visit(atom)
    return list(found)[::-1]


def has_quotient(form: CanonicalForm) -> bool:
    return any(isinstance(atom, Quotient) for atom in atoms_within(form))


def as_ratio(form: CanonicalForm) -> tuple[CanonicalForm, CanonicalForm, float] | None:
    """The numerator, the denominator and the guard, if the form is quotients of one denominator and nothing else."""
    atoms = list(form)
    if not atoms or not all(isinstance(atom, Quotient) for atom in atoms):
        return None
    if len({(atom.denominator, atom.guard) for atom in atoms}) > 1:
        return None
    return CanonicalForm({atom.flow: form[atom] for atom in atoms}), atoms[0].denominator, atoms[0].guard


def step(form: CanonicalForm, is_strict: bool) -> CanonicalForm:
    """1 where the form is above 0. Equal steps get equal atoms, however they were written."""
    if not form.varying:
        return fixed(form[ONE] > 0 if is_strict else form[ONE] >= 0)
    if form.leading.sum() < 0:
        return fixed(1) - step(form * -1, not is_strict)
    return alone(Step(form * (1 / _size(form)), is_strict))


def hinge(form: CanonicalForm) -> CanonicalForm:
    """max(form, 0). Equal hinges get equal atoms, and those of one direction are never nested."""
    if not form.varying:
        return fixed(np.maximum(form[ONE], 0))
    hinges = [atom for atom in form if isinstance(atom, Hinge)]
    if hinges and all(atom.of.varying == hinges[0].of.varying for atom in hinges):
        slope = form.varying.only(lambda atom: atom not in hinges).multiple_of(hinges[0].of.varying)
        if slope is not None:
            return _hinge_of_broken_line(form, hinges, slope)
    if form.leading.sum() < 0:
        return form + hinge(form * -1)
    return CanonicalForm({Hinge(form * (1 / _size(form))): _size(form)})


def _size(form: CanonicalForm) -> Floats:
    return np.where(form.leading == 0, 1, np.abs(form.leading))


def _hinge_of_broken_line(form: CanonicalForm, hinges: list[Hinge], first_slope: Floats) -> CanonicalForm:
    """The form is a broken line in one direction, x. The result bends at its knots, and where it crosses 0."""
    x, given = hinges[0].of.varying, [*(-each.of[ONE] for each in hinges), *(form[each] for each in hinges)]
    knots, bends = np.split(np.array(np.broadcast_arrays(*given, form[ONE], first_slope)[:-2]), 2)
    order = knots.argsort(axis=0)
    knots, bends = np.take_along_axis(knots, order, 0), np.take_along_axis(bends, order, 0)
    endless = np.full_like(knots[:1], np.inf)
    slopes = first_slope + np.concatenate([0 * bends[:1], bends.cumsum(axis=0)])
    heights = form[ONE] - np.concatenate([0 * bends[:1], (bends * knots).cumsum(axis=0)])  # of each piece, at x = 0
    slopes[np.abs(slopes) < _ROUNDING * np.abs(slopes).max(axis=0)] = 0
    result, last_slope = CanonicalForm(), None
    starts, ends = np.concatenate([-endless, knots]), np.concatenate([knots, endless])
    for slope, height, start, end in zip(slopes, heights, starts, ends, strict=True):
        zero = np.where(slope == 0, np.where(np.isinf(start), end, start), -height / np.where(slope == 0, 1, slope))
        before, after = np.minimum(slope, 0), np.maximum(slope, 0)
        if last_slope is None:
            result = x * before + fixed(np.where(slope < 0, height, np.maximum(height, 0) * (slope == 0)))
        else:
            result += hinge(x - fixed(start)) * (before - last_slope)
        result += hinge(x - fixed(np.clip(zero, start, end))) * (after - before)
        last_slope = after
    return result
