"""From a study's keys to its model. This is the one place that gives a key of money or time its meaning."""

from collections.abc import Iterator

from gpuopt.expressions.terms import Event, Name, call
from gpuopt.model.events import book
from gpuopt.model.model import Limit, Model, PricedTerm
from gpuopt.model.network import build_network
from gpuopt.model.purchases import purchase_matrices
from gpuopt.study.calendar import Calendar
from gpuopt.study.cost_lines import cost_lines, works
from gpuopt.study.schema import Spec
from gpuopt.study.states import StateVariable, Stock


def lower(spec: Spec) -> Model:
    """The model of a checked study that has been given its cost lines."""
    calendar, places = Calendar(spec), spec.locations.items()
    priced = list(_priced_terms(spec, calendar))
    return Model(
        spec=spec,
        calendar=calendar,
        network=build_network(spec),
        quantities={name: quantity.value.term for name, quantity in spec.quantities.items()},
        recoveries={
            (name, attribute): call("min", call("max", formula.term, 0.0), 1.0)
            for name, place in places
            for attribute, formula in place.recovery.items()
        },
        retention={Stock(name, each): 1 - loss for name, place in places for each, loss in place.ageing.items()},
        priced_terms=[term for term, _ in priced],
        limits=list(_limits(spec, calendar)),
        states=[*_stocks(spec), *(state for _, states in priced for state in states)],
        purchases=purchase_matrices(spec, calendar),
    )


def _priced_terms(spec: Spec, calendar: Calendar) -> Iterator[tuple[PricedTerm, tuple[StateVariable, ...]]]:
    """Each with the state variables that it needs."""
    lines = {line.quantity: line for line in cost_lines(spec)}
    for name, quantity in spec.quantities.items():
        if quantity.price:
            line, booking = lines.get(name), None
            states = line.states if line else ()
            if isinstance(event := quantity.value.term, Event):
                booking, states = book(name, event, calendar.values(quantity.price) * calendar.discount, calendar)
            yield PricedTerm(name, calendar.term(quantity.price), bool(line and line.is_lump), booking), states


def _limits(spec: Spec, calendar: Calendar) -> Iterator[Limit]:
    for name, quantity in spec.quantities.items():
        adds = {option: each.adds[name] for option, each in spec.capex.items() if name in each.adds}
        condition = works(spec, quantity.only_while) if quantity.only_while else None
        sides = {"min": (quantity.min, quantity.shortage_cost), "max": (quantity.max, quantity.surplus_cost)}
        for side, (level, cost) in sides.items():
            if level:
                applies = calendar.given(level)[1:]
                yield Limit(
                    name, side, calendar.term(level), adds, calendar.term(cost), quantity.hard, applies, condition
                )


def _stocks(spec: Spec) -> Iterator[StateVariable]:
    for pile, location in spec.locations.items():
        for attribute in spec.attributes if location.stockpile else ():
            closing = Name(f"{pile}.stock.{attribute}")
            yield StateVariable(Stock(pile, attribute), location.initial.get(attribute, 0.0), closing)
