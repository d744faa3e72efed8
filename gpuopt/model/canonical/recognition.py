"""From the planner's expressions to forms. Every step here is an identity; docs/explanation/envelopes.md lists the
canonical terms."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from gpuopt.expressions.algebra import Algebra
from gpuopt.expressions.functions import COMPARISONS, FUNCTIONS
from gpuopt.expressions.terms import (
    CLOSES,
    ByPeriod,
    Call,
    Event,
    Interpolation,
    Leaf,
    Name,
    Opening,
    Series,
    Term,
    call,
)
from gpuopt.model.canonical.forms import (
    ONE,
    Atom,
    CanonicalForm,
    Curve,
    EventCost,
    Hinge,
    Product,
    Quotient,
    Step,
    alone,
    as_ratio,
    fixed,
    has_quotient,
    hinge,
    is_flow,
    is_units,
    step,
)
from gpuopt.model.model import Model
from gpuopt.study.links import links_of, standing_still
from gpuopt.study.references import FIXED_KINDS, Reference, resolve
from gpuopt.support.arrays import Bools, Floats

_CONDITIONS = (*COMPARISONS, "not", "and", "or")
_TESTED_ARGUMENTS = {"where": 1, "not": 1, "and": 2, "or": 2}  # how many of the first are conditions


class Unrecognized(Exception):
    """An expression is none of the canonical terms. The message says what it does."""


class Recognizer(Algebra[CanonicalForm]):
    """Some identities hold only for sensible blocks. What they take for granted is noted, for the bound to check."""

    def __init__(self, model: Model) -> None:
        self._model, self._spec, self._calendar = model, model.spec, model.calendar
        self.never_negative: dict[str, None] = {}  # attributes
        self.vanishing: dict[tuple[Reference, CanonicalForm], None] = {}  # a flow that is 0 whenever a sum of flows is
        self._forms: dict[Term, CanonicalForm | str] = {}  # or the reason why there is none
        self._atom_while_off = cache(self._work_out_while_off)

    def fold(self, term: Term) -> CanonicalForm:
        """Raises Unrecognized if there is none."""
        if term not in self._forms:
            try:
                self._forms[term] = self._work_out(term)
            except Unrecognized as fault:
                self._forms[term] = str(fault)
        if isinstance(found := self._forms[term], str):
            raise Unrecognized(found)
        return found

    def product(self, one: CanonicalForm, other: CanonicalForm) -> CanonicalForm:
        if not one.varying or not other.varying:
            return one * other[ONE] if one.varying else other * one[ONE]
        for counts, rest in ((one, other), (other, one)):
            if all(isinstance(atom, Step) or is_units(atom) for atom in counts.varying):
                return sum((self._counted(atom, rest) * counts[atom] for atom in counts.varying), rest * counts[ONE])
        for flows, rest in ((one, other), (other, one)):
            # Several bends would each need an envelope, where a curve needs one.
            if flows.is_of_flows and sum(isinstance(atom, Hinge) for atom in rest) < 2:
                return sum((self._cancelled(atom, flows) * rest[atom] for atom in rest.varying), flows * rest[ONE])
        raise Unrecognized("multiplies two things that the plan decides")

    def positive_part(self, form: CanonicalForm) -> CanonicalForm:
        """max(form, 0). A test for flow beside a ratio, which spares an idle plant, is taken out of the hinge."""
        for indicator in (atom for atom in form if isinstance(atom, Step) and has_quotient(form)):
            rest = form.without(indicator)
            if (idle := self.while_off(indicator, rest)) is not None:
                working = self._counted(indicator, hinge(rest + fixed(form[indicator])))
                return working + (fixed(1) - alone(indicator)) * np.maximum(idle, 0)
        return hinge(form)

    def while_off(self, indicator: Step, form: CanonicalForm) -> Floats | None:
        """A form's value in a period in which the step is 0, if that is known."""
        total = form[ONE]
        for atom in form.varying:
            if (value := self._atom_while_off(indicator, atom)) is None:
                return None
            total = total + form[atom] * value
        return total

    def blend_ratio(self, term: Term, location: str) -> tuple[CanonicalForm, CanonicalForm, float, Floats] | None:
        """If the term is a number plus a multiple of one ratio in what arrives at the location: the numerator, the
        denominator, the guard and that multiple."""
        with suppress(Unrecognized):
            if found := as_ratio(self.fold(term).varying):
                numerator, denominator, guard = found
                size = numerator.leading
                numerator = numerator * (1 / np.where(size == 0, 1, size))
                is_own = all(flow[:2] == ("arriving", location) for flow in (*numerator, *denominator))
                if is_own and numerator.is_steady and denominator.is_steady:
                    return numerator, denominator, guard, size
        return None

    def leaves(self, term: Term, location: str) -> Iterator[Term]:
        """The largest parts of a curve that are numbers, ratios in the location's blend, or tests for a flow."""
        with suppress(Unrecognized):
            if self.blend_ratio(term, location) or all(map(_is_test_for_flow, self.fold(term).varying)):
                yield term
                return
        match term:
            case Name(dotted) if dotted in self._model.quantities:
                yield from self.leaves(self._model.quantities[dotted], location)
            case Interpolation(argument):
                yield from self.leaves(argument, location)
            case Call(_, arguments):
                yield from (leaf for argument in arguments for leaf in self.leaves(argument, location))
            case _:
                raise Unrecognized(f"depends on more than the ratios in what arrives at {location}")

    def curve(self, location: str, attribute: str, factor: Term) -> Curve:
        list(self.leaves(factor, location))
        self.never_negative[attribute] = None
        return Curve(location, attribute, factor)

    def recovery(self, location: str, attribute: str) -> Term:
        return self._model.recoveries.get((location, attribute), 1.0)

    def number(self, value: float) -> CanonicalForm:
        return fixed(value)

    def leaf(self, leaf: Leaf) -> CanonicalForm:
        match leaf:
            case Name(dotted):
                return self._of_name(resolve(self._spec, dotted))
            case Series(values):
                return fixed(values[..., 1:])
            case Event(kind, condition, has_begun):
                (works,) = self.fold(condition)
                # A site that has begun closes in period 1, unless it works again. Its first period takes that back.
                closes_at_once = (has_begun and kind == CLOSES) * (self._calendar.period[1:] == 1)
                return alone(EventCost(kind, works, has_begun)) + fixed(closes_at_once)
            case Opening(key):
                is_first = self._calendar.period[1:] == 1
                return alone(leaf) * ~is_first + fixed(is_first * self._model.first_states[key])
        return alone(leaf)

    def interpolation(self, x: CanonicalForm, xs: tuple[float, ...], ys: tuple[float, ...]) -> CanonicalForm:
        if not x.varying:
            return fixed(np.interp(x[ONE], xs, ys))
        bends = np.diff(np.diff(ys) / np.diff(xs), prepend=0, append=0)
        return sum((hinge(x - fixed(at)) * bend for at, bend in zip(xs, bends, strict=True)), fixed(ys[0]))

    def by_period(self, pieces: Iterable[tuple[Bools, Term]]) -> CanonicalForm:
        return sum((_only_in(holds[1:], self.fold(term)) for holds, term in pieces), CanonicalForm())

    def _work_out(self, term: Term) -> CanonicalForm:
        """Some identities need to see the terms, and not only their forms."""
        with np.errstate(all="ignore"):
            match term:
                case Call("multiply", (ByPeriod(pieces), other)):
                    return self.by_period((holds, call("multiply", each, other)) for holds, each in pieces)
                case Call("multiply" | "divide" as function, arguments):
                    try:
                        return super().fold(term)
                    except Unrecognized:
                        if (curves := self._as_curves(function, *arguments)) is None:
                            raise
                        return curves
                case Call(function, arguments) if tested := _TESTED_ARGUMENTS.get(function):
                    forms = [*map(self._truth, arguments[:tested]), *map(self.fold, arguments[tested:])]
                    return self.call(function, *forms)
            return super().fold(term)

    def _of_name(self, name: Reference) -> CanonicalForm:
        if name.kind in FIXED_KINDS:
            return fixed(self._calendar.series(name)[..., 1:])
        return self.fold(self._model.quantities[name.subject]) if name.kind == "quantity" else alone(name)

    def call(self, function: str, *forms: CanonicalForm) -> CanonicalForm:
        if not any(form.varying for form in forms):
            return fixed(FUNCTIONS[function].numpy(*(form[ONE] for form in forms)))
        match function, forms:
            case "add", [a, b]:
                return a + b
            case "subtract", [a, b]:
                return a - b
            case "negative", [a]:
                return a * -1
            case "multiply" | "and", [a, b]:
                return self.product(a, b)
            case "divide", [a, b]:
                return self._quotient(a, b)
            case "max", [a, b]:
                return b + self.positive_part(a - b)
            case "min", [a, b]:
                return a - self.positive_part(a - b)
            case "abs", [a]:
                return self.positive_part(a) * 2 - a
            case "where", [holds, a, b] if not holds.varying:
                return _only_in(holds[ONE] != 0, a) + _only_in(holds[ONE] == 0, b)
            case "where", [holds, a, b]:
                return b + self.product(holds, a - b)
            case "not", [a]:
                return fixed(1) - a
            case "or", [a, b] if (one := _any_flow(a)) and (other := _any_flow(b)):
                return step(one.of + other.of, is_strict=True)
            case "or", [a, b]:
                return a + b - self.product(a, b)
            case _, [a, b] if function in COMPARISONS:
                return self._comparison(function, a - b)
        raise Unrecognized(f"takes {'a power' if function == 'power' else f'the {function}'} of what the plan decides")

    def _truth(self, term: Term) -> CanonicalForm:
        while isinstance(term, Name) and term.dotted in self._model.quantities:
            term = self._model.quantities[term.dotted]
        is_condition = isinstance(term, Call) and term.function in _CONDITIONS
        return self.fold(term if is_condition else Call("not_equal", (term, 0.0)))

    def _comparison(self, function: str, difference: CanonicalForm) -> CanonicalForm:
        if has_quotient(difference):
            raise Unrecognized("jumps with a ratio")
        above, below = step(difference, is_strict=True), step(difference * -1, is_strict=True)
        for sign in (1, -1):
            if Step(difference * sign, True).counts_flows:
                self._assume_not_negative(difference.varying)
                if ONE not in difference:
                    above, below = (above, CanonicalForm()) if sign > 0 else (CanonicalForm(), below)
        holds = {"greater": above, "less": below, "not_equal": above + below}
        fails = {"less_equal": above, "greater_equal": below, "equal": above + below}
        return holds[function] if function in holds else fixed(1) - fails[function]

    def _work_out_while_off(self, indicator: Step, atom: Atom) -> Floats | None:
        match atom:
            case Reference() if is_flow(atom) and indicator.is_any_flow:
                same = [flow for flow in indicator.of if flow.attribute in (self._spec.tonnage, atom.attribute)]
                own = links_of(self._spec, atom)
                if atom in indicator.of or (own and own <= standing_still(self._spec, same)):
                    self.vanishing[atom, indicator.of] = None
                    return np.zeros(())
            case Quotient(flow):
                return self._atom_while_off(indicator, flow)
            case Curve():
                return self._atom_while_off(indicator, atom.arriving)
            case Hinge(of) | Step(of) if (inner := self.while_off(indicator, of)) is not None:
                return (hinge(fixed(inner)) if isinstance(atom, Hinge) else step(fixed(inner), atom.is_strict))[ONE]
        return None

    def _quotient(self, top: CanonicalForm, bottom: CanonicalForm) -> CanonicalForm:
        if not bottom.varying:
            return top * FUNCTIONS["divide"].numpy(1.0, bottom[ONE])
        upper, lower = as_ratio(top), as_ratio(bottom)
        if upper and lower and upper[1:] == lower[1:]:  # two grades of one blend
            self._cleared(bottom)
            top, bottom = upper[0], lower[0]
        flows, guard = bottom.varying, bottom[ONE]
        if len(flows.parts) == 1 and isinstance(bend := next(iter(flows)), Hinge):  # max(flows, guard)
            is_guard = fixed(guard) == fixed(-flows[bend] * bend.of[ONE])
            flows = bend.of.varying * flows[bend] if is_guard else CanonicalForm()
        if not (top.is_of_flows and (guarded := flows - fixed(guard)).is_steady and Step(guarded, True).counts_flows):
            raise Unrecognized("has a quotient that is not one sum of flows over another")
        self._assume_not_negative(flows)
        size = float(flows.leading.max())
        denominator, most_guard = flows * (1 / size), float(guard.max()) / size
        return CanonicalForm({Quotient(flow, denominator, most_guard): top[flow] / size for flow in top})

    def _counted(self, count: Step | Reference, form: CanonicalForm) -> CanonicalForm:
        """A step or a count of units, times a form."""
        result = alone(count) * form[ONE]
        tier = count.of if isinstance(count, Step) and not count.is_any_flow else CanonicalForm()
        if (slope := form.varying.multiple_of(tier.varying)) is not None:
            return result + (hinge(tier) - alone(count) * tier[ONE]) * slope
        for atom in form.varying:
            if isinstance(count, Step) and (off := self._atom_while_off(count, atom)) is not None:
                result += (alone(atom) - (fixed(1) - alone(count)) * off) * form[atom]
            elif isinstance(atom, Curve) or has_quotient(alone(atom)):
                raise Unrecognized("multiplies a ratio or a curve by a condition or by units")
            elif isinstance(atom, Opening):  # it may be negative, so it counts as the difference of two hinges
                above = hinge(alone(atom))
                result += (self._counted(count, above) - self._counted(count, _hinge_below(atom))) * form[atom]
            else:
                self._assume_not_negative(alone(atom).only(is_flow))
                result += CanonicalForm({Product(count, atom): form[atom]})
        return result

    def _cleared(self, form: CanonicalForm) -> tuple[CanonicalForm, CanonicalForm, float] | None:
        """If the form is a ratio plus a number: it times its denominator, that denominator, and the guard."""
        if not (found := as_ratio(form.varying)):
            return None
        numerator, denominator, guard = found
        self.vanishing |= dict.fromkeys((flow, denominator) for flow in numerator)
        return numerator + denominator * form[ONE], denominator, guard

    def _cancelled(self, atom: Atom, flows: CanonicalForm) -> CanonicalForm:
        """A ratio, or a hinge of one, times a multiple of its denominator."""
        if found := self._cleared(atom.of if isinstance(atom, Hinge) else alone(atom)):
            cleared, denominator, guard = found
            if (factor := flows.multiple_of(denominator)) is not None and not guard:
                return (hinge(cleared) if isinstance(atom, Hinge) else cleared) * factor
        raise Unrecognized("multiplies two things that the plan decides")

    def _as_curves(self, function: str, first: Term, second: Term) -> CanonicalForm | None:
        for amount, factor in ((first, second), (second, first))[: 1 if function == "divide" else 2]:
            with suppress(Unrecognized):
                amounts = self.fold(amount)
                return sum(
                    (self._as_curve(atom, function, factor) * amounts[atom] for atom in amounts), CanonicalForm()
                )
        return None

    def _as_curve(self, atom: Atom, function: str, factor: Term) -> CanonicalForm:
        match atom:
            case Curve(location, attribute, own):
                pass
            case Reference("arriving", location, attribute):
                own = 1.0
            case Reference("leaving", location, attribute) if not self._spec.locations[location].stockpile:
                own = self.recovery(location, attribute)
            case _:
                raise Unrecognized
        return alone(self.curve(location, attribute, Call(function, (own, factor))))

    def _assume_not_negative(self, flows: CanonicalForm) -> None:
        self.never_negative |= dict.fromkeys(flow.attribute for flow in flows)


def _hinge_below(atom: Atom) -> CanonicalForm:
    """max(-atom, 0) as one atom, where `hinge` would turn it round."""
    return alone(Hinge(alone(atom) * -1))


def _only_in(periods: Any, form: CanonicalForm) -> CanonicalForm:
    """Elsewhere it may not even be finite."""
    return CanonicalForm({atom: np.where(periods, form[atom], 0) for atom in form})


def _any_flow(form: CanonicalForm) -> Step | None:
    return next((atom for atom in form if isinstance(atom, Step) and atom.is_any_flow and form == alone(atom)), None)


def _is_test_for_flow(atom: Atom) -> bool:
    return isinstance(atom, Step) and atom.counts_flows
