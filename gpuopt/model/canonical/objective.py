"""A study's whole objective as forms: its cash, the charges on its excesses, its recoveries and what it remembers."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from gpuopt.expressions.terms import Depreciation, Name, Opening, call
from gpuopt.model.canonical.forms import (
    ONE,
    CanonicalForm,
    Curve,
    EventCost,
    Hinge,
    Step,
    alone,
    as_ratio,
    atoms_within,
    fixed,
    has_quotient,
    step,
)
from gpuopt.model.canonical.recognition import Recognizer, Unrecognized
from gpuopt.model.model import Limit, Model, Taxation
from gpuopt.study.finance import finance_keys
from gpuopt.study.references import Reference
from gpuopt.support.arrays import Floats


@dataclass(frozen=True)
class Charge:
    """A period pays at least cost * max(excess, 0), over the denominator and the guard if there is a denominator.
    If that is 0, it pays at least nothing."""

    excess: CanonicalForm = field(default_factory=CanonicalForm)
    cost: Floats = field(default_factory=lambda: np.zeros(()))  # discounted; infinite for a hard limit
    denominator: CanonicalForm | None = None
    guard: float = 0


class Objective:
    """What cannot be recognized is left out, and the first such thing is named in `unrecognized`."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.recognizer = read = Recognizer(model)
        self.unrecognized: str | None = None
        self.recoveries: dict[tuple[str, str], Floats | Curve] = {}  # by location and attribute
        self.cash = CanonicalForm()  # discounted, before tax
        self.charges = [Charge()] * len(model.limits)  # one for each limit, any tax, and then those that prices make
        self.updates: dict[Opening, CanonicalForm] = {}  # of the state variables that these read, at any remove
        for name, attribute in model.recoveries:
            with self._reading(f"locations.{name}.recovery.{attribute}"):
                self.recoveries[name, attribute] = self._recovery(name, attribute)
        sales = dict.fromkeys(model.quantities, CanonicalForm())
        profit = CanonicalForm()
        for term in model.before_tax:
            with self._reading(_key_of(model, term.quantity)):
                cash = read.fold(call("multiply", term.price, Name(term.quantity)))
                sales[term.quantity] = cash * model.calendar.discount[1:]
                profit += cash * term.is_taxed
        if model.tax:
            self.charges.append(self._tax_charge(model.tax, profit))
        for index, limit in enumerate(model.limits):
            with self._reading(f"quantities.{limit.quantity}"):
                self.charges[index], penalty = self._charge(limit)
                sales[limit.quantity] -= penalty
        self.cash = self._with_ratios_charged(sum(sales.values(), CanonicalForm()))
        for name, sale in sales.items():
            if has_quotient(sale.only(lambda atom: atom in self.cash)):
                with self._reading(_key_of(model, name)):
                    raise Unrecognized(
                        "puts a price on a ratio, or a limit on one, that is not a plain penalty beyond a level"
                    )
        self._read_updates()

    @property
    def forms(self) -> list[CanonicalForm]:
        """The cash, the excesses and the updates."""
        return [self.cash, *(charge.excess for charge in self.charges), *self.updates.values()]

    @property
    def is_ratio(self) -> list[bool]:
        """Whether each limit is on a ratio."""
        return [bool(each.denominator) for each in self.charges[: len(self.model.limits)]]

    @contextmanager
    def _reading(self, key: str) -> Iterator[None]:
        try:
            yield
        except (Unrecognized, RecursionError) as fault:
            reason = fault if isinstance(fault, Unrecognized) else "nests too many operations"
            self.unrecognized = self.unrecognized or f"{key} {reason}"

    def _tax_charge(self, tax: Taxation, profit: CanonicalForm) -> Charge:
        """The events are left out, since the indicators deduct their own."""
        if has_quotient(profit):
            with self._reading("tax"):
                raise Unrecognized("is on a profit in which a bare ratio has a price")
            return Charge(CanonicalForm(), tax.top_price)
        dated = profit.only(lambda atom: isinstance(atom, EventCost))
        return Charge(profit - dated - alone(Depreciation()) - fixed(tax.allowance), tax.top_price)

    def _read_updates(self) -> None:
        terms = {state.key: state.update for state in self.model.memories}
        while unread := [a for a in atoms_within(*self.forms) if isinstance(a, Opening) and a not in self.updates]:
            for atom in unread:
                self.updates[atom] = CanonicalForm()
                with self._reading(f"what '{atom.state}' looks back on"):
                    if has_quotient(update := self.recognizer.fold(terms[atom.state])):
                        raise Unrecognized("has a ratio")
                    self.updates[atom] = update

    def _recovery(self, location: str, attribute: str) -> Floats | Curve:
        read = self.recognizer
        term = read.recovery(location, attribute)
        with suppress(Unrecognized):
            if not (form := read.fold(term)).varying:
                return form[ONE]
        return read.curve(location, attribute, term)

    def _charge(self, limit: Limit) -> tuple[Charge, CanonicalForm]:
        """The limit as a charge; or else with an empty one, its penalty."""
        read, cost = self.recognizer, self.recognizer.fold(limit.cost)
        if cost.varying:
            raise Unrecognized("has a deviation cost that the plan decides")
        price = np.inf if limit.hard else cost[ONE] * self.model.calendar.risk_discount[1:]
        price = np.where(limit.applies, price, 0)
        added = CanonicalForm({Reference("units", option): each[1:] for option, each in limit.adds.items()})
        excess = (read.fold(Name(limit.quantity)) - read.fold(limit.level) - added) * limit.sign
        if limit.condition:
            excess = read.product(read.fold(limit.condition), excess)
        if not has_quotient(excess):
            return Charge(excess, price), CanonicalForm()
        ratio = excess.only(lambda atom: not isinstance(atom, Step))
        steps = excess - ratio
        # A period with no flow is charged nothing, and in any other these steps are 1.
        if (found := as_ratio(ratio.varying)) and all(read.while_off(each, found[1]) is not None for each in steps):
            return self._ratio_charge(ratio + fixed(sum(steps.parts.values())), price), CanonicalForm()
        if limit.hard:
            raise Unrecognized("has a hard limit on a ratio and something else")
        return Charge(), read.positive_part(excess) * price

    @staticmethod
    def _ratio_charge(excess: CanonicalForm, cost: Floats) -> Charge:
        found = as_ratio(excess.varying)
        assert found
        numerator, denominator, guard = found
        return Charge(
            numerator + denominator * excess[ONE] + fixed(np.minimum(excess[ONE], 0) * guard), cost, denominator, guard
        )

    def _with_ratios_charged(self, cash: CanonicalForm) -> CanonicalForm:
        """The cash, with each penalty on a ratio moved to the charges. Hinges all point up, so one for a shortage comes
        with a price on the ratio itself. That price is spent on turning the lowest hinges round."""
        hinges = [atom for atom in cash if isinstance(atom, Hinge) and as_ratio(atom.of.varying)]
        for atom in sorted(hinges, key=lambda atom: -atom.of[ONE].mean()):
            if ((cost := -cash[atom]) < 0).any():
                continue
            slope = cash.only(atom.of.varying.parts.__contains__).multiple_of(atom.of.varying)
            turned = np.clip(0 if slope is None else slope, 0, cost)
            cash = cash.without(atom) - atom.of * turned
            for excess, own in ((atom.of, cost - turned), (atom.of * -1, turned)):
                if (own > 1e-12 * cost).any():
                    self.charges.append(self._ratio_charge(excess, own))
                    if not (ratio := next(iter(atom.of.varying))).guard:  # with no denominator, the ratio is then 0
                        cash -= (fixed(1) - step(ratio.denominator, True)) * (own * np.maximum(excess[ONE], 0))
        return cash


def _key_of(model: Model, quantity: str) -> str:
    return finance_keys(model.spec).get(quantity, f"quantities.{quantity}")


@lru_cache(maxsize=4)
def objective_of(model: Model) -> Objective:
    """The model's objective. Many parts of a run ask for it."""
    with np.errstate(all="ignore"):
        return Objective(model)
