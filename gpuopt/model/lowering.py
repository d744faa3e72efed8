"""From a study's keys to its model. This is the one place that gives a key of money or time its meaning."""

from collections.abc import Iterator
from dataclasses import replace

from gpuopt.expressions.terms import Event, Name, Term, call
from gpuopt.model.events import book
from gpuopt.model.lookbacks import Lookbacks
from gpuopt.model.model import Limit, Model, PricedTerm, Taxation
from gpuopt.model.network import build_network
from gpuopt.model.purchase_ties import require_satisfiable
from gpuopt.model.purchases import purchase_matrices
from gpuopt.model.tax import tax_terms
from gpuopt.study.calendar import Calendar
from gpuopt.study.cost_lines import cost_lines, works
from gpuopt.study.finance import TAX
from gpuopt.study.schema import Spec, Tax
from gpuopt.study.states import StateVariable, Stock
from gpuopt.study.values import as_timeline


def lower(spec: Spec) -> Model:
    """The model of a checked study that has been given its cost lines. Raises ValueError, with the key and the cure, if
    it can have none."""
    calendar, places = Calendar(spec), spec.locations.items()
    lookbacks, purchases = Lookbacks(spec, calendar), purchase_matrices(spec, calendar)
    require_satisfiable(purchases)
    quantities = {name: lookbacks.lowered(quantity.value.term, name) for name, quantity in spec.quantities.items()}
    recoveries: dict[tuple[str, str], Term] = {
        (name, attribute): call("min", call("max", lookbacks.lowered(formula.term, f"{name} recovery"), 0.0), 1.0)
        for name, place in places
        for attribute, formula in place.recovery.items()
    }
    priced, limits = list(_priced_terms(spec, calendar, lookbacks)), list(_limits(spec, calendar, lookbacks))
    model = Model(
        spec=spec,
        calendar=calendar,
        network=build_network(spec),
        quantities=quantities,
        recoveries=recoveries,
        retention={
            Stock(name, each): (1 - loss) ** calendar.length
            for name, place in places
            for each, loss in place.ageing.items()
        },
        priced_terms=[term for term, _ in priced],
        limits=limits,
        states=[*_stocks(spec), *(state for _, states in priced for state in states), *lookbacks.states],
        purchases=purchases,
        tax=None,
    )
    return _taxed(model, spec.tax) if spec.tax else model


def _taxed(model: Model, tax: Tax) -> Model:
    calendar, priced = model.calendar, model.priced_terms
    terms = tax_terms(tax, calendar, [each for each in priced if each.is_taxed], model.quantities)
    allowance = tax.opening_losses * (calendar.period[1:] == 1)
    return replace(
        model,
        quantities=model.quantities | terms.quantities,
        priced_terms=[replace(each, booking=terms.booking) if each.quantity == TAX else each for each in priced],
        states=model.states + terms.states,
        tax=Taxation(tax.rate * calendar.discount[1:], allowance, [state.key for state in terms.states]),
    )


def _priced_terms(
    spec: Spec, calendar: Calendar, lookbacks: Lookbacks
) -> Iterator[tuple[PricedTerm, tuple[StateVariable, ...]]]:
    """Each with the state variables that it needs."""
    lines = {line.quantity: line for line in cost_lines(spec)}
    for name, quantity in spec.quantities.items():
        if quantity.price:
            line, booking = lines.get(name), None
            states = line.states if line else ()
            if isinstance(event := quantity.value.term, Event):
                booking, states = book(name, event, calendar.values(quantity.price) * calendar.discount, calendar)
            price = lookbacks.lowered(calendar.term(quantity.price), name)
            yield PricedTerm(name, price, bool(line and line.is_lump), booking, quantity.taxed), states


def _limits(spec: Spec, calendar: Calendar, lookbacks: Lookbacks) -> Iterator[Limit]:
    for name, quantity in spec.quantities.items():
        adding = {option: each.adds[name] for option, each in spec.capex.items() if name in each.adds}
        years = calendar.length if quantity.yearly else 1
        adds = {option: calendar.values(as_timeline(each)) * years for option, each in adding.items()}
        condition = works(spec, quantity.only_while) if quantity.only_while else None
        sides = {"min": (quantity.min, quantity.shortage_cost), "max": (quantity.max, quantity.surplus_cost)}
        for side, (level, cost) in sides.items():
            if level:
                own_level, own_cost = (lookbacks.lowered(calendar.term(each), name) for each in (level, cost))
                own_level = calendar.for_the_period(own_level) if quantity.yearly else own_level
                yield Limit(name, side, own_level, adds, own_cost, quantity.hard, calendar.given(level)[1:], condition)


def _stocks(spec: Spec) -> Iterator[StateVariable]:
    for pile, location in spec.locations.items():
        for attribute in spec.attributes if location.stockpile else ():
            closing = Name(f"{pile}.stock.{attribute}")
            yield StateVariable(Stock(pile, attribute), location.initial.get(attribute, 0.0), closing)
