"""The parts of a study that can have no effect."""

from collections.abc import Iterator

from gpuopt.model.model import Model
from gpuopt.model.purchases import PurchaseMatrices
from gpuopt.study.calendar import Calendar
from gpuopt.study.checks import timelines, unused_constants
from gpuopt.study.links import downstream
from gpuopt.study.references import Reference, references_in
from gpuopt.study.schema import Spec


def unused_parts(model: Model) -> Iterator[str]:
    """Each one's key, fault and cure."""
    spec, calendar = model.spec, model.calendar
    for name in unused_constants(spec):
        yield f"constants.{name}: nothing uses it. Put it in an expression, or drop it."
    yield from _idle_locations(spec)
    counted = _counted(spec)
    yield from _idle_recoveries(spec, counted, sales(spec, calendar))
    yield from _idle_limits(spec, calendar)
    yield from _idle_purchases(spec, model.purchases, counted)
    yield from _idle_periods(spec, calendar)


def _counted(spec: Spec) -> set[Reference]:
    """All that the objective depends on."""
    terms = [each.value.term for each in spec.quantities.values() if each.price or each.min or each.max]
    terms += [term for _, timeline in timelines(spec) for term in timeline.terms]
    return references_in(spec, terms + [f.term for each in spec.locations.values() for f in each.recovery.values()])


def _idle_locations(spec: Spec) -> Iterator[str]:
    reached = downstream(spec, [*spec.destinations, *(name for name, each in spec.locations.items() if each.initial)])
    for name, location in spec.locations.items():
        if name not in reached:
            yield f"locations.{name}: nothing reaches it. Add it to the 'to' of a material or a location, or drop it."
        elif location.stockpile and not location.to:
            yield f"locations.{name}: this stockpile has no outlet, so nothing is ever reclaimed. Give it a 'to'."


def _idle_recoveries(spec: Spec, counted: set[Reference], sold: dict[str, set[Reference]]) -> Iterator[str]:
    for name, location in spec.locations.items():
        for attribute in location.recovery:
            key = f"locations.{name}.recovery.{attribute}"
            before, after = f"{name}.{attribute}", f"{name}.out.{attribute}"
            if not _is_read_after(spec, name, attribute, counted):
                yield f"{key}: nothing uses it, since {before} is what arrives. Sell {after}, which is what leaves."
                continue
            for sale, own in sold.items():
                is_early = Reference("arriving", name, attribute) in own and attribute != spec.tonnage
                if is_early and not _is_read_after(spec, name, attribute, own):
                    yield f"quantities.{sale}: it sells {before}, which is before the recovery. Write {after}."


def _is_read_after(spec: Spec, processor: str, attribute: str, found: set[Reference]) -> bool:
    later = downstream(spec, spec.locations[processor].to)
    own = (each for each in found if each.attribute == attribute)
    return any(each.subject in later or (each.subject == processor and each.kind != "arriving") for each in own)


def sales(spec: Spec, calendar: Calendar) -> dict[str, set[Reference]]:
    """The quantities whose price is known in advance and is positive, each with all that it reads."""
    return {
        name: references_in(spec, [quantity.value.term])
        for name, quantity in spec.quantities.items()
        if quantity.price and calendar.is_fixed(quantity.price) and calendar.values(quantity.price).mean() > 0
    }


def _idle_limits(spec: Spec, calendar: Calendar) -> Iterator[str]:
    for name, quantity in spec.quantities.items():
        for side, key in (("min", "shortage_cost"), ("max", "surplus_cost")):
            limit, cost = getattr(quantity, side), getattr(quantity, key)
            if cost and not limit:
                yield f"quantities.{name}.{key}: there is no '{side}' for it to enforce. Add one, or drop it."
            elif limit and cost and not quantity.hard and calendar.is_fixed(cost):
                is_free = calendar.given(limit) & (calendar.values(cost) == 0).reshape(-1, spec.periods + 1).all(axis=0)
                if is_free[1:].any():
                    period = is_free[1:].argmax() + 1
                    yield f"quantities.{name}.{side}: nothing enforces it in period {period}. Give '{key}' a value."
        if quantity.hard and not (quantity.min or quantity.max):
            yield f"quantities.{name}.hard: there is no 'min' or 'max' to hold. Add one, or drop it."


def _idle_purchases(spec: Spec, matrices: PurchaseMatrices, counted: set[Reference]) -> Iterator[str]:
    for index, (name, option) in enumerate(spec.capex.items()):
        is_offered, is_in_time = matrices.most[index] > 0, matrices.serves[index].any(axis=1)
        is_settled = any(
            each.owned for each in spec.capex.values() if each is option or (each.group or 0) == option.group
        )
        if option.max and not is_settled and not (is_offered & is_in_time).any():
            fault = "arrives after the last period" if is_offered.any() else "can be made in no period"
            yield f"capex.{name}: a purchase {fault}. Check 'first', 'last', 'lead_time' and 'cost' against 'periods'."
        elif (is_wasted := (matrices.fewest[index] > 0) & ~is_in_time).any():
            yield (
                f"capex.{name}: 'min' forces a purchase in period {is_wasted.argmax()}, which arrives after the last "
                "period. End its 'cost' sooner, with null."
            )
        for target in option.adds:
            if not (spec.quantities[target].min or spec.quantities[target].max):
                yield f"capex.{name}.adds.{target}: that quantity has no limit to add to. Give it one, such as max: 0."
        if option.depreciation is not None and not spec.tax:
            yield f"capex.{name}.depreciation: there is no 'tax' for it to lower. Add one, or drop it."
        is_called_for = (
            is_settled
            or index in matrices.needs
            or any(index in each.options for each in matrices.groups if each.is_required)
        )
        if not (any(option.adds.values()) or Reference("units", name) in counted or is_called_for):
            yield f"capex.{name}: its units do nothing. Give it 'adds', or use {name}.units."


def _idle_periods(spec: Spec, calendar: Calendar) -> Iterator[str]:
    for key, timeline in timelines(spec):
        given = (
            len(timeline.paths[0]) if timeline.paths else max((at for at, each in timeline.steps if each), default=0)
        )
        if given > spec.periods:
            yield (
                f"{key}: it runs to period {given}, and all after period {spec.periods} is left unused. "
                "Check 'periods', and that its first value is period 1's."
            )
        if key.endswith(".price") and not calendar.given(timeline)[1]:
            yield f"{key}: it has no value in period 1, and counts as 0 until it has one. Write 0 if that is meant."
