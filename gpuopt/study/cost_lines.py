"""The lines of the cash flow that a key stands for, such as `fixed_cost`. Each becomes a quantity with a price."""

from collections.abc import Iterator
from typing import NamedTuple

from gpuopt.expressions.terms import CLOSES, IDLES, OPENS, Call, Event, Name, Term
from gpuopt.study.calendar import Calendar
from gpuopt.study.finance import finance_keys, finance_quantities
from gpuopt.study.lifts import dump_quantities, lift_name, placed_by_lift
from gpuopt.study.schema import Location, Mine, Quantity, Spec
from gpuopt.study.states import StateVariable
from gpuopt.study.values import Formula, Timeline


class CostLine(NamedTuple):
    """The study pays `cost` times `amount` in each period."""

    key: str  # what messages call it
    quantity: str  # what results call it
    cost: Timeline
    amount: Term
    is_lump: bool = True  # whether the amount counts times, so that no further tonne changes it
    states: tuple[StateVariable, ...] = ()  # those that the amount reads
    is_yearly: bool = False  # whether the cost is for a year


def works(spec: Spec, place: str, attribute: str | None = None) -> Term:
    """1 in a period in which a mine digs rock, or a location receives any; else 0."""
    return Call("greater", (Name(f"{place}.{attribute or spec.tonnage}"), 0.0))


def cost_lines(spec: Spec) -> Iterator[CostLine]:
    """Those that the study gives, and any idle cost that follows from them."""
    sections: dict[str, dict[str, Mine] | dict[str, Location]] = {"mines": spec.mines, "locations": spec.locations}
    for section, places in sections.items():
        for name, place in places.items():
            key, is_working = f"{section}.{name}", works(spec, name)
            if place.fixed_cost:
                yield CostLine(f"{key}.fixed_cost", f"{name} fixed cost", place.fixed_cost, is_working, is_yearly=True)
            # Were waiting free, a token block in the last period would put the closure off.
            if idle_cost := place.idle_cost or (place.closure_cost and place.fixed_cost):
                given = "idle_cost" if place.idle_cost else "fixed_cost"
                idles = Event(IDLES, is_working, place.open)
                yield CostLine(f"{key}.{given}", f"{name} idle cost", idle_cost, idles, is_yearly=True)
            if cost := place.closure_cost:
                yield CostLine(
                    f"{key}.closure_cost", f"{name} closure cost", cost, Event(CLOSES, is_working, place.open)
                )
    for name, mine in spec.mines.items():
        for label, area in mine.areas.items():
            is_touched = works(spec, name, area_attribute(label) if area.where else None)
            if not area.paid:
                yield CostLine(f"mines.{name}.areas.{label}.cost", f"{label} cost", area.cost, Event(OPENS, is_touched))
    for name, location in spec.locations.items():
        for index, (lift, placed) in enumerate(zip(location.lifts, placed_by_lift(name, location), strict=True)):
            yield CostLine(f"locations.{name}.lifts.{index}.cost", lift_name(name, index), lift.cost, placed, False)


def area_attribute(area: str) -> str:
    """The name of the attribute that holds a block's tonnage within an area."""
    return f"in {area}"


def area_conditions(spec: Spec) -> Iterator[tuple[str, str, Formula]]:
    """The mine, the name and the `where` of each area that has one."""
    for name, mine in spec.mines.items():
        yield from ((name, label, area.where) for label, area in mine.areas.items() if area.where)


def added_quantities(spec: Spec) -> set[str]:
    """The names of the quantities that `with_cost_lines` adds."""
    return {each.quantity for each in cost_lines(spec)} | set(finance_keys(spec)) | set(dump_quantities(spec))


def own_attributes(spec: Spec) -> list[str]:
    """The attributes that the planner wrote."""
    added = {area_attribute(label) for _, label, _ in area_conditions(spec)}
    return [name for name in spec.attributes if name not in added]


def with_cost_lines(spec: Spec) -> Spec:
    """The study with an attribute for each area, a quantity for each cost line, and those of its finance."""
    attributes = {
        area_attribute(label): Formula(where.written, Call("where", (where.term, Name(spec.tonnage), 0.0)))
        for _, label, where in area_conditions(spec)
    }
    quantities = {
        each.quantity: Quantity.model_construct(value=Formula(each.key, each.amount), price=_price(spec, each))
        for each in cost_lines(spec)
    }
    quantities |= dump_quantities(spec) | finance_quantities(spec)
    return spec.model_copy(
        update={"attributes": spec.attributes | attributes, "quantities": spec.quantities | quantities}
    )


def as_seen_by(spec: Spec, mine: str) -> Spec:
    """The study with the other mines' areas empty, since this mine may not have the fields that mark them."""
    nowhere, mines = Formula(0, 0.0), dict(spec.mines)
    for name, label, _ in area_conditions(spec):
        if name != mine:
            areas = mines[name].areas | {label: mines[name].areas[label].model_copy(update={"where": nowhere})}
            mines[name] = mines[name].model_copy(update={"areas": areas})
    return with_cost_lines(spec.model_copy(update={"mines": mines}))


def _price(spec: Spec, line: CostLine) -> Timeline:
    def negated(cost: Term) -> Term:
        return Call("negative", (Calendar(spec).for_the_period(cost) if line.is_yearly else cost,))

    steps = [(start, each and Formula(each.written, negated(each.term))) for start, each in line.cost.steps]
    return Timeline(line.cost.written, tuple(steps))
